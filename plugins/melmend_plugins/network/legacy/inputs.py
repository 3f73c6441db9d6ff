"""What the network sees of an utterance. All of it is free of the recording's gain."""

from typing import NamedTuple

import numpy as np

from melmend import NoiseRemoval, Profile, Utterance
from melmend_plugins.network.legacy.harmonics import harmonic_features
from melmend_plugins.network.small.inputs import RANGE_NATS, summary_of

REFERENCE_LEVEL_NATS = 14.0  # read speech at an ordinary gain; Sphinx's noise removal has an absolute floor


class Inputs(NamedTuple):
    """Logs are of powers, in nats."""

    raw: np.ndarray  # (frames, bands), band means removed
    unaided: np.ndarray  # the same after the profile's own noise removal
    harmonics: np.ndarray  # (pairs of frames, features)
    shape: np.ndarray  # (1, bands), the band means under the level
    summary: np.ndarray  # (1, features)


def level_nats(log_mel: np.ndarray, profile: Profile) -> float:
    """The log of the mean power of all cells."""
    log_power = profile.to_log_power(log_mel)
    peak = log_power.max()
    return float(np.log(np.exp(log_power - peak).mean()) + peak)


def under_level(log_mel: np.ndarray, profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Log powers relative to the utterance's level, before and after the profile's noise removal."""
    raw = np.maximum(profile.to_log_power(log_mel) - level_nats(log_mel, profile), -RANGE_NATS)
    at_reference_level = profile.from_log_power(raw + REFERENCE_LEVEL_NATS)
    denoised = NoiseRemoval(profile)(at_reference_level)
    unaided = profile.to_log_power(denoised) - REFERENCE_LEVEL_NATS
    return raw.astype(np.float32), unaided.astype(np.float32)


def network_inputs(utterance: Utterance) -> Inputs:
    raw, unaided = under_level(utterance.log_mel, utterance.profile)
    shape = raw.mean(axis=0, keepdims=True)
    raw -= shape
    return Inputs(
        raw=raw,
        unaided=unaided - unaided.mean(axis=0),
        harmonics=harmonic_features(utterance),
        shape=shape,
        summary=summary_of(shape[0], raw),
    )
