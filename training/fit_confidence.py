"""Fits the confidence of aligned words and of commands: fit_confidence.py SPEECH DATA_DIR [words|commands]...

SPEECH is what gather_speech.py made, and DATA_DIR has noise-train, events-train and rooms-train. Only the speakers
that the networks held out are used. It prints how the result does on speakers left out of the fit in turn, and
rewrites confidence.json. Needs scikit-learn.
"""

import json
import sys
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict

from melmend import FrontEnd, Recording, damage, read_table
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend_integration import Decoder
from melmend_integration.sphinx import commands
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.pronunciation import lexicon_of
from melmend_integration.sphinx.viterbi import confidence
from melmend_integration.sphinx.viterbi.model import search_model_of
from melmend_plugins.network.training.speech_store import is_held_out, speaker_of

RATE_HZ = 16000
PEAK = 20000
ROOM_SHARE = 0.25
TELEPHONE_SHARE = 0.15
TELEPHONE_STOP_BANDS_HZ = ((0, 300), (3400, np.inf))
SNRS_DB = (5, 10, 10, 20, 45, 45)

EDITED_SHARE = 0.1  # of a transcript's words
EDITED_COPIES = 3
WRONG_WORD_WEIGHT = 2.0  # most wrong words get no time, and so never reach the fit
LONG_WORD_PHONES = 3

COMMAND_PRESETS = ("live", "live", "live", "best", "auto")
DAMAGED_COPIES = 3
MOST_COMMAND_WORDS = 16
LIST_LENGTHS = (2, 6, 20)
LIKE_LENGTH_SHARE = 0.7  # how often a single word's rivals are single words, and a sentence's are sentences
SOUND_LIST_STEP = 7  # a sound is tried against every seventh phrase, if that is short
NEAR_SPEECH_FRAMES = 40

FOLDS = 5
CONFIDENCE_BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.01)
Phrase = list[str]


class Clip(NamedTuple):
    speaker: str
    words: Phrase
    samples: np.ndarray


class Case(NamedTuple):
    """One word or command that was offered to the search."""

    kind: str
    is_right: bool
    speaker: str
    evidence: confidence.Evidence | None  # None if it was not found
    is_long: bool = False


def read(path: Path) -> np.ndarray:
    with open_audio(Recording(path.stem, path), InputOptions()) as audio:
        return audio.samples(RATE_HZ).astype(np.float64)


def held_out(speech: Path) -> Iterator[Clip]:
    """Learners' mispronunciations would count as right, so speechocean762 is left out."""
    for folder in (speech / "clean", speech / "real"):
        texts = read_table(folder / "text")
        for path in sorted(folder.iterdir()):
            if path.stem not in texts:
                continue
            speaker = speaker_of(path.stem)
            if is_held_out(speaker) and "SPEAKER" not in speaker:
                yield Clip(speaker, texts[path.stem].split(), read(path))


def read_sounds(folder: Path) -> list[np.ndarray]:
    return [read(path) for path in sorted(folder.iterdir()) if path.suffix in (".flac", ".opus", ".wav")]


class Damage:
    def __init__(self, data: Path, rng: np.random.Generator) -> None:
        self._noises = read_sounds(data / "noise-train")
        self.events = read_sounds(data / "events-train")
        self._rooms = read_sounds(data / "rooms-train")
        self._rng = rng

    def __call__(self, speech: np.ndarray, pause_s: float = 0.0) -> np.ndarray:
        rng = self._rng
        samples = np.pad(speech, round(pause_s * RATE_HZ))
        if rng.random() < ROOM_SHARE:
            room = self._rooms[rng.integers(len(self._rooms))]
            samples = fftconvolve(samples, room)[: len(samples)]
        noise = damage.noise_excerpt(self._noises[rng.integers(len(self._noises))], len(samples), rng)
        padding_db = 10 * np.log10(len(speech) / len(samples))  # so that the pauses do not count in the SNR
        samples = samples + damage.scale_to_snr(noise, samples, rng.choice(SNRS_DB) + padding_db)
        if rng.random() < TELEPHONE_SHARE:
            samples = damage.remove_bands(samples, RATE_HZ, TELEPHONE_STOP_BANDS_HZ, 4)
        return (samples * PEAK / np.abs(samples).max()).astype(np.int16)


def new_aligner() -> Aligner:
    decoder = Decoder(lm=None, loglevel="FATAL")
    return Aligner(search_model_of(decoder.config), lexicon_of(decoder))


def print_calibration(chances: np.ndarray, is_right: np.ndarray, case_weights: np.ndarray) -> None:
    for low, high in pairwise(CONFIDENCE_BINS):
        in_bin = (low <= chances) & (chances < high)
        if in_bin.any():
            said = np.average(chances[in_bin], weights=case_weights[in_bin])
            true = np.average(is_right[in_bin], weights=case_weights[in_bin])
            counts = f"{in_bin.sum()} cases, says {said:.2f}, right {true:.2f}"
            print(f"  confidence {low:.2f} to {min(high, 1):.2f}: {counts}")


def fit(cases: list[Case], wrong_weight: float = 1.0) -> tuple[dict[str, float], np.ndarray]:
    """Each feature's weight, and each case's chance by a fit without its speaker."""
    names = list(cases[0].evidence)
    rows = [[case.evidence[name] for name in names] for case in cases]
    is_right = np.array([case.is_right for case in cases])
    case_weights = np.where(is_right, 1.0, wrong_weight)
    model = LogisticRegression(C=1.0, fit_intercept=False, max_iter=5000)
    chances = cross_val_predict(
        model,
        rows,
        is_right,
        groups=[zlib.crc32(case.speaker.encode()) for case in cases],
        cv=GroupKFold(FOLDS),
        method="predict_proba",
        params={"sample_weight": case_weights},
    )[:, 1]
    print_calibration(chances, is_right, case_weights)
    weights = model.fit(rows, is_right, case_weights).coef_[0].round(4).tolist()
    return dict(zip(names, weights, strict=True)), chances


def edited(words: Phrase, vocabulary: list[str], rng: np.random.Generator) -> list[tuple[str, bool]]:
    """A transcript with faults. Each word comes with whether it was spoken."""
    result = []
    for word in words:
        edit = rng.choice(["replace", "insert", "delete"]) if rng.random() < EDITED_SHARE else ""
        other = vocabulary[rng.integers(len(vocabulary))]
        if edit in ("replace", "insert") and other != word:
            result.append((other, False))
        if edit in ("", "insert"):
            result.append((word, True))
    return result


def word_cases(clips: list[Clip], harm: Damage, rng: np.random.Generator) -> Iterator[Case]:
    """Each clip is aligned with edited transcripts, and with that of the clip nearest in length."""
    aligner = new_aligner()
    front_end = FrontEnd(overrides=["reconstructor.result=neutral"])
    clips = sorted((clip for clip in clips if len(clip.words) > 2), key=lambda clip: len(clip.samples))
    neighbours = [*clips[1:], clips[-2]]
    vocabulary = [word for clip in clips for word in clip.words]
    for clip, neighbour in zip(clips * 2, neighbours * 2, strict=True):
        scored = list(aligner.scores(front_end.features(harm(clip.samples), RATE_HZ)))
        texts = [("edited", edited(clip.words, vocabulary, rng)) for _ in range(EDITED_COPIES)]
        if neighbour.words != clip.words:
            texts.append(("swapped", [(word, False) for word in neighbour.words]))
        for kind, text in texts:
            if not text:
                continue
            _, spoken = aligner.search(scored, [[[word]] for word, _ in text])
            evidence = confidence.word_evidence([[word.segment for word in form] for form in spoken])
            for place, (word, is_right) in enumerate(text):
                phones = aligner.lexicon.pronunciations(aligner.lexicon.entry(word))[0]
                yield Case(kind, is_right, clip.speaker, evidence.get(place), len(phones) >= LONG_WORD_PHONES)


def fit_words(clips: list[Clip], harm: Damage, rng: np.random.Generator) -> dict[str, float]:
    cases = list(word_cases(clips, harm, rng))
    found = [case for case in cases if case.evidence]
    weights, chances = fit(found, WRONG_WORD_WEIGHT)
    flags = [(case, chance < 0.5) for case, chance in zip(found, chances, strict=True)]
    flags += [(case, True) for case in cases if not case.evidence]
    groups = {
        "right words": lambda case: case.is_right,
        "wrong words of three phones": lambda case: case.kind == "edited" and not case.is_right and case.is_long,
        "swapped words": lambda case: case.kind == "swapped",
    }
    for name, belongs in groups.items():
        print(f"  {name} flagged: {np.mean([is_flagged for case, is_flagged in flags if belongs(case)]):.1%}")
    return weights


def trials(words: Phrase, phrases: list[Phrase], rng: np.random.Generator) -> Iterator[tuple[str, list[Phrase]]]:
    """Lists of commands with and without what was said. Some differ from it by a word, or go on after it."""
    vocabulary = [word for phrase in phrases for word in phrase]
    pool = []
    for phrase in phrases:
        wants_one_word = len(words) == 1 if rng.random() < LIKE_LENGTH_SHARE else True
        if (len(phrase) == 1) == wants_one_word:
            pool.append(phrase)

    def drawn(count: int) -> list[Phrase]:
        return [pool[number] for number in rng.integers(len(pool), size=count)]

    def others() -> list[Phrase]:
        return [phrase for phrase in drawn(rng.choice(LIST_LENGTHS)) if phrase != words]

    def with_another_word(place: int) -> Phrase:
        return [*words[:place], max(rng.choice(vocabulary, 2), key=len), *words[place + 1 :]]

    near_misses = [with_another_word(place) for place in rng.integers(len(words), size=3)]
    rivals = others()
    if rng.random() < 0.5:
        rivals += near_misses
    yield "command", [words, *rivals]
    yield "other speech", others() or [["computer"]]
    if rng.random() < 0.5:
        ending = max(drawn(2), key=len)[-3:]
        yield "half a sentence", [words + ending]
    elif len(words) > 3:
        first = rng.integers(len(words) - 1)
        fragment = words[first : first + rng.integers(1, 3)]
        yield "other speech", [fragment, *others()]


def heard_by(front_end: FrontEnd, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cepstra without their mean, and the chances of speech."""
    if front_end.delay_s:
        frames = front_end.stream(RATE_HZ).advance(samples, last=True)
        return frames.features - frames.cepstral_means, frames.speech
    result = front_end(samples, RATE_HZ)
    speech_nearby = np.convolve(result.speech > 0.5, np.ones(2 * NEAR_SPEECH_FRAMES + 1))
    is_near_speech = speech_nearby[NEAR_SPEECH_FRAMES:-NEAR_SPEECH_FRAMES] > 0
    counted = result.features[is_near_speech] if is_near_speech.any() else result.features
    return result.features - counted.mean(axis=0), result.speech


def best_phrase(aligner: Aligner, scored: list[np.ndarray], speech: np.ndarray, phrases: list[Phrase]) -> Phrase:
    """What a search that prunes nothing finds. Nothing if there is no speech there."""
    _, (spoken,) = aligner.search(scored, [phrases], unspoken_nats=None, other_speech_nats=None)
    if spoken and commands.has_speech(speech[spoken[0].segment.edges[0] : spoken[-1].segment.edges[-1]]):
        return [word.word for word in spoken]
    return []


def command_cases(clips: list[Clip], harm: Damage, rng: np.random.Generator) -> Iterator[Case]:
    aligner = new_aligner()
    front_ends = [FrontEnd(preset) for preset in COMMAND_PRESETS]
    clips = [clip for clip in clips if len(clip.words) <= MOST_COMMAND_WORDS]
    clips = [clip for clip in clips if all(aligner.lexicon.spelling(word) == word for word in clip.words)]
    phrases = [clip.words for clip in clips]
    sounds = [Clip(f"sound{number}", [], samples) for number, samples in enumerate(harm.events)]
    for number, clip in enumerate(clips * DAMAGED_COPIES + sounds):
        front_end = front_ends[rng.integers(len(front_ends))]
        cepstra, speech = heard_by(front_end, harm(clip.samples, pause_s=rng.uniform(0.2, 1)))
        scored = list(aligner.model.scores(cepstra))
        if clip.words:
            lists = [*trials(clip.words, phrases, rng), *trials(clip.words, phrases, rng)][:-1]
        else:
            some_phrases = phrases[number % SOUND_LIST_STEP :: SOUND_LIST_STEP]
            lists = [("sound", [phrase for phrase in some_phrases if len(phrase) < 4])]
        for kind, listed in lists:
            if kind == "command" and len(clip.words) == 1:
                kind = "command of one word"
            found = best_phrase(aligner, scored, speech, listed)
            evidence = aligner.command_evidence(scored.__iter__, found) if found else None
            yield Case(kind, found == clip.words, clip.speaker, evidence)


def fit_commands(clips: list[Clip], harm: Damage, rng: np.random.Generator) -> dict[str, float]:
    cases = list(command_cases(clips, harm, rng))
    found = [case for case in cases if case.evidence]
    weights, chances = fit(found)
    for kind, total in Counter(case.kind for case in cases).items():
        # For commands, count those that were heard right. For anything else, count those taken for a command.
        counted = chances[[case.kind == kind and case.is_right == ("command" in kind) for case in found]]
        accepted = ", ".join(f"{(counted >= least).sum() / total:.1%} at {least}" for least in (0, 0.2, 0.5, 0.8))
        print(f"  {kind}, {total} trials, accepted: {accepted}")
    return weights


def main(speech: str, data: str, *kinds: str) -> None:
    clips = list(held_out(Path(speech)))
    weights = json.loads(confidence.WEIGHTS_FILE.read_text())
    for kind in kinds or ("words", "commands"):
        print(kind)
        rng = np.random.default_rng(0)
        fit_kind = {"words": fit_words, "commands": fit_commands}[kind]
        weights[kind.removesuffix("s")] = fit_kind(clips, Damage(Path(data), rng), rng)
    confidence.WEIGHTS_FILE.write_text(json.dumps(weights, indent=2) + "\n")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
