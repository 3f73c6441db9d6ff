from typing import Literal

from pydantic import Field

from melmend import Mask, MaskEstimator, Utterance
from melmend_plugins.common.noise_estimate import NoiseEstimating


class SnrMask(NoiseEstimating, MaskEstimator):
    """Trusts a cell whose estimated signal-to-noise ratio passes a threshold."""

    name = "snr"
    paper = "González, Peinado, Ma, Gómez and Barker 2013"

    noise: Literal["edges", "interpolated", "median"] = "interpolated"
    threshold_db: float = Field(7.0, ge=-100, le=100)

    def estimate(self, utterance: Utterance) -> Mask:
        above_noise_db = (utterance.log_mel - self.noise_log_mel(utterance)) / utterance.profile.nats_per_db
        speech_to_noise = 10 ** (above_noise_db / 10) - 1
        return Mask.from_noise(speech_to_noise > 10 ** (self.threshold_db / 10))
