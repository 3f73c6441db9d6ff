"""How steady an alignment's times are, and how well its confidence finds faults in a transcript."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pocketsphinx

import melmend
from measures.clips import RATE_HZ, Clip, clips
from melmend.config.resolved import resolve
from melmend.engine.file_run import open_run
from melmend.transcripts.aligning import align, for_timing
from melmend.transcripts.script import Script

NEAR_S = 0.0201
UNMOVED_S = 0.0301
EDITED_SHARE = 0.1
FLAGGED_UNDER = 0.5
LONG_WORD_PHONES = 3
TimedWords = list[melmend.Word | None]


class EditedWord(NamedTuple):
    text: str
    true_place: int | None  # None if it was not said


class Aligner:
    def __init__(self, preset: str) -> None:
        self._config = for_timing(resolve(preset, (), melmend.Registry()))
        logging.getLogger("melmend").setLevel(logging.ERROR)

    def __call__(self, samples: np.ndarray, text: str) -> TimedWords:
        script = Script(text)
        try:
            with open_run(self._config, samples, RATE_HZ) as run:
                return align(self._config, run, script).words
        except melmend.InputError:
            return [None] * len(script.forms)


def times_s(word: melmend.Word | None) -> np.ndarray:
    return np.array([word.start_s, word.end_s] if word else [np.nan, np.nan])


def boundaries_s(aligned: Aligner, folder: Path) -> np.ndarray:
    words = [word for clip in clips(folder) for word in aligned(clip.samples, clip.text)]
    return np.concatenate([times_s(word) for word in words])


def alignment(clean: Path, *damaged: Path) -> None:
    """A word that gets no time misses both its boundaries."""
    for preset in ("sphinx", "auto"):
        aligned = Aligner(preset)
        truth_s = boundaries_s(aligned, clean)
        for folder in damaged:
            is_near = np.abs(boundaries_s(aligned, folder) - truth_s) < NEAR_S
            print(f"{preset}\t{folder.name}\t{is_near.mean():.1%} within 20 ms", flush=True)


def is_believed(words: TimedWords) -> bool:
    confidences = [word.confidence for word in words if word]
    return bool(confidences) and np.mean(confidences) > FLAGGED_UNDER


def edited(text: str, vocabulary: list[str], rng: np.random.Generator) -> list[EditedWord]:
    words = []
    for place, word in enumerate(text.split()):
        edit = rng.choice(["replace", "insert", "delete"]) if rng.random() < EDITED_SHARE else ""
        other = vocabulary[rng.integers(len(vocabulary))]
        if edit in ("replace", "insert"):
            words.append(EditedWord(other, None))
        if edit in ("", "insert"):
            words.append(EditedWord(word, place))
    return words


def insertions(words: list[EditedWord]) -> Iterator[int]:
    """The places of the words that were put between two true neighbours."""
    for place in range(1, len(words) - 1):
        before, word, after = words[place - 1 : place + 2]
        if word.true_place is None and before.true_place is not None and after.true_place == before.true_place + 1:
            yield place


def partner_of(number: int, ordered: list[Clip]) -> Clip:
    """Clips pair off by their length."""
    takes_next = number % 2 == 0 and number + 1 < len(ordered)
    return ordered[number + 1 if takes_next else number - 1]


def confidence_outcomes(folder: Path) -> dict[str, list[bool]]:
    aligned = Aligner("auto")
    dictionary = pocketsphinx.Decoder(lm=None, loglevel="FATAL")
    rng = np.random.default_rng(0)
    ordered = sorted(clips(folder), key=lambda clip: clip.length_s)
    vocabulary = [word for clip in ordered for word in clip.text.split()]
    outcomes = defaultdict(list)
    for number, clip in enumerate(ordered):
        true_words = aligned(clip.samples, clip.text)
        outcomes["true transcripts over 0.5"].append(is_believed(true_words))
        outcomes["swapped ones"].append(is_believed(aligned(clip.samples, partner_of(number, ordered).text)))

        transcript = edited(clip.text, vocabulary, rng)
        words = aligned(clip.samples, " ".join(word.text for word in transcript))
        for written, word in zip(transcript, words, strict=True):
            is_flagged = not word or word.confidence < FLAGGED_UNDER
            phones = dictionary.lookup_word(written.text)
            if written.true_place is not None:
                outcomes["right words flagged"].append(is_flagged)
            elif phones is None or len(phones.split()) >= LONG_WORD_PHONES:
                outcomes["wrong words flagged"].append(is_flagged)
        for place in insertions(transcript):
            outcomes["inserted words with no time"].append(words[place] is None)
            for neighbour in (place - 1, place + 1):
                moves_s = times_s(words[neighbour]) - times_s(true_words[transcript[neighbour].true_place])
                outcomes["their neighbours within 30 ms"].append(np.abs(moves_s).max() < UNMOVED_S)
    return outcomes


def confidence(*folders: Path) -> None:
    """A word is flagged if it gets no time, or a confidence under 0.5."""
    for folder in folders:
        print(folder.name)
        for name, outcomes in confidence_outcomes(folder).items():
            print(f"\t{name}: {np.mean(outcomes):.1%}", flush=True)
