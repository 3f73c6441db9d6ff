"""The network's layers for numpy. A row's result does not depend on the rows that come with it."""

from pathlib import Path

import numpy as np

from melmend import kernel
from melmend_plugins.network.small.shape import POOL_CHANNELS, POOL_LEAST_WEIGHT, BlockShape

# As in layers.c.
PANEL = 32
LENGTH = 32767

CACHE_LINE_BYTES = 64
MIN_SCALE = 1e-15

_SOURCE = Path(__file__).with_suffix(".c")
_dense = kernel(_SOURCE, "dense")
_block = kernel(_SOURCE, "block")
_normalise = kernel(_SOURCE, "normalise")
_mix_over_time = kernel(_SOURCE, "mix_over_time")
_running_mean = kernel(_SOURCE, "running_mean")


def _aligned_copy(values: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, since a load across two lines costs double."""
    room = np.empty(len(values) + CACHE_LINE_BYTES, values.dtype)
    bytes_to_next_line = -room.ctypes.data % CACHE_LINE_BYTES
    start = bytes_to_next_line // values.itemsize
    copy = room[start : start + len(values)]
    copy[:] = values
    return copy


def _packed(weights: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """The `cells` of a Layer in layers.c."""
    inputs, outputs = weights.shape
    spare_columns = -outputs % PANEL
    weights = np.pad(weights.astype(np.float32), ((0, inputs % 2), (0, spare_columns)))
    biases = np.pad(bias, (0, spare_columns)).astype(np.float32)
    scales = np.linalg.norm(weights, axis=0) / LENGTH + np.float32(MIN_SCALE)
    quantised = np.rint(weights / scales).astype(np.int16)
    # From (pairs of inputs, 2, panels, PANEL) to (panels, pairs of inputs, PANEL, 2).
    panels = quantised.reshape(len(weights) // 2, 2, -1, PANEL).transpose(2, 0, 3, 1)
    cells = np.frombuffer(biases.tobytes() + scales.tobytes() + panels.tobytes(), np.int32)
    return _aligned_copy(cells).reshape(-1, len(biases))


class Dense:
    """x W + bias, multiplied in int16. An output's error is about 1e-5 of its row's length times its column's."""

    def __init__(self, weights: np.ndarray, bias: np.ndarray | None = None) -> None:
        self.inputs, self.outputs = weights.shape
        self.packed = _packed(weights, np.zeros(self.outputs) if bias is None else bias)

    def __call__(self, x: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
        """With `onto`, the result is added to that in place."""
        y = np.empty((len(x), self.outputs), np.float32) if onto is None else onto
        if x.shape[1] != self.inputs or y.shape[1] != self.outputs:
            raise ValueError(f"a layer of {self.inputs} by {self.outputs} was given {x.shape[1]} by {y.shape[1]}")
        _dense(x=np.ascontiguousarray(x, np.float32), y=y, layer=self.packed, add=onto is not None)
        return y


class Block:
    """A residual block on one stream. It answers for the rows whose taps have all arrived."""

    def __init__(self, expand: Dense, reduce: Dense, pool: list[Dense], taps: np.ndarray, shape: BlockShape) -> None:
        """`pool` holds the layers that gather and scatter its mean over time, or nothing if it has none."""
        earliest, middle, self._ahead = shape.offsets
        behind = -earliest
        self._waiting = np.zeros((0, expand.inputs), np.float32)
        self._run = _block.given(
            taps=taps,
            expand=expand.packed,
            reduce=reduce.packed,
            gather=pool[0].packed if pool else None,
            scatter=pool[1].packed if pool else None,
            past=np.zeros((behind + self._ahead) * expand.outputs + 2 * POOL_CHANNELS, np.float32),
            behind=behind,
            middle=middle,
            ahead=self._ahead,
            decay=1 - 1 / shape.memory_steps if pool else 0,
            least=POOL_LEAST_WEIGHT,
        )

    def __call__(self, trunk: np.ndarray, last: bool) -> np.ndarray:
        """`trunk` is used up: it may be changed in place."""
        rows = np.concatenate([self._waiting, trunk]) if len(self._waiting) else trunk
        done = len(rows) if last else max(0, len(rows) - self._ahead)
        self._run(trunk=rows, waiting=len(self._waiting), done=done)
        self._waiting = rows[done:]
        return rows[:done]


def normalised(x: np.ndarray) -> np.ndarray:
    """Each row at unit mean square."""
    return _normalise(x=x)


def mixed_over_time(x: np.ndarray, taps: np.ndarray, offsets: tuple[int, int, int]) -> np.ndarray:
    """Three taps for each channel, rectified, wherever all three fall inside `x`."""
    earliest, middle, latest = offsets
    behind = middle - earliest
    ahead = latest - middle
    return _mix_over_time(taps=taps, x=x, rows=len(x) - behind - ahead, behind=behind, ahead=ahead)


class RunningMean:
    """Each column's weighted mean so far, with a memory of that many rows."""

    def __init__(self, memory_rows: float) -> None:
        self._decay = 1 - 1 / memory_rows
        self._sums: np.ndarray | None = None

    def __call__(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self._sums is None:
            self._sums = np.zeros((2, x.shape[1]), np.float32)
        x = np.ascontiguousarray(x, np.float32)
        return _running_mean(x=x, weights=weights, decay=self._decay, least=0.0, sums=self._sums)
