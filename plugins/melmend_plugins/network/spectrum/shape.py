"""The spectrum network's shape, and its last steps. Training and use share both.

It moves frame by frame, and gives two things for each bin: a gain on the recording, and how much to fill in.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from melmend_plugins.network.small.shape import BlockShape, stage_shapes

STAGE = "spectrum"
BINS = 257
TOP_HZ = 8000.0
BLOCKS = (
    BlockShape((-1, 0, 1)),
    BlockShape((-2, 0, 2), memory_steps=150.0),
    BlockShape((-1, 0, 1)),
    BlockShape((-6, -3, 0)),
)
LOOKAHEAD_FRAMES = sum(block.offsets[2] for block in BLOCKS)
KNOTS = 40  # the controls are smooth over frequency, so the network gives them at these points alone
KNOTS_HZ = 700 * np.expm1(np.linspace(0, np.log1p(TOP_HZ / 700), KNOTS))

# Where training starts, with all controls at zero. The bundled weights hold only for these values.
GAIN_BIAS = 1.5
DETAIL_WEIGHT = 0.3
STEADY_WEIGHT = -0.3
CHANGE_WEIGHT = 0.7
CONTROL_SCALE = 0.3
FILL_CHANGE_WEIGHT = 0.6
SHUT_LOGIT = 4  # boost and fill start nearly shut
MOST_BOOST = 8
MOST_FILL = 2


class Evidence(NamedTuple):
    """What is known of each bin, in nats: numpy arrays or tensors of (…, frames, bins)."""

    detail: Any  # how far the bin stands out from its band
    steady_detail: Any  # how far it has done so while there was noise
    change: Any  # what the repair added to its band


class Controls(NamedTuple):
    """The network's smooth outputs, each (…, frames, bins). With all at zero, the bands are followed plainly."""

    detail_weight: Any
    steady_weight: Any
    change_weight: Any
    boost: Any
    fill: Any


def to_bins(points_hz: np.ndarray) -> np.ndarray:
    """(points, bins): the matrix that joins values at those frequencies by straight lines."""
    bins_hz = np.linspace(0, TOP_HZ, BINS)
    return np.array([np.interp(bins_hz, points_hz, point) for point in np.eye(len(points_hz))], np.float32)


def array_shapes(bands: int, width: int) -> dict[str, tuple[int, ...]]:
    heads = {"bins": BINS, "knots": len(Controls._fields) * KNOTS}
    return stage_shapes(STAGE, BLOCKS, width, {"enter": BINS + 2 * bands + 1}, heads)


def gain_and_fill(
    bin_logits: Any, controls: Controls, evidence: Evidence, sigmoid: Callable[[Any], Any]
) -> tuple[Any, Any]:
    """The gain on each bin, and the source's amplitude in it as a share of the repaired level."""
    logits = GAIN_BIAS + bin_logits
    logits = logits + (DETAIL_WEIGHT + CONTROL_SCALE * controls.detail_weight) * evidence.detail
    logits = logits + (STEADY_WEIGHT + CONTROL_SCALE * controls.steady_weight) * evidence.steady_detail
    logits = logits + (CHANGE_WEIGHT + CONTROL_SCALE * controls.change_weight) * evidence.change
    boost = 1 + MOST_BOOST * sigmoid(controls.boost - SHUT_LOGIT)
    fill = MOST_FILL * sigmoid(controls.fill + FILL_CHANGE_WEIGHT * evidence.change - SHUT_LOGIT)
    return sigmoid(logits) * boost, fill
