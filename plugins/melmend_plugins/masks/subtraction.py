from pydantic import Field

from melmend import Mask, MaskEstimator, Utterance
from melmend_plugins.common.noise_estimate import NoiseEstimating, subtracted


class SubtractionMask(NoiseEstimating, MaskEstimator):
    """Distrusts a cell where subtracting the noise would take too much of it away."""

    name = "spectral-subtraction"
    paper = "Kim and Hansen 2011"

    threshold_db: float = Field(6.0, gt=0, le=100, description="ζ_SS: the most that subtraction may take")

    def estimate(self, utterance: Utterance) -> Mask:
        profile = utterance.profile
        noise = self.noise_log_mel(utterance)
        floor_db = self.threshold_db + 1  # any floor past the threshold will do
        speech = subtracted(utterance.log_mel, noise, floor_db, profile, "magnitudes")
        loss = utterance.log_mel - speech
        return Mask.from_noise(loss <= self.threshold_db * profile.nats_per_db)
