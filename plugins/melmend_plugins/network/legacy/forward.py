"""A thin encoder and decoder at the frame rate, round a trunk at half that rate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from melmend_plugins.network.legacy.inputs import Inputs
from melmend_plugins.network.small.harmonics import feature_count
from melmend_plugins.network.small.inputs import summary_count
from melmend_plugins.network.small.layers import mixed_over_time, normalised

EDGE_WIDTH = 96
DILATIONS = (1, 2, 4, 8, 16, 1, 3)
POOLED_BLOCKS = (2, 5)  # these also hear the whole utterance
HEADS = 6

# The stored weights were trained with these.
RAW_SCALE = 0.4
SKIP_SCALE = 0.5
GATE_SCALE = 0.3
UTTERANCE_HEAD_SCALE = 3

Weights = Mapping[str, np.ndarray]


class Outputs(NamedTuple):
    repaired: np.ndarray  # (frames, bands): log powers after the profile's noise removal, band means removed
    shape: np.ndarray  # (1, bands): their band means, under the input's level
    reliable_logit: np.ndarray  # (frames, bands)
    erased_logit: np.ndarray  # (1, bands)


def legacy_shapes(bands: int, width: int, hidden: int) -> dict[str, tuple[int, ...]]:
    """The shape of every array in a model."""
    matrices = {
        "encode": (6 * bands, EDGE_WIDTH),  # two spectrograms, three frames of each
        "summary": (summary_count(bands), EDGE_WIDTH),
        "enter": (2 * EDGE_WIDTH + feature_count(bands) + 1, width),
        "enter_summary": (EDGE_WIDTH, width),
        "leave": (width, 2 * EDGE_WIDTH),
        "smooth": (3 * EDGE_WIDTH, EDGE_WIDTH),
        "heads": (EDGE_WIDTH, HEADS * bands),
    }
    shapes: dict[str, tuple[int, ...]] = {}
    for block in range(len(DILATIONS)):
        shapes[f"taps{block}"] = (3, hidden)
        matrices[f"expand{block}"] = (width, hidden)
        matrices[f"reduce{block}"] = (hidden, width)
        if block in POOLED_BLOCKS:
            matrices[f"pool{block}"] = (width, width)
    for name, (inputs, outputs) in matrices.items():
        shapes[name] = (inputs, outputs)
        shapes[f"{name}_bias"] = (outputs,)
    return shapes


def _dense(weights: Weights, name: str, x: np.ndarray) -> np.ndarray:
    return x @ weights[name] + weights[f"{name}_bias"]


def _relu(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0)


def _with_neighbours(x: np.ndarray) -> np.ndarray:
    """Each frame beside the one before it and the one after it."""
    padded = np.pad(x, ((1, 1), (0, 0)))
    return np.concatenate([x, padded[:-2], padded[2:]], axis=1)


def _time_mean(x: np.ndarray) -> np.ndarray:
    return x.mean(axis=0, keepdims=True)


def _encode(weights: Weights, inputs: Inputs) -> np.ndarray:
    """(frames, EDGE_WIDTH), with the last frame repeated if that makes their count even."""
    cells = np.concatenate([RAW_SCALE * inputs.raw, inputs.unaided - inputs.raw], axis=1)
    cells = np.pad(cells, ((0, len(cells) % 2), (0, 0)), mode="edge")
    return _dense(weights, "encode", _with_neighbours(cells))


def _trunk(weights: Weights, encoded: np.ndarray, inputs: Inputs) -> np.ndarray:
    """(pairs of frames, width)."""
    pairs = np.concatenate([encoded.reshape(-1, 2 * EDGE_WIDTH), inputs.harmonics], axis=1)
    summary = _relu(_dense(weights, "summary", inputs.summary))
    trunk = _dense(weights, "enter", pairs) + _dense(weights, "enter_summary", summary)
    for block, lag in enumerate(DILATIONS):
        x = normalised(trunk)
        if block in POOLED_BLOCKS:
            x = x + _dense(weights, f"pool{block}", _time_mean(x))
        hidden = np.pad(_dense(weights, f"expand{block}", x), ((lag, lag), (0, 0)))
        mixed = mixed_over_time(hidden, weights[f"taps{block}"], (-lag, 0, lag))
        trunk = trunk + _dense(weights, f"reduce{block}", mixed)
    return trunk


def _decode(weights: Weights, trunk: np.ndarray, encoded: np.ndarray) -> np.ndarray:
    decoded = _dense(weights, "leave", normalised(trunk)).reshape(-1, EDGE_WIDTH) + SKIP_SCALE * encoded
    return decoded + _relu(_dense(weights, "smooth", _with_neighbours(decoded)))


def forward(weights: Weights, inputs: Inputs) -> Outputs:
    frames, bands = inputs.raw.shape
    encoded = _encode(weights, inputs)
    decoded = _decode(weights, _trunk(weights, encoded, inputs), encoded)
    heads = _dense(weights, "heads", decoded[:frames]).reshape(frames, HEADS, bands)
    unaided_gate, raw_gate, offset, shape_change, reliable, erased = heads.swapaxes(0, 1)

    repaired = (1 + GATE_SCALE * unaided_gate) * inputs.unaided + GATE_SCALE * raw_gate * inputs.raw + offset
    return Outputs(
        repaired=repaired - _time_mean(repaired),
        shape=inputs.shape + UTTERANCE_HEAD_SCALE * _time_mean(shape_change),
        reliable_logit=reliable,
        erased_logit=UTTERANCE_HEAD_SCALE * _time_mean(erased),
    )
