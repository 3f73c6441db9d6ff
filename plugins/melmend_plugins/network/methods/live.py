from collections.abc import Callable

import numpy as np

from melmend import ConfigError, Mask, NoiseRemoval, Profile, Repair, Utterance
from melmend_plugins.network.methods.base import is_first_generation
from melmend_plugins.network.methods.reconstructor import Denoising, NetworkReconstructor
from melmend_plugins.network.small.carry_over import COMMON, CarryOver, Estimator, carried_frames_ahead
from melmend_plugins.network.small.layers import RunningMean
from melmend_plugins.network.small.shape import LOOKAHEAD_FRAMES
from melmend_plugins.network.small.stages import LiveStage

TUNED_LEVEL_NATS = 10.0  # about that of read speech, and far above Sphinx's floors
CHANNEL_MEMORY_FRAMES = 300
PAUSE_WEIGHT = 0.05


class LiveNetwork(NetworkReconstructor):
    """The first stage of `network` alone, which looks 170 ms ahead."""

    name = "live-network"

    def check(self, profile: Profile) -> None:
        super().check(profile)
        if is_first_generation(self.load(profile)):
            raise ConfigError(f"{self.model}: this network has no live stage; train it again, or use it with `auto`")

    def frames_ahead(self, profile: Profile) -> int:
        return carried_frames_ahead(LOOKAHEAD_FRAMES, profile) if self.carries_over(profile) else LOOKAHEAD_FRAMES

    def start_stream(self, profile: Profile) -> Callable[[Utterance, Mask, bool], Repair]:
        if not self.can_repair(profile):
            remove_noise = np.copy if self._is_for_audio else NoiseRemoval(profile)
            return lambda frames, mask, last: Repair(remove_noise(frames.log_mel))
        model, is_tuned, denoise = self.load(profile), self.is_tuned(profile), Denoising(profile)
        estimate: Estimator = (
            CarryOver(LiveStage(model, COMMON), profile) if self.carries_over(profile) else LiveStage(model, profile)
        )

        channel = RunningMean(CHANNEL_MEMORY_FRAMES)

        def repair(frames: Utterance, mask: Mask, last: bool) -> Repair:
            # The tuned result has the channel's mean off from the first word on, so it tells what that mean is.
            estimates = estimate(frames, last)
            if self._is_for_audio:
                return Repair(profile.from_log_power(estimates.heard + estimates.change), estimates.speech[:, 0])
            if is_tuned:
                means = np.full(estimates.tuned.shape, TUNED_LEVEL_NATS)
                log_power = estimates.tuned + means
            else:
                log_power = denoise(estimates.heard + estimates.change)
                weights = np.repeat(PAUSE_WEIGHT + estimates.speech, profile.bands, axis=1).astype(np.float32)
                means = channel(log_power - estimates.tuned, weights)
            return Repair(profile.from_log_power(log_power), estimates.speech[:, 0], profile.from_log_power(means))

        return repair

    def reconstruct_in_full(self, utterance: Utterance, mask: Mask) -> Repair:
        return self.start_stream(utterance.profile)(utterance, mask, True)
