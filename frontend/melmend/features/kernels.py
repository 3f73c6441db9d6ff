"""The functions of kernels.c and float32_analysis.c."""

from pathlib import Path

import numpy as np

from melmend.base.native import kernel

_SOURCE = Path(__file__).with_suffix(".c")
_COLUMN_GROUP = 8  # `project` takes a matrix whose columns fill the widest vectors

plan_fourier = kernel(_SOURCE, "plan_fourier")
gaussian_noise = kernel(_SOURCE, "gaussian_noise")
analyse_frames = kernel(_SOURCE, "analyse")
analyse_float32 = kernel(_SOURCE.with_name("float32_analysis.c"), "analyse_float32")
remove_noise = kernel(_SOURCE, "remove_noise")
_remove_offset = kernel(_SOURCE, "remove_offset")
_project = kernel(_SOURCE, "project")


def float32_tables(points: int) -> dict[str, np.ndarray]:
    """The tables of `analyse_float32`, with the rounding errors that Kaldi's have."""
    angles = (2 * np.pi * np.arange(points // 2) / (points // 2)).astype(np.float32).astype(np.float64)
    cosines = np.cos(angles).astype(np.float32)
    sines = np.sin(angles).astype(np.float32)
    rotations = np.column_stack([cosines, -(sines + cosines), sines - cosines])

    # Each of these turns is the one before times the first, so their errors add up.
    step_angle = float(np.float32(-2 * np.pi / points))
    step_cosine = np.float32(np.cos(step_angle))
    step_sine = np.float32(np.sin(step_angle))
    turns = [(np.float32(1), np.float32(0))]
    for _ in range(points // 4):
        cosine, sine = turns[-1]
        turns.append((cosine * step_cosine - sine * step_sine, cosine * step_sine + sine * step_cosine))

    _, bit_reversed = plan_fourier(points=points)
    return {"rotations": rotations, "turns": np.array(turns, np.float32), "reversed": bit_reversed}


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
