"""Which cells of a spectrogram can be trusted."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Mask:
    """How far each cell of a log-mel spectrogram can be trusted. Both arrays are (frames, bands).

    `reliability` runs from 0 to 1, and `erased` is boolean.
    An unreliable cell is *bounded* if noise covers it, so that the observation is an upper limit,
    and *erased* if it lies outside the channel, so that the observation says nothing.
    """

    reliability: np.ndarray
    erased: np.ndarray

    @classmethod
    def from_noise(cls, reliability: np.ndarray) -> "Mask":
        """Returns a mask with this (frames, bands) reliability, in which every unreliable cell is bounded."""
        return cls(np.asarray(reliability, np.float64), np.zeros(np.shape(reliability), bool))

    @classmethod
    def from_erased(cls, erased: np.ndarray, frames: int) -> "Mask":
        """Returns a mask in which every cell is erased or else reliable. `erased` is (bands,) or (frames, bands)."""
        cells = np.broadcast_to(erased, (frames, erased.shape[-1])).astype(bool)
        return cls(1.0 - cells, cells)

    def reliable(self, threshold: float = 0.5) -> np.ndarray:
        """Returns which cells have a reliability of at least `threshold`, and are not erased."""
        return (self.reliability >= threshold) & ~self.erased

    def bounded(self, threshold: float = 0.5) -> np.ndarray:
        """Returns which cells have a reliability under `threshold`, and are not erased."""
        return (self.reliability < threshold) & ~self.erased

    def union(self, other: "Mask") -> "Mask":
        """Returns a mask that distrusts each cell as much as the more distrustful of the two does."""
        return Mask(np.minimum(self.reliability, other.reliability), self.erased | other.erased)
