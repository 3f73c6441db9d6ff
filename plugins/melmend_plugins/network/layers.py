"""The network's layers for numpy. A row's result does not depend on the rows that come with it."""

from pathlib import Path

import numpy as np

from melmend import kernel

PANEL = 32
_SOURCE = Path(__file__).with_suffix(".c")
_dense = kernel(_SOURCE, "dense", "f4 int int f4 f4 f4 int int")
_normalise = kernel(_SOURCE, "normalise", "f4 int int f4")
_mix_over_time = kernel(_SOURCE, "mix_over_time", "f4 int int f4 int int f4")
_running_mean = kernel(_SOURCE, "running_mean", "f4 f4 int int real real f4 f4")


class Dense:
    def __init__(self, weights: np.ndarray, bias: np.ndarray | None = None) -> None:
        self.inputs, self.outputs = weights.shape
        padding = -self.outputs % PANEL
        panels = np.pad(weights, ((0, 0), (0, padding))).reshape(self.inputs, -1, PANEL).swapaxes(0, 1)
        self._panels = np.ascontiguousarray(panels, np.float32)
        self._bias = np.zeros(self.outputs + padding, np.float32)
        self._bias[: self.outputs] = 0 if bias is None else bias

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if x.shape[1] != self.inputs:
            raise ValueError(f"a layer of {self.inputs} inputs was given {x.shape[1]}")
        y = np.empty((len(x), len(self._bias)), np.float32)
        _dense(np.ascontiguousarray(x, np.float32), len(x), self.inputs, self._panels, self._bias, y, y.shape[1], 0)
        return y if y.shape[1] == self.outputs else np.ascontiguousarray(y[:, : self.outputs])


def normalised(x: np.ndarray) -> np.ndarray:
    y = np.empty(x.shape, np.float32)
    _normalise(x, *x.shape, y)
    return y


def mixed_over_time(x: np.ndarray, taps: np.ndarray, offsets: tuple[int, int, int]) -> np.ndarray:
    """Three taps for each channel, rectified, wherever all three fall inside `x`."""
    if taps.shape != (3, x.shape[1]):
        raise ValueError(f"taps of shape {taps.shape} do not fit {x.shape[1]} channels")
    y = np.empty((max(0, len(x) - offsets[2] + offsets[0]), x.shape[1]), np.float32)
    _mix_over_time(x, *y.shape, taps, offsets[1] - offsets[0], offsets[2] - offsets[1], y)
    return y


class RunningMean:
    """Each column's weighted mean so far, with a memory of that many rows."""

    def __init__(self, memory_rows: float, least_weight: float = 0.0) -> None:
        self._decay, self._least_weight = 1 - 1 / memory_rows, least_weight
        self._sums: np.ndarray | None = None

    def __call__(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        x, y = np.ascontiguousarray(x, np.float32), np.empty(x.shape, np.float32)
        if self._sums is None:
            self._sums = np.zeros((2, x.shape[1]), np.float32)
        _running_mean(x, weights, *x.shape, self._decay, self._least_weight, self._sums, y)
        return y
