from collections.abc import Callable

import numpy as np

from melmend import ConfigError, Mask, NoiseRemoval, Profile, Repair, Utterance
from melmend_plugins.network.carry_over import COMMON, CarryOver, Estimator, carried_frames_ahead
from melmend_plugins.network.method import is_first_generation
from melmend_plugins.network.reconstructor import Denoising, NetworkReconstructor
from melmend_plugins.network.shape import LOOKAHEAD_FRAMES
from melmend_plugins.network.stages import LiveStage

TUNED_LEVEL_NATS = 10.0  # about that of read speech, and far above Sphinx's floors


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
            remove_noise = NoiseRemoval(profile)
            return lambda frames, mask, last: Repair(remove_noise(frames.log_mel))
        model, is_tuned, denoise = self.load(profile), self.is_tuned(profile), Denoising(profile)
        estimate: Estimator = (
            CarryOver(LiveStage(model, COMMON), profile) if self.carries_over(profile) else LiveStage(model, profile)
        )

        def repair(frames: Utterance, mask: Mask, last: bool) -> Repair:
            estimates = estimate(frames, last)
            if not is_tuned:
                return Repair(
                    profile.from_log_power(denoise(estimates.heard + estimates.change)), estimates.speech[:, 0]
                )
            # The network has taken the channel's mean off already, from the first word on.
            means = np.full(estimates.tuned.shape, profile.from_log_power(np.array(TUNED_LEVEL_NATS)))
            return Repair(profile.from_log_power(estimates.tuned) + means, estimates.speech[:, 0], means)

        return repair

    def reconstruct_in_full(self, utterance: Utterance, mask: Mask) -> Repair:
        return self.start_stream(utterance.profile)(utterance, mask, True)
