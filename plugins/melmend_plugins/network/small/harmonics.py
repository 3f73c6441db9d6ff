"""What the mel bands hide: pitch harmonics, from one long window over each step's frames."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from melmend import Profile, Utterance, kernel
from melmend_plugins.network.small.layers import Dense
from melmend_plugins.network.small.shape import STEP_FRAMES

FFT_MS = 64  # bins of 15.6 Hz
BINS = 256  # up to 4 kHz; voicing above that is weak
FINE_FEATURES = 144  # as in harmonics.c
PITCHES_HZ = np.geomspace(65, 420, 128)
MEMORY_STEPS = 60
_plan_fourier, _magnitudes, _fine_structure, _whiten, _describe = (
    kernel(Path(__file__).with_suffix(".c"), name)
    for name in ("plan_fourier", "magnitudes", "fine_structure", "whiten", "describe")
)


@dataclass(frozen=True)
class Tables:
    salience: Dense  # bins to pitches
    describe: Callable[..., np.ndarray]  # the kernel, of `detail`, `salience` and `pitch`


@lru_cache(maxsize=8)
def tables_for(profile: Profile) -> Tables:
    bin_hz = np.arange(BINS) * 1000 / FFT_MS
    combs = np.cos(2 * np.pi * bin_hz / PITCHES_HZ[:, None]) * (bin_hz > 0.25 * PITCHES_HZ[:, None])
    weights = 1 / (1 + bin_hz / 600)  # high harmonics smear as the pitch moves
    profile_hz = np.linspace(0, profile.rate_hz / 2, len(profile.filterbank))
    bands = np.array([np.interp(bin_hz, profile_hz, band) for band in profile.filterbank.T], np.float32)
    bands /= np.maximum(bands.sum(axis=1, keepdims=True), 1e-9)
    spans = np.column_stack([(bands > 0).argmax(axis=1), BINS - (bands[:, ::-1] > 0).argmax(axis=1)])
    spans *= bands.any(axis=1, keepdims=True)
    describe = _describe.given(combs=combs.astype(np.float32), weights=bands, spans=spans)
    return Tables(Dense((combs * weights).T / weights.sum()), describe)


@lru_cache(maxsize=8)
def _plan(samples: int, points: int) -> Callable[..., np.ndarray]:
    turns, bit_reversed = _plan_fourier(points=points)
    return _magnitudes.given(window=np.hanning(samples).astype(np.float32), turns=turns, reversed=bit_reversed)


def magnitudes_of(windows: np.ndarray, rate_hz: int) -> np.ndarray:
    """(rows, samples) to (rows, BINS)."""
    return _plan(windows.shape[1], FFT_MS * rate_hz // 1000)(samples=np.ascontiguousarray(windows, np.float32))


def detail_of(magnitudes: np.ndarray) -> np.ndarray:
    """The fine structure: how far each bin stands out from the envelope."""
    _fine_structure(x=(detail := magnitudes.copy()))
    return detail


def feature_count(bands: int) -> int:
    return FINE_FEATURES + 2 * bands + 2


class Harmonics:
    """Call it on consecutive whole steps of one recording."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._tables = profile, tables_for(profile)
        self._whiten = _whiten.given(decay=1 - 1 / MEMORY_STEPS, sums=np.zeros(BINS + 1, np.float32))

    def __call__(self, frames: Utterance) -> np.ndarray:
        shift, waveform = self._profile.shift_samples, frames.waveform
        starts = [waveform[offset::STEP_FRAMES, :shift] for offset in range(STEP_FRAMES - 1)]
        windows = np.concatenate([*starts, waveform[STEP_FRAMES - 1 :: STEP_FRAMES]], axis=1, dtype=np.float32)
        self._whiten(x=(magnitudes := magnitudes_of(windows, self._profile.rate_hz)))
        detail = detail_of(magnitudes)
        salience = self._tables.salience(detail)
        return self._tables.describe(detail=detail, salience=salience, pitch=salience.argmax(axis=1))
