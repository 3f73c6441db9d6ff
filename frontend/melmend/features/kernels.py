"""The functions of kernels.c and float32_analysis.c."""

from pathlib import Path

import numpy as np

from melmend.base.native import kernel

_SOURCE = Path(__file__).with_suffix(".c")
_FLOAT32_SOURCE = _SOURCE.with_name("float32_analysis.c")
_COLUMN_GROUP = 8  # `project` takes a matrix whose columns fill the widest vectors

plan_fourier = kernel(_SOURCE, "plan_fourier")
gaussian_noise = kernel(_SOURCE, "gaussian_noise")
analyse_frames = kernel(_SOURCE, "analyse")
remove_noise = kernel(_SOURCE, "remove_noise")
_remove_offset = kernel(_SOURCE, "remove_offset")
_project = kernel(_SOURCE, "project")
analyse_float32 = kernel(_FLOAT32_SOURCE, "analyse_float32")
_plan_float32 = kernel(_FLOAT32_SOURCE, "plan_float32")


def float32_tables(points: int) -> dict[str, np.ndarray]:
    """The arguments of `analyse_float32` that depend on the FFT's size alone."""
    rotations, turns = _plan_float32(points=points)
    if points.bit_count() == 1:
        _, places = plan_fourier(points=points)  # bit-reversed
    else:
        places = np.arange(points, dtype=np.int64)
    return {"rotations": rotations, "turns": turns, "places": places}


class Projection:
    """Multiplies rows by a matrix, with the same bits for a row in any chunk."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._inputs, self._outputs = matrix.shape
        padded = np.pad(matrix, ((0, 0), (0, -self._outputs % _COLUMN_GROUP)))
        self._matrix = np.ascontiguousarray(padded, np.float64).reshape(self._inputs, -1, _COLUMN_GROUP)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape[1:] != (self._inputs,):
            raise ValueError(f"expected (frames, {self._inputs}), not {rows.shape}")
        product = _project(x=np.ascontiguousarray(rows, np.float64), matrix=self._matrix)
        return product[:, : self._outputs]


class OffsetFilter:
    """A one-pole high-pass over consecutive blocks. `level` is the input before the first sample."""

    def __init__(self, pole: float, level: float = 0.0) -> None:
        self._pole = pole
        self._state = np.array([level, 0.0])

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        filtered = np.array(samples, np.float64)
        _remove_offset(x=filtered, pole=self._pole, state=self._state)
        return filtered
