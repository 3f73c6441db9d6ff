"""The simplest baseline, which the cluster method also uses for its first guess."""

from typing import Literal

import numpy as np

from melmend import Mask, Reconstructor, Utterance
from melmend_plugins.gaussian.evidence import within_mask

Axis = Literal["time", "frequency"]


def interpolated(values: np.ndarray, missing: np.ndarray, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Returns the filled values, and the cells that are still missing because their line has no reliable cell."""
    filled = values.astype(np.float64)
    still_missing = missing.copy()
    # Views in which each row is one line along the axis.
    lines = filled.T if axis == "time" else filled
    line_masks = still_missing.T if axis == "time" else still_missing
    for line, is_missing in zip(lines, line_masks, strict=True):
        if is_missing.any() and not is_missing.all():
            is_reliable = ~is_missing
            line[is_missing] = np.interp(np.flatnonzero(is_missing), np.flatnonzero(is_reliable), line[is_reliable])
            is_missing[:] = False
    return filled, still_missing


class Interpolation(Reconstructor):
    """Straight lines between reliable cells, along one axis and then along the other for what is left."""

    name = "interpolation"

    axis: Axis = "time"

    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        missing = ~mask.reliable()
        other_axis: Axis = "frequency" if self.axis == "time" else "time"
        filled, still_missing = interpolated(utterance.log_mel, missing, self.axis)
        filled, _ = interpolated(filled, still_missing, other_axis)
        return within_mask(filled, utterance.log_mel, missing, mask.bounded())
