"""Keeping a frame's log energy in step with its repaired bands."""

import numpy as np

from melmend.features.utterance import Utterance


def energy_after_repair(utterance: Utterance) -> np.ndarray:
    """Judged by the bands with pre-emphasis undone."""
    profile = utterance.profile
    angles = 2 * np.pi * profile.band_centres_hz / profile.rate_hz
    emphasis = np.abs(1 - profile.preemphasis * np.exp(1j * angles)) ** 2 if profile.energy == "raw" else 1.0
    # A band of magnitudes sums its bins before they are squared.
    weights = np.log(emphasis * np.maximum(profile.filterbank.sum(axis=0), 1e-9) ** (2 - profile.exponent))
    before, after = (
        np.logaddexp.reduce(profile.to_log_power(x) - weights, axis=1) for x in (utterance.observed, utterance.log_mel)
    )
    return utterance.log_energy + after - before
