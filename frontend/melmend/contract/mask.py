"""Which cells of a spectrogram can be trusted."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Mask:
    """How far each cell can be trusted, and why not.

    An unreliable cell is *bounded* if noise covers it, so that the observation is an upper limit,
    and *erased* if it lies outside the channel, so that the observation says nothing.
    """

    reliability: np.ndarray  # (frames, bands), from 0 to 1
    erased: np.ndarray  # (frames, bands), bool

    @classmethod
    def from_noise(cls, reliability: np.ndarray) -> "Mask":
        """What is not reliable is bounded."""
        return cls(np.asarray(reliability, np.float64), np.zeros(np.shape(reliability), bool))

    @classmethod
    def from_erased(cls, erased: np.ndarray, frames: int) -> "Mask":
        """`erased` is (bands,) or (frames, bands); the rest is reliable."""
        cells = np.broadcast_to(erased, (frames, erased.shape[-1])).astype(bool)
        return cls(1.0 - cells, cells)

    def reliable(self, threshold: float = 0.5) -> np.ndarray:
        return (self.reliability >= threshold) & ~self.erased

    def bounded(self, threshold: float = 0.5) -> np.ndarray:
        return (self.reliability < threshold) & ~self.erased

    def union(self, other: "Mask") -> "Mask":
        """Missing wherever either is."""
        return Mask(np.minimum(self.reliability, other.reliability), self.erased | other.erased)
