import numpy as np

from melmend import Mask, NoiseRemoval, Profile, Repair, Utterance
from melmend_plugins.network.legacy.running import legacy_reconstruction
from melmend_plugins.network.methods.base import is_legacy
from melmend_plugins.network.methods.reconstructor import Denoising, NetworkReconstructor
from melmend_plugins.network.small.stages import Estimates


class Network(NetworkReconstructor):
    """A small network for noise, rooms, narrow channels and all of them at once. It revises every cell."""

    name = "network"

    def reconstruct_in_full(self, utterance: Utterance, mask: Mask) -> Repair:
        profile = utterance.profile
        if not (len(utterance) and self.can_repair(profile)):
            unrepaired = utterance.log_mel if self._is_for_audio else NoiseRemoval(profile)(utterance.log_mel)
            return Repair(unrepaired.copy())
        model = self.load(profile)
        if is_legacy(model):
            return Repair(legacy_reconstruction(model, utterance))
        estimates = self.estimates(utterance)
        return Repair(self.log_mel_of(estimates, profile), estimates.speech[:, 0])

    def log_mel_of(self, estimates: Estimates, profile: Profile) -> np.ndarray:
        if self._is_for_audio:
            return profile.from_log_power(estimates.heard + estimates.change)
        log_power = Denoising(profile)(estimates.heard + estimates.change)
        if self.is_tuned(profile):
            # The tuned result has no mean, so it gets that of the clean speech.
            log_power = estimates.tuned + (log_power - estimates.tuned).mean(axis=0)
        return profile.from_log_power(log_power)
