"""Rows of a spectrogram together with their mask."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of some rows, such as log-mel frames. All three arrays are (rows, dimensions).

    A reliable cell equals its entry in `values`. A cell that is `missing` is unknown, unless it is also `bounded`:
    then it is known to lie under that entry. Indexing picks rows.
    """

    values: np.ndarray
    missing: np.ndarray
    bounded: np.ndarray

    def __getitem__(self, index: Any) -> "Evidence":
        return Evidence(self.values[index], self.missing[index], self.bounded[index])

    def for_kernels(self) -> dict[str, np.ndarray]:
        """Returns the three arrays by name, contiguous and of the types that a C kernel takes."""
        shape = self.values.shape
        return {
            "values": np.ascontiguousarray(self.values, np.float64),
            "missing": np.ascontiguousarray(np.broadcast_to(self.missing, shape), bool),
            "bounded": np.ascontiguousarray(np.broadcast_to(self.bounded, shape), bool),
        }

    def without_bounds(self) -> "Evidence":
        """Returns the same rows with nothing known of any missing cell."""
        return Evidence(self.values, self.missing, np.zeros_like(self.bounded))


def upper_bounds(evidence: Evidence) -> np.ndarray:
    """Each cell's upper bound, which is infinite unless the cell is bounded."""
    return np.where(evidence.bounded, evidence.values, np.inf)


def within_mask(estimates: np.ndarray, observed: np.ndarray, missing: np.ndarray, bounded: np.ndarray) -> np.ndarray:
    """Takes the estimates of the missing cells. Bounded cells are kept from exceeding the observation."""
    is_too_high = bounded & (estimates > observed)
    return np.where(missing & ~is_too_high, estimates, observed)
