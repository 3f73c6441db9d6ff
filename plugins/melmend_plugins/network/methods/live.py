from collections.abc import Callable
from functools import partial

import numpy as np

from melmend import ConfigError, Mask, NoiseRemoval, Profile, Repair, Utterance
from melmend_plugins.network.methods.base import is_legacy
from melmend_plugins.network.methods.reconstructor import Denoising, NetworkReconstructor
from melmend_plugins.network.small.carry_over import COMMON, CarryOver, Estimator, carried_frames_ahead
from melmend_plugins.network.small.layers import RunningMean
from melmend_plugins.network.small.shape import LOOKAHEAD_FRAMES
from melmend_plugins.network.small.stages import Estimates, LiveStage

TUNED_LEVEL_NATS = 10.0  # about that of read speech, and far above Sphinx's floors
CHANNEL_MEMORY_FRAMES = 300
PAUSE_WEIGHT = 0.05


def _neutral_repair(profile: Profile, estimates: Estimates) -> Repair:
    """The clean speech, with nothing done to it for a recognizer."""
    return Repair(profile.from_log_power(estimates.heard + estimates.change), estimates.speech[:, 0])


def _tuned_repair(profile: Profile, estimates: Estimates) -> Repair:
    """The tuned result has no mean, so it is given a fixed one, which the decoder is told to take off again."""
    means = np.full(estimates.tuned.shape, TUNED_LEVEL_NATS)
    log_mel = profile.from_log_power(estimates.tuned + means)
    return Repair(log_mel, estimates.speech[:, 0], profile.from_log_power(means))


def _denoised_repair(profile: Profile, denoise: Denoising, channel_mean: RunningMean, estimates: Estimates) -> Repair:
    """The clean speech after the profile's noise removal, for any acoustic model."""
    log_power = denoise(estimates.heard + estimates.change)
    # The tuned result has the channel's mean off from the first word on, so it tells what that mean is.
    weights = np.repeat(PAUSE_WEIGHT + estimates.speech, profile.bands, axis=1).astype(np.float32)
    means = channel_mean(log_power - estimates.tuned, weights)
    return Repair(profile.from_log_power(log_power), estimates.speech[:, 0], profile.from_log_power(means))


class LiveNetwork(NetworkReconstructor):
    """The first stage of `network` alone, which looks 170 ms ahead."""

    name = "live-network"

    def check(self, profile: Profile) -> None:
        super().check(profile)
        if is_legacy(self.load(profile)):
            raise ConfigError(f"{self.model}: this network has no live stage; train it again, or use it with `auto`")

    def frames_ahead(self, profile: Profile) -> int:
        return carried_frames_ahead(LOOKAHEAD_FRAMES, profile) if self.carries_over(profile) else LOOKAHEAD_FRAMES

    def start_stream(self, profile: Profile) -> Callable[[Utterance, Mask, bool], Repair]:
        if not self.can_repair(profile):
            remove_noise = np.copy if self._is_for_audio else NoiseRemoval(profile)
            return lambda frames, mask, last: Repair(remove_noise(frames.log_mel))
        estimate = self._start_estimating(profile)
        if self._is_for_audio:
            finish = partial(_neutral_repair, profile)
        elif self.is_tuned(profile):
            finish = partial(_tuned_repair, profile)
        else:
            finish = partial(_denoised_repair, profile, Denoising(profile), RunningMean(CHANNEL_MEMORY_FRAMES))
        return lambda frames, mask, last: finish(estimate(frames, last))

    def _start_estimating(self, profile: Profile) -> Estimator:
        model = self.load(profile)
        if self.carries_over(profile):
            return CarryOver(LiveStage(model, COMMON), profile)
        return LiveStage(model, profile)

    def reconstruct_in_full(self, utterance: Utterance, mask: Mask) -> Repair:
        return self.start_stream(utterance.profile)(utterance, mask, True)
