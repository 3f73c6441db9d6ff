"""Pitch harmonics from a 48 ms window, once for each pair of frames, judged against the whole passage."""

import numpy as np

from melmend import Utterance
from melmend_plugins.network.small.harmonics import PITCHES_HZ, detail_of, magnitudes_of, tables_for

WINDOW_MS = 48


def harmonic_features(utterance: Utterance) -> np.ndarray:
    profile, tables, size = (
        utterance.profile,
        tables_for(utterance.profile),
        WINDOW_MS * utterance.profile.rate_hz // 1000,
    )
    lead = (size - profile.frame_samples - profile.shift_samples) // 2
    padded = np.pad(utterance.samples(), (max(lead, 0), size + profile.shift_samples))
    windows = np.lib.stride_tricks.sliding_window_view(padded, size)[:: 2 * profile.shift_samples]
    magnitudes = magnitudes_of(windows[: (len(utterance) + 1) // 2], profile.rate_hz)
    magnitudes += 1e-5 * magnitudes.mean() + 1e-12
    detail = detail_of(magnitudes / np.sqrt(magnitudes).mean(axis=0) ** 2)

    salience = tables.salience(detail)
    steadied = salience.copy()
    steadied[1:] += 0.4 * salience[:-1]
    steadied[:-1] += 0.4 * salience[1:]
    features = tables.describe(detail=detail, salience=salience, pitch=(pitch := steadied.argmax(axis=1)))
    height, weight = pitch / len(PITCHES_HZ), np.maximum(features[:, -2], 0) ** 2 + 1e-6
    return np.column_stack([features, 4 * np.abs(height - np.average(height, weights=weight))]).astype(np.float32)
