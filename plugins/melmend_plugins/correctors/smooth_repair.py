import numpy as np
from pydantic import Field

from melmend import Corrector, Utterance, cepstra_of
from melmend_plugins.gaussian.context import stacked


class SmoothRepair(Corrector):
    """Smooths over time what the stages before it changed. An estimated mask flickers, and deltas magnify that."""

    name = "smooth-repair"

    reach_ms: float = Field(40.0, ge=0, le=1000, description="Of the Hann window, on each side")

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        if not len(cepstra):
            return cepstra.copy()
        unaided = cepstra_of(utterance.observed, utterance.profile)
        reach_frames = round(self.reach_ms / utterance.profile.shift_ms)
        window = np.hanning(2 * reach_frames + 3)[1:-1]  # without its two zeros
        window /= window.sum()
        nearby_changes = stacked(cepstra - unaided, reach_frames).reshape(len(cepstra), len(window), -1)
        return unaided + window @ nearby_changes
