"""What the fits of the two confidences share: their speech, the damage done to it, and a table of calibration."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from melmend import Recording, damage, read_table
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend_integration import Decoder
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.pronunciation import lexicon_of
from melmend_integration.sphinx.viterbi.model import search_model_of
from melmend_plugins.network.training.speech_store import speaker_of

RATE_HZ = 16000
PEAK = 20000
ROOM_SHARE = 0.25
TELEPHONE_SHARE = 0.15
TELEPHONE_STOP_BANDS_HZ = ((0, 300), (3400, np.inf))
SNRS_DB = (5, 10, 10, 20, 45, 45)
CONFIDENCE_BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1.01)
Phrase = list[str]


class Clip(NamedTuple):
    speaker: str
    words: Phrase
    path: Path


def read(path: Path) -> np.ndarray:
    with open_audio(Recording(path.stem, path), InputOptions()) as audio:
        return audio.samples(RATE_HZ).astype(np.float64)


def clips_in(folder: Path) -> Iterator[Clip]:
    """Those that have a transcript."""
    texts = read_table(folder / "text")
    for path in sorted(folder.iterdir()):
        if path.stem in texts:
            yield Clip(speaker_of(path.stem), texts[path.stem].split(), path)


def real_clips(speech: Path, takes_speaker: Callable[[str], bool]) -> list[Clip]:
    """Learners' mispronunciations would count as right, so speechocean762 is left out."""
    clips = [*clips_in(speech / "clean"), *clips_in(speech / "real")]
    return [clip for clip in clips if takes_speaker(clip.speaker) and "SPEAKER" not in clip.speaker]


def read_sounds(folder: Path) -> list[np.ndarray]:
    return [read(path) for path in sorted(folder.iterdir()) if path.suffix in (".flac", ".opus", ".wav")]


class Damage:
    def __init__(self, data: Path, room_share: float = ROOM_SHARE, snrs_db: Sequence[float] = SNRS_DB) -> None:
        self._noises = read_sounds(data / "noise-train")
        self.events = read_sounds(data / "events-train")
        self._rooms = read_sounds(data / "rooms-train")
        self._room_share = room_share
        self._snrs_db = snrs_db

    def __call__(self, speech: np.ndarray, rng: np.random.Generator, pause_s: float = 0.0) -> np.ndarray:
        samples = np.pad(speech, round(pause_s * RATE_HZ))
        if rng.random() < self._room_share:
            room = self._rooms[rng.integers(len(self._rooms))]
            samples = fftconvolve(samples, room)[: len(samples)]
        noise = damage.noise_excerpt(self._noises[rng.integers(len(self._noises))], len(samples), rng)
        padding_db = 10 * np.log10(len(speech) / len(samples))  # so that the pauses do not count in the SNR
        samples = samples + damage.scale_to_snr(noise, samples, rng.choice(self._snrs_db) + padding_db)
        if rng.random() < TELEPHONE_SHARE:
            samples = damage.remove_bands(samples, RATE_HZ, TELEPHONE_STOP_BANDS_HZ, 4)
        return (samples * PEAK / np.abs(samples).max()).astype(np.int16)


def kept_in(
    folder: Path, count: int, cases_of: Callable[[int], Iterable[Any]], numbers_per_file: int = 100
) -> list[Any]:
    """The cases of the numbers up to `count`. They are kept in files, so that an interrupted run resumes."""
    folder.mkdir(parents=True, exist_ok=True)
    cases = []
    for first in range(0, count, numbers_per_file):
        path = folder / f"{first:05}.pickle"
        if not path.exists():
            numbers = range(first, min(first + numbers_per_file, count))
            unfinished = path.with_suffix(".part")
            unfinished.write_bytes(pickle.dumps([case for number in numbers for case in cases_of(number)]))
            unfinished.rename(path)
        cases += pickle.loads(path.read_bytes())
    return cases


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
