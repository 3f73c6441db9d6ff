import numpy as np
from pydantic import Field

from melmend import ConfigError, Mask, MaskEstimator, Utterance

ERASED_DB = 10.0  # noise seldom cancels this much, so a cell further under the clean speech was filtered out


class Oracle(MaskEstimator):
    """The true signal-to-noise ratio of each cell, from the clean recording."""

    name = "oracle"
    paper = "González, Peinado, Ma, Gómez and Barker 2013"
    needs_clean = True

    threshold_db: float = Field(7.0, description="A cell is reliable above this ratio")
    soft: bool = Field(
        False, description="A logistic curve through the threshold; at 0 dB, speech's share of the power"
    )

    def estimate(self, utterance: Utterance) -> Mask:
        if utterance.clean is None:
            raise ConfigError("the oracle mask needs the clean recording")
        excess_db = (utterance.observed - utterance.clean) / utterance.profile.nats_per_db
        noise_to_speech = np.abs(10 ** (excess_db / 10) - 1)
        threshold = 10 ** (self.threshold_db / 10)
        reliability = 1 / (1 + noise_to_speech * threshold)  # 0.5 at the threshold
        # Noise can cancel speech a little. Such a cell is near the truth, and no upper limit on it.
        reliability[excess_db < 0] = 1.0
        erased = excess_db < -ERASED_DB
        reliability[erased] = 0.0
        if self.soft:
            return Mask(reliability, erased)
        return Mask(np.where(reliability >= 0.5, 1.0, 0.0), erased)
