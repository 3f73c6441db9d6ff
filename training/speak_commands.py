"""Has synthetic voices say commands, and sentences that are nearly commands: speak_commands.py OUT [COUNT]

The commands are drawn from the grammars beside this script. OUT gets a FLAC file for each sentence, and a `text`. An id
is VOICE-GRAMMAR-NUMBER. It needs `pip install piper-tts huggingface_hub` and the program flite. A run resumes.
"""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

from melmend import read_table
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.expansion import COST_PER_NAT
from melmend_integration.sphinx.grammar.jsgf import read_jsgf
from melmend_integration.sphinx.grammar.rules import FINAL, START

GRAMMARS = Path(__file__).with_name("grammars")
RATE_HZ = 16000
PEAK = 0.5
USUAL_COUNT = 1800
PIPER_VOICES = {
    "ljspeech": "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx",
    "john": "en/en_US/john/medium/en_US-john-medium.onnx",
    "cori": "en/en_GB/cori/high/en_GB-cori-high.onnx",
}
VOICE_SHARES = {"ljspeech": 0.24, "john": 0.24, "cori": 0.2, "slt": 0.08, "rms": 0.08, "awb": 0.1, "kal16": 0.06}
SLOWNESS_RANGE = (0.9, 1.2)
PITCH_RANGE = (0.92, 1.08)  # by resampling, which moves the formants too, and so makes another speaker

NEAR_MISS_SHARE = 0.3
OPENINGS = (
    "don't", "don't", "don't", "do not", "never", "please don't", "did you", "why did you", "should i", "i didn't",
    "who said", "i can't", "you must not", "no need to", "how do i", "i won't", "not", "later", "we", "he'll",
)  # fmt: skip
ENDINGS = (
    "tomorrow", "later", "tonight", "at noon", "in a while", "or not", "next week", "if it rains", "when i leave",
    "upstairs", "for a bit", "twice", "not", "at six", "slowly", "halfway", "on sunday", "he said", "yet", "too",
)  # fmt: skip
BEFORE_NUMBERS = ("minus", "minus", "negative", "two hundred", "a thousand and", "point", "under", "three hundred and")
AFTER_NUMBERS = ("and a half", "point five", "hundred", "thousand")
INSERTIONS = ("other", "old", "second", "not", "only", "new", "spare", "upper")


@cache
def automaton_of(grammar_name: str) -> Automaton:
    return Automaton(read_jsgf(GRAMMARS / f"{grammar_name}.jsgf"), lambda word, _place: word)


def drawn_sentence(automaton: Automaton, rng: np.random.Generator) -> list[str]:
    words = []
    state = START
    while state != FINAL:
        transitions = automaton.network[state]
        chances = np.exp([-cost / COST_PER_NAT for _, cost, _ in transitions])
        word, _, state = transitions[rng.choice(len(transitions), p=chances / chances.sum())]
        if word:
            words.append(word)
    return words


def with_more_words(words: list[str], automaton: Automaton, rng: np.random.Generator) -> list[str]:
    """A near miss. Those with another word need no recording of their own: the fit takes a word out of the grammar."""
    meaning = automaton.meaning(words)
    number = meaning.slots.get("number") if meaning else None
    text = " ".join(words)
    kinds = ["opening", "opening", "ending", "insertion"]
    if number:
        kinds += ["before number", "before number", "after number"]
    kind = rng.choice(kinds)
    if kind == "before number":
        text = f" {text} ".replace(f" {number} ", f" {rng.choice(BEFORE_NUMBERS)} {number} ", 1)
    elif kind == "after number":
        text = f" {text} ".replace(f" {number} ", f" {number} {rng.choice(AFTER_NUMBERS)} ", 1)
    elif kind == "insertion" and " the " in text:
        text = text.replace(" the ", f" the {rng.choice(INSERTIONS)} ", 1)
    elif kind == "ending":
        text = f"{text} {rng.choice(ENDINGS)}"
    else:
        text = f"{rng.choice(OPENINGS)} {text}"
    return text.split()


@cache
def piper_voice(name: str) -> Any:
    from huggingface_hub import hf_hub_download
    from onnxruntime import InferenceSession, SessionOptions
    from piper import PiperVoice

    model = hf_hub_download("rhasspy/piper-voices", PIPER_VOICES[name])
    voice = PiperVoice.load(model, hf_hub_download("rhasspy/piper-voices", f"{PIPER_VOICES[name]}.json"))
    one_thread = SessionOptions()
    one_thread.intra_op_num_threads = 1
    voice.session = InferenceSession(model, one_thread)
    return voice


def spoken(text: str, voice: str, slowness: float) -> tuple[np.ndarray, int]:
    """The samples, and their rate."""
    if voice in PIPER_VOICES:
        from piper import SynthesisConfig

        (sentence,) = piper_voice(voice).synthesize(f"{text}.", SynthesisConfig(length_scale=slowness))
        return sentence.audio_float_array, sentence.sample_rate
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        pace = f"duration_stretch={slowness}"
        subprocess.run(["flite", "-voice", voice, "--setf", pace, "-t", text, "-o", file.name], check=True)
        return soundfile.read(file.name)


def main(out: Path, count: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    text_file = out / "text"
    done = read_table(text_file) if text_file.exists() else {}
    grammar_names = sorted(path.stem for path in GRAMMARS.glob("*.jsgf"))
    for number in range(count):
        rng = np.random.default_rng(number)
        grammar_name = grammar_names[number % len(grammar_names)]
        voice = str(rng.choice(list(VOICE_SHARES), p=list(VOICE_SHARES.values())))
        clip_id = f"{voice}-{grammar_name}-{number:05}"
        if clip_id in done:
            continue
        automaton = automaton_of(grammar_name)
        words = drawn_sentence(automaton, rng)
        if rng.random() < NEAR_MISS_SHARE:
            words = with_more_words(words, automaton, rng)
        text = " ".join(words)
        samples, rate_hz = spoken(text, voice, rng.uniform(*SLOWNESS_RANGE))
        samples = soxr.resample(samples, rate_hz * rng.uniform(*PITCH_RANGE), RATE_HZ)
        soundfile.write(out / f"{clip_id}.flac", samples * PEAK / np.abs(samples).max(), RATE_HZ)
        with text_file.open("a") as file:
            file.write(f"{clip_id} {text}\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else USUAL_COUNT)
