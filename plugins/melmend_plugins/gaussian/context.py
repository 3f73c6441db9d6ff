"""Frames side by side with their neighbours."""

import numpy as np


def stacked(frames: np.ndarray, reach: int) -> np.ndarray:
    """Joins each frame with `reach` frames on both sides, earliest first. The end frames are repeated as needed.

    It takes (frames, bands) and returns (frames, (2·reach + 1)·bands).
    """
    neighbours = np.arange(len(frames))[:, None] + np.arange(-reach, reach + 1)
    neighbours = neighbours.clip(0, len(frames) - 1)
    return frames[neighbours].reshape(len(frames), -1)
