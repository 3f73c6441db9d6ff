import zlib

import numpy as np
from pydantic import Field

from melmend import Mask, MaskEstimator, Utterance


class RandomDrops(MaskEstimator):
    """Erases cells at random, to test a reconstructor on clean speech."""

    name = "random"
    paper = "Raj, Singh and Stern 1998"

    rate: float = Field(0.5, ge=0, le=1, description="The share of cells dropped")
    seed: int = Field(0, ge=0)

    def estimate(self, utterance: Utterance) -> Mask:
        # Each recording gets drops of its own, and the same ones in every run.
        first_frame_checksum = zlib.crc32(utterance.waveform[:1].tobytes())
        rng = np.random.default_rng([self.seed, first_frame_checksum, len(utterance)])
        dropped = rng.random(utterance.log_mel.shape) < self.rate
        return Mask.from_erased(dropped, len(utterance))
