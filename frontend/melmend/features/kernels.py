"""The functions of kernels.c."""

from pathlib import Path

import numpy as np

from melmend.base.native import kernel

_SOURCE = Path(__file__).with_suffix(".c")
plan_fourier = kernel(_SOURCE, "plan_fourier", "int f8 i8")
analyse_frames = kernel(_SOURCE, "analyse", "f4 f8 int int int f8 f8 u1 int int int int real real f8 f8 i8 int f8 i8")
remove_noise = kernel(_SOURCE, "remove_noise", "f8 int int f8")
_remove_offset = kernel(_SOURCE, "remove_offset", "f8 int real f8")
_project = kernel(_SOURCE, "project", "f8 int int f8 int f8")


class Projection:
    """Times a matrix, with the same bits for a row in any chunk."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._outputs = matrix.shape[1]
        self._padded = np.ascontiguousarray(np.pad(matrix, ((0, 0), (0, -self._outputs % 8))), np.float64)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        inputs, stride = self._padded.shape
        if rows.shape[1:] != (inputs,):
            raise ValueError(f"expected (frames, {inputs}), not {rows.shape}")
        product = np.empty((len(rows), stride))
        _project(np.ascontiguousarray(rows, np.float64), len(rows), inputs, self._padded, stride, product)
        return product[:, : self._outputs]


class OffsetFilter:
    """A one-pole high-pass over consecutive blocks. `level` is the input before the first sample."""

    def __init__(self, pole: float, level: float = 0.0) -> None:
        self._pole, self._state = pole, np.array([level, 0.0])

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        filtered = np.array(samples, np.float64)
        _remove_offset(filtered, len(filtered), self._pole, self._state)
        return filtered
