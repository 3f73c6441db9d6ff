"""Keeping a frame's log energy in step with its repaired bands."""

import numpy as np

from melmend.features.profile import Profile
from melmend.features.utterance import Utterance

_LEAST_WIDTH_BINS = 1e-9  # a narrow filter can fall between two bins


def _log_band_gains(profile: Profile) -> np.ndarray:
    """(bands,): the log of how much each band's power overstates its share of the frame's energy."""
    emphasis: np.ndarray | float = 1.0
    if profile.energy == "raw":  # it is measured before pre-emphasis
        angles = 2 * np.pi * profile.band_centres_hz / profile.rate_hz
        emphasis = np.abs(1 - profile.preemphasis * np.exp(1j * angles)) ** 2
    # A band of magnitudes sums its bins before they are squared.
    widths_bins = np.maximum(profile.filterbank.sum(axis=0), _LEAST_WIDTH_BINS)
    return np.log(emphasis * widths_bins ** (2 - profile.exponent))


def energy_after_repair(utterance: Utterance) -> np.ndarray:
    """Each frame's log energy, moved by as much as repair moved the sum of its bands."""
    profile = utterance.profile
    log_gains = _log_band_gains(profile)
    before = np.logaddexp.reduce(profile.to_log_power(utterance.observed) - log_gains, axis=1)
    after = np.logaddexp.reduce(profile.to_log_power(utterance.log_mel) - log_gains, axis=1)
    return utterance.log_energy + after - before
