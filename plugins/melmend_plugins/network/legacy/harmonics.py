"""Pitch harmonics from a 48 ms window, once for each pair of frames, judged against the whole passage."""

import numpy as np

from melmend import Utterance
from melmend_plugins.network.small.harmonics import PITCHES_HZ, detail_of, magnitudes_of, tables_for

WINDOW_MS = 48
RELATIVE_FLOOR = 1e-5  # of the mean magnitude
ABSOLUTE_FLOOR = 1e-12
NEIGHBOUR_WEIGHT = 0.4
VOICING_COLUMN = -2  # of the features that `describe` returns
MIN_VOICING_WEIGHT = 1e-6
PITCH_DEVIATION_SCALE = 4


def _magnitudes(utterance: Utterance) -> np.ndarray:
    """The spectrum of a window centred on each pair of frames."""
    profile = utterance.profile
    window_samples = WINDOW_MS * profile.rate_hz // 1000
    lead_samples = max(0, (window_samples - profile.frame_samples - profile.shift_samples) // 2)
    padded = np.pad(utterance.samples(), (lead_samples, window_samples + profile.shift_samples))
    windows = np.lib.stride_tricks.sliding_window_view(padded, window_samples)[:: 2 * profile.shift_samples]
    pairs = (len(utterance) + 1) // 2
    return magnitudes_of(windows[:pairs], profile.rate_hz)


def _best_pitches(salience: np.ndarray) -> np.ndarray:
    """The number of each step's pitch. Its neighbours have a say, which steadies the track."""
    steadied = salience.copy()
    steadied[1:] += NEIGHBOUR_WEIGHT * salience[:-1]
    steadied[:-1] += NEIGHBOUR_WEIGHT * salience[1:]
    return steadied.argmax(axis=1)


def harmonic_features(utterance: Utterance) -> np.ndarray:
    """The small network's features, and last how far the pitch is from the passage's usual one."""
    magnitudes = _magnitudes(utterance)
    magnitudes += RELATIVE_FLOOR * magnitudes.mean() + ABSOLUTE_FLOOR
    typical_spectrum = np.sqrt(magnitudes).mean(axis=0) ** 2
    detail = detail_of(magnitudes / typical_spectrum)

    tables = tables_for(utterance.profile)
    salience = tables.salience(detail)
    pitches = _best_pitches(salience)
    features = tables.describe(detail=detail, salience=salience, pitch=pitches)

    heights = pitches / len(PITCHES_HZ)
    voicing = np.maximum(features[:, VOICING_COLUMN], 0) ** 2 + MIN_VOICING_WEIGHT
    deviations = np.abs(heights - np.average(heights, weights=voicing))
    return np.column_stack([features, PITCH_DEVIATION_SCALE * deviations]).astype(np.float32)
