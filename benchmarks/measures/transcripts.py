"""Transcripts of any speech: words from silence, where errors come from, and Whisper's own."""

import io
import tempfile
import time
from pathlib import Path

import numpy as np
import pocketsphinx
from pocketsphinx.lm import ArpaBoLM

import melmend
from measures.clips import RATE_HZ, clips, listened
from melmend.evaluation.statistics import count_errors
from melmend.transcripts.script import Script

FAST_SEARCH = "recognizer.options={maxhmmpf: 3000, maxwpf: 10, fwdflat: false}"
TONE_S = 10
TONE_PEAK = 8000
IMPOSSIBLE_UNDER = -1e8  # in PocketSphinx's log units
NGRAM_WORDS = 3


def tones() -> list[np.ndarray]:
    time_s = np.arange(TONE_S * RATE_HZ) / RATE_HZ
    steady = np.sin(2 * np.pi * 440 * time_s)
    broken_sweep = np.sin(300 * time_s**2) * (time_s % 1 < 0.5)
    buzz = np.sign(np.sin(700 * time_s))
    return [(TONE_PEAK * wave).astype(np.int16) for wave in (steady, broken_sweep, buzz)]


def silence(*folders: Path) -> None:
    front_end = melmend.FrontEnd(overrides=[FAST_SEARCH])
    transcriber = melmend.FrontEnd("live", overrides=[FAST_SEARCH]).transcriber()
    groups = {"tones": tones()}
    for folder in folders:
        groups[folder.name] = [clip.samples for clip in clips(folder)]
    for name, sounds in groups.items():
        minutes = sum(map(len, sounds)) / RATE_HZ / 60
        by_decode = sum(len(front_end.decode(samples, RATE_HZ)) for samples in sounds)
        by_listen = sum(len(listened(transcriber, samples)) for samples in sounds)
        print(f"{name}\t{minutes:.1f} min\tdecode {by_decode / minutes:.2f}\tlisten {by_listen / minutes:.2f}")


def error_rate(pairs: list[tuple[str, str]]) -> float:
    """Each pair is what was said and what was heard."""
    error_count, word_count = np.sum([count_errors(said, heard) for said, heard in pairs], axis=0)
    return 100 * error_count / word_count


def transcript(front_end: melmend.FrontEnd, samples: np.ndarray) -> str:
    return " ".join(word.text for word in front_end.decode(samples, RATE_HZ))


def known_words_nats(texts: list[str], decoder: pocketsphinx.Decoder) -> list[float]:
    """The log chance of each word that the dictionary and the language model have."""
    model = decoder.get_lm()
    nats = []
    for text in texts:
        history = ["<s>"]
        for word in text.split():
            history.insert(0, word)
            score = model.prob(history[:NGRAM_WORDS])
            if decoder.lookup_word(word) and score > IMPOSSIBLE_UNDER:
                nats.append(decoder.get_logmath().log_to_ln(score))
    return nats


def errors_under_own_text(folder: Path, texts: list[str]) -> float:
    own_model = ArpaBoLM(io.StringIO("\n".join(texts)), add_start=True)
    own_model.compute()
    with tempfile.NamedTemporaryFile("w", suffix=".lm") as file:
        own_model.write(file)
        file.flush()
        front_end = melmend.FrontEnd(overrides=[FAST_SEARCH, f"recognizer.lm={file.name}"])
        return error_rate([(clip.text, transcript(front_end, clip.samples)) for clip in clips(folder)])


def errors(*folders: Path) -> None:
    decoder = pocketsphinx.Decoder(loglevel="FATAL")
    for folder in folders:
        texts = list(melmend.read_table(folder / "text").values())
        nats = known_words_nats(texts, decoder)
        word_count = sum(len(text.split()) for text in texts)
        print(
            folder.name,
            f"{1 - len(nats) / word_count:.1%} unknown",
            f"perplexity {np.exp(-np.mean(nats)):.0f}",
            f"{errors_under_own_text(folder, texts):.1f} with a language model of its own text",
            sep="\t",
            flush=True,
        )


def spelt_out(written: str, truth: str) -> str:
    """Whisper writes "$135". Each such form gets the reading that the truth has, if any does."""

    def length_if_said(reading: str) -> int:
        return len(reading) if f" {reading} " in f" {truth} " else 0

    chosen = []
    for form in Script(written).forms:
        readings = [" ".join(words) for words in form.readings]
        chosen.append(max(readings, key=length_if_said, default=""))
    return " ".join(chosen)


def whisper(*folders: Path) -> None:
    """Beside `decode -c best` as it is by default."""
    import torch
    from transformers import pipeline

    torch.set_num_threads(1)
    recognize = pipeline("automatic-speech-recognition", "openai/whisper-base")
    options = {"generate_kwargs": {"language": "en", "num_beams": 1}, "return_timestamps": True}
    best = melmend.FrontEnd("best")
    systems = {
        "whisper-base": lambda samples: recognize(samples / np.float32(32768), **options)["text"],
        "best": lambda samples: transcript(best, samples),
    }
    for folder in folders:
        recordings = list(clips(folder))
        length_s = sum(clip.length_s for clip in recordings)
        for name, transcribe in systems.items():
            started_s = time.process_time()
            written = [transcribe(clip.samples) for clip in recordings]
            speed = length_s / (time.process_time() - started_s)
            pairs = [(clip.text, spelt_out(text, clip.text)) for clip, text in zip(recordings, written, strict=True)]
            print(f"{folder.name}\t{name}\t{error_rate(pairs):.1f}\t{speed:.1f}× real time", flush=True)
