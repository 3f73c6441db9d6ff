"""Some frames on their way through the stages."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from melmend.base.rows import with_fields
from melmend.contract.mask import Mask
from melmend.features.utterance import Utterance


@dataclass(frozen=True, eq=False)
class Chunk:
    """A stream's newest frames, or a whole passage. Each array has a row for each frame, or is still None."""

    utterance: Utterance
    mask: Mask | None = None
    speech: np.ndarray | None = None  # as in `Repair`
    band_means: np.ndarray | None = None  # as in `Repair`
    statics: Any = None  # (frames, coefficients), from the cepstral stage on
    uncorrected: np.ndarray | None = None  # the statics before the correctors, if there are any
    rivals: np.ndarray | None = None  # (frames, candidates, coefficients): a recognizing corrector's other statics
    audible: np.ndarray | None = None  # False in digital silence that was hidden from the stages

    def __len__(self) -> int:
        return len(self.utterance)

    @property
    def observed(self) -> np.ndarray:
        return self.utterance.observed

    def but(self, **fields: Any) -> "Chunk":
        """A copy with those fields changed."""
        return with_fields(self, fields)

    def mask_or_all_reliable(self) -> Mask:
        return self.mask or Mask.from_noise(np.ones(self.observed.shape))
