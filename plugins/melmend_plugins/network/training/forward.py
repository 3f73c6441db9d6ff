"""The networks' layers in PyTorch, over rows that hold several examples. `small/stages.py` is the same for use."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch

from melmend_plugins.network.small.shape import POOL_CHANNELS, POOL_LEAST_WEIGHT, BlockShape
from melmend_plugins.network.training.mixing import mixed_over_time

Weights = Mapping[str, torch.Tensor]

# A matrix starts with a deviation of its gain over the root of its inputs. Gains go by the last part of its name.
DEFAULT_GAINS = {"expand": 1.4, "reduce": 0.4, "scatter": 0.3}
HEAD_GAIN = 0.01  # so that an untrained network changes almost nothing
TAP_DEVIATION = 0.5
MIDDLE_TAP_MEAN = 0.5
NORM_EPSILON = 1e-5


def _initial_deviation(name: str, shape: tuple[int, ...], gains: Mapping[str, float]) -> float:
    part = name.rpartition(".")[2]
    if part == "bias":
        return 0
    if part == "taps":
        return TAP_DEVIATION
    gain = HEAD_GAIN if ".head." in name else gains.get(part, 1)
    return gain / np.sqrt(shape[0])


def random_weights(shapes: Mapping[str, tuple[int, ...]], gains: Mapping[str, float], rng: np.random.Generator) -> dict:
    """`gains` adds to DEFAULT_GAINS."""
    gains = DEFAULT_GAINS | dict(gains)
    weights = {}
    for name, shape in shapes.items():
        weights[name] = rng.normal(0, _initial_deviation(name, shape, gains), shape).astype(np.float32)
        if name.endswith(".taps"):
            weights[name][1] += MIDDLE_TAP_MEAN
    return weights


def dense(weights: Weights, name: str, x: torch.Tensor) -> torch.Tensor:
    y = x @ weights[name]
    return y + weights[f"{name}.bias"].to(y.dtype)


def _rms_normalised(x: torch.Tensor) -> torch.Tensor:
    return x * torch.rsqrt(x.square().mean(-1, keepdim=True) + NORM_EPSILON)


def example_membership(example: torch.Tensor, most_examples: int) -> torch.Tensor:
    """(rows, steps, examples): 1 where the step belongs to the example."""
    return (example[:, :, None] == torch.arange(most_examples)).float()


def _sums_over_time(x: torch.Tensor, example: torch.Tensor, memory_steps: float, most_examples: int) -> torch.Tensor:
    """For each step, the sum over its whole example, or with a finite memory over its fading past."""
    if memory_steps == float("inf"):
        membership = example_membership(example, most_examples)
        return membership @ (membership.mT @ x)
    steps = torch.arange(example.shape[1])
    ages = (steps[:, None] - steps).clamp(min=0)
    fading = ((1 - 1 / memory_steps) ** ages).tril()
    in_same_example = (example[:, :, None] == example[:, None, :]).float()
    return (in_same_example * fading) @ x


def _pooled(
    weights: Weights, block: str, x: torch.Tensor, example: torch.Tensor, memory_steps: float, most_examples: int
) -> torch.Tensor:
    """What a block hears of the other steps: a mean over time, weighted by gates."""
    values, gates = dense(weights, f"{block}.gather", x).split(POOL_CHANNELS, -1)
    gated = torch.cat([values * gates.sigmoid(), gates.sigmoid()], -1)
    sums = _sums_over_time(gated, example, memory_steps, most_examples)
    value_sums, gate_sums = sums.float().chunk(2, -1)
    return dense(weights, f"{block}.scatter", value_sums / (gate_sums + POOL_LEAST_WEIGHT))


def through_stage(
    weights: Weights,
    stage: str,
    blocks: Sequence[BlockShape],
    trunk: torch.Tensor,
    example: torch.Tensor,
    most_examples: int,
) -> tuple[torch.Tensor, dict[str, torch.Tensor]]:
    """Returns the trunk after the stage's blocks, and each head's output as (rows, steps, its size)."""
    for number, shape in enumerate(blocks):
        block = f"{stage}.{number}"
        x = _rms_normalised(trunk)
        if shape.memory_steps:
            x = x + _pooled(weights, block, x, example, shape.memory_steps, most_examples)
        expanded = dense(weights, f"{block}.expand", x)
        hidden = mixed_over_time(expanded, weights[f"{block}.taps"], example, list(shape.offsets))
        trunk = trunk + dense(weights, f"{block}.reduce", hidden)

    trunk = _rms_normalised(trunk)
    prefix = f"{stage}.head."
    heads = {}
    for name in weights:
        if name.startswith(prefix) and not name.endswith(".bias"):
            heads[name.removeprefix(prefix)] = dense(weights, name, trunk).float()
    return trunk, heads
