import numpy as np

from melmend import Mask, MaskEstimator, Utterance
from melmend_plugins.network.legacy.running import legacy_mask
from melmend_plugins.network.methods.base import NetworkMethod, is_legacy


class Learned(NetworkMethod, MaskEstimator):
    """The network's soft mask: speech's share of each cell, and the bands that the channel erased."""

    name = "learned"
    any_rate = True

    def estimate(self, utterance: Utterance) -> Mask:
        if not len(utterance):
            return Mask.from_noise(utterance.log_mel)
        model = self.load(utterance.profile)
        if is_legacy(model):
            reliability, erased = legacy_mask(model, utterance)
        else:
            estimates = self.estimates(utterance, with_mask=True)
            reliability = estimates.reliability.clip(0, 1)
            erased = estimates.erased.mean(axis=0) > 0.5
        return Mask(reliability * ~erased, np.broadcast_to(erased, reliability.shape).copy())
