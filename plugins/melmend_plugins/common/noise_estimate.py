"""Estimating steady noise from the frames that hold nothing else, and subtracting it."""

from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Method, Profile, Utterance

Quantity = Literal["magnitudes", "powers"]
MIN_SPEECH_SHARE = 1e-300  # keeps its log finite


class NoiseEstimating(Method):
    """Mix this in for a method that needs an estimate of the noise."""

    noise: Literal["edges", "interpolated", "median"] = Field(
        "edges", description="The first and last frames, a line between the two, or the frames under the median energy"
    )
    edge_frames: int = Field(12, ge=1, description="At each end")

    def noise_frames(self, utterance: Utterance) -> np.ndarray:
        """The log-mel of the frames that are taken to hold no speech."""
        log_mel = utterance.log_mel
        if self.noise == "median":
            log_energies = np.logaddexp.reduce(utterance.profile.to_log_power(log_mel), axis=1)
            return log_mel[log_energies <= np.median(log_energies)]
        return np.concatenate([log_mel[: self.edge_frames], log_mel[-self.edge_frames :]])

    def noise_log_mel(self, utterance: Utterance) -> np.ndarray:
        """The noise's mean log-mel at each frame: (frames, bands)."""
        if not len(utterance):
            return utterance.log_mel
        frames = self.noise_frames(utterance)
        if self.noise == "interpolated":
            at_start, at_end = np.split(frames, 2)
            return np.linspace(at_start.mean(axis=0), at_end.mean(axis=0), len(utterance))
        return np.broadcast_to(frames.mean(axis=0), utterance.log_mel.shape)


def _log_share_left(log_noise_share: np.ndarray) -> np.ndarray:
    speech_share = -np.expm1(np.minimum(log_noise_share, 0))
    return np.log(np.maximum(speech_share, MIN_SPEECH_SHARE))


def subtracted(
    log_mel: np.ndarray, noise: np.ndarray, floor_db: float, profile: Profile, quantity: Quantity
) -> np.ndarray:
    """The log-mel with the noise's magnitudes or powers taken off. No cell loses more than `floor_db`."""
    if quantity == "powers":
        change = profile.from_log_power(_log_share_left(profile.to_log_power(noise - log_mel)))
    else:
        change = profile.from_log_magnitude(_log_share_left(profile.to_log_magnitude(noise - log_mel)))
    return log_mel + np.maximum(change, -floor_db * profile.nats_per_db)
