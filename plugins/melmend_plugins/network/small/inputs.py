"""What the network sees. All of it is free of the recording's gain, and logs are of powers, in nats."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from melmend import NoiseRemoval, Profile, Utterance, kernel
from melmend_plugins.network.small import harmonics
from melmend_plugins.network.small.shape import STEP_FRAMES

RANGE_NATS = 20.0
LEVEL_MEMORY_FRAMES = 200
MEAN_MEMORY_FRAMES = 150
# Sphinx's noise removal has an absolute floor. This far up, no recording comes near it.
CLEAR_OF_FLOOR_NATS = 12.0
QUANTILES = (0.05, 0.25, 0.9)
_follow_levels = kernel(Path(__file__).with_suffix(".c"), "follow_levels")


class Observation(NamedTuple):
    """numpy arrays or tensors. Each is (…, frames, bands) unless it says otherwise."""

    levelled: Any  # under the level so far
    centred: Any  # less each band's mean so far
    removal: Any  # what Sphinx's noise removal would add
    level: Any  # (…, frames, 1)
    features: Any  # (…, steps, live_feature_count)


class Observer:
    """Call it on consecutive whole steps of one recording."""

    def __init__(self, profile: Profile) -> None:
        self._follow_levels = _follow_levels.given(
            level_decay=1 - 1 / LEVEL_MEMORY_FRAMES,
            mean_decay=1 - 1 / MEAN_MEMORY_FRAMES,
            range=RANGE_NATS,
            sums=np.zeros(profile.bands + 3, np.float32),
        )
        self._harmonics = harmonics.Harmonics(profile)
        self._remove_noise = NoiseRemoval(profile if profile.remove_noise else profile.replace(remove_noise=True))

    def __call__(self, frames: Utterance) -> Observation:
        log_power = np.ascontiguousarray(frames.profile.to_log_power(frames.log_mel), np.float64)
        level, log_power, centred = self._follow_levels(log_power=log_power)
        lifted = log_power + CLEAR_OF_FLOOR_NATS
        levelled, removal = log_power - level, self._remove_noise(lifted).astype(np.float32) - lifted
        cells = np.concatenate([0.25 * (levelled + 4), 0.4 * centred, removal + 1], axis=1)
        features = np.concatenate([cells.reshape(-1, STEP_FRAMES * cells.shape[1]), self._harmonics(frames)], axis=1)
        return Observation(levelled, centred, removal, level, features)


class Overview(NamedTuple):
    """What only the whole passage tells."""

    centred: Any  # (frames, bands), less each band's mean
    summary: Any  # (1, features), or one row for each step


def summary_of(means: np.ndarray, centred: np.ndarray) -> np.ndarray:
    quantiles = np.sort(centred.T, axis=1)[:, [int(share * len(centred)) for share in QUANTILES]]
    shortness = min(1.0, 50 / len(centred))
    summary = np.concatenate([(means + 4) / 4, centred.std(axis=0) - 2, quantiles.ravel() / 3, [2 * shortness]])
    return summary[None].astype(np.float32)


def overview_of(heard: Observation) -> Overview:
    log_power = heard.levelled + heard.level
    log_power = np.maximum(log_power - np.log(np.exp(log_power).mean()), -RANGE_NATS)
    centred = log_power - (means := log_power.mean(axis=0))
    return Overview(centred, summary_of(means, centred))


def live_feature_count(bands: int) -> int:
    return 3 * STEP_FRAMES * bands + harmonics.feature_count(bands)


def summary_count(bands: int) -> int:
    return (2 + len(QUANTILES)) * bands + 1
