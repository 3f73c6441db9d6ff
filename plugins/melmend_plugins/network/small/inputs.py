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
SHORT_FRAMES = 50

# These bring each input near a mean of 0 and a size of 1. Stored weights depend on them.
LEVELLED_OFFSET_NATS = 4
LEVELLED_SCALE = 0.25
SPECTRUM_SCALE = 0.4
REMOVAL_OFFSET_NATS = 1
TYPICAL_DEVIATION_NATS = 2
QUANTILE_UNIT_NATS = 3
SHORTNESS_SCALE = 2

_follow_levels = kernel(Path(__file__).with_suffix(".c"), "follow_levels")


def scale_levelled(levelled: Any) -> Any:
    return LEVELLED_SCALE * (levelled + LEVELLED_OFFSET_NATS)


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
        denoising_profile = profile if profile.remove_noise else profile.replace(remove_noise=True)
        self._remove_noise = NoiseRemoval(denoising_profile)

    def __call__(self, frames: Utterance) -> Observation:
        log_power = np.ascontiguousarray(frames.profile.to_log_power(frames.log_mel), np.float64)
        level, floored, centred = self._follow_levels(log_power=log_power)
        levelled = floored - level
        lifted = floored + CLEAR_OF_FLOOR_NATS
        removal = self._remove_noise(lifted).astype(np.float32) - lifted

        scaled = [scale_levelled(levelled), SPECTRUM_SCALE * centred, removal + REMOVAL_OFFSET_NATS]
        by_frame = np.concatenate(scaled, axis=1)
        by_step = by_frame.reshape(-1, STEP_FRAMES * by_frame.shape[1])
        features = np.concatenate([by_step, self._harmonics(frames)], axis=1)
        return Observation(levelled, centred, removal, level, features)


class Overview(NamedTuple):
    """What only the whole passage tells."""

    centred: Any  # (frames, bands), less each band's mean
    summary: Any  # (1, features), or one row for each step


def summary_of(means: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """One row: each band's mean, deviation and quantiles, and how short the passage is."""
    frames = len(centred)
    ranks = [int(share * frames) for share in QUANTILES]
    quantiles = np.sort(centred.T, axis=1)[:, ranks]
    shortness = min(1.0, SHORT_FRAMES / frames)
    parts = [
        scale_levelled(means),
        centred.std(axis=0) - TYPICAL_DEVIATION_NATS,
        quantiles.ravel() / QUANTILE_UNIT_NATS,
        [SHORTNESS_SCALE * shortness],
    ]
    return np.concatenate(parts)[None].astype(np.float32)


def overview_of(heard: Observation) -> Overview:
    log_power = heard.levelled + heard.level
    passage_level = np.log(np.exp(log_power).mean())
    levelled = np.maximum(log_power - passage_level, -RANGE_NATS)
    means = levelled.mean(axis=0)
    centred = levelled - means
    return Overview(centred, summary_of(means, centred))


def live_feature_count(bands: int) -> int:
    """Three spectrograms over a step's frames, and the harmonics."""
    return 3 * STEP_FRAMES * bands + harmonics.feature_count(bands)


def summary_count(bands: int) -> int:
    return (2 + len(QUANTILES)) * bands + 1
