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
COMB_FROM_PITCH_SHARE = 0.25  # a comb's peak at 0 Hz is no harmonic
HALF_WEIGHT_HZ = 600  # high harmonics count for less, since they smear as the pitch moves
MIN_BAND_AREA = 1e-9

_SOURCE = Path(__file__).with_suffix(".c")
_plan_fourier = kernel(_SOURCE, "plan_fourier")
_magnitudes = kernel(_SOURCE, "magnitudes")
_fine_structure = kernel(_SOURCE, "fine_structure")
_whiten = kernel(_SOURCE, "whiten")
_describe = kernel(_SOURCE, "describe")


@dataclass(frozen=True)
class Tables:
    salience: Dense  # from the fine structure to how well each pitch's comb fits it
    describe: Callable[..., np.ndarray]  # the kernel, which still takes `detail`, `salience` and `pitch`


def _band_weights(profile: Profile, bin_hz: np.ndarray) -> np.ndarray:
    """The profile's filters on these bins, each with a sum of 1: (bands, BINS)."""
    profile_hz = np.linspace(0, profile.rate_hz / 2, len(profile.filterbank))
    weights = np.array([np.interp(bin_hz, profile_hz, band) for band in profile.filterbank.T], np.float32)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), MIN_BAND_AREA)


def _band_spans(band_weights: np.ndarray) -> np.ndarray:
    """Each band's first bin and its last + 1. A band above all the bins gets (0, 0)."""
    is_used = band_weights > 0
    firsts = is_used.argmax(axis=1)
    ends = BINS - is_used[:, ::-1].argmax(axis=1)
    return np.column_stack([firsts, ends]) * band_weights.any(axis=1, keepdims=True)


@lru_cache(maxsize=8)
def tables_for(profile: Profile) -> Tables:
    bin_hz = np.arange(BINS) * 1000 / FFT_MS
    pitches_hz = PITCHES_HZ[:, None]
    combs = np.cos(2 * np.pi * bin_hz / pitches_hz) * (bin_hz > COMB_FROM_PITCH_SHARE * pitches_hz)
    bin_weights = 1 / (1 + bin_hz / HALF_WEIGHT_HZ)
    band_weights = _band_weights(profile, bin_hz)
    return Tables(
        salience=Dense((combs * bin_weights).T / bin_weights.sum()),
        describe=_describe.given(combs=combs.astype(np.float32), weights=band_weights, spans=_band_spans(band_weights)),
    )


@lru_cache(maxsize=8)
def _planned_magnitudes(samples: int, points: int) -> Callable[..., np.ndarray]:
    turns, bit_reversed = _plan_fourier(points=points)
    return _magnitudes.given(window=np.hanning(samples).astype(np.float32), turns=turns, reversed=bit_reversed)


def magnitudes_of(windows: np.ndarray, rate_hz: int) -> np.ndarray:
    """Takes (rows, samples), and returns each row's spectrum under a Hann window as (rows, BINS)."""
    magnitudes = _planned_magnitudes(windows.shape[1], FFT_MS * rate_hz // 1000)
    return magnitudes(samples=np.ascontiguousarray(windows, np.float32))


def detail_of(magnitudes: np.ndarray) -> np.ndarray:
    """The fine structure: how far each bin stands out from the envelope."""
    detail = magnitudes.copy()
    _fine_structure(x=detail)
    return detail


def feature_count(bands: int) -> int:
    """The fine structure, two features for each band, and two of the pitch."""
    return FINE_FEATURES + 2 * bands + 2


class Harmonics:
    """Call it on consecutive whole steps of one recording. It returns (steps, feature_count)."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._tables = tables_for(profile)
        self._whiten = _whiten.given(decay=1 - 1 / MEMORY_STEPS, sums=np.zeros(BINS + 1, np.float32))

    def _step_samples(self, waveform: np.ndarray) -> np.ndarray:
        """All the samples under each step: one shift of each of its frames, and the whole of the last."""
        shift = self._profile.shift_samples
        starts = [waveform[offset::STEP_FRAMES, :shift] for offset in range(STEP_FRAMES - 1)]
        last_frames = waveform[STEP_FRAMES - 1 :: STEP_FRAMES]
        return np.concatenate([*starts, last_frames], axis=1, dtype=np.float32)

    def __call__(self, frames: Utterance) -> np.ndarray:
        magnitudes = magnitudes_of(self._step_samples(frames.waveform), self._profile.rate_hz)
        self._whiten(x=magnitudes)
        detail = detail_of(magnitudes)
        salience = self._tables.salience(detail)
        return self._tables.describe(detail=detail, salience=salience, pitch=salience.argmax(axis=1))
