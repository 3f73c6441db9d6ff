"""The network's shape, which training and use share.

It moves in steps of three frames. The live stage sees five steps ahead and remembers the past in running means.
The whole stage goes on from the live stage's trunk, and sees all of the passage.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

STEP_FRAMES = 3
POOL_CHANNELS = 64
POOL_LEAST_WEIGHT = 0.5  # keeps a mean of next to nothing near zero
RESULTS = ("tuned", "neutral")  # for the acoustic model that it trained against, and for any other
GATES = 3  # numbers that a head gives for each cell

# Stored weights depend on these.
GAIN_SCALE = 0.3
OFFSET_SCALE = 2
NEUTRAL_PIVOT_NATS = 3  # under the level: the neutral gain leaves a cell there as it is


class BlockShape(NamedTuple):
    offsets: tuple[int, int, int]  # of its taps, in steps
    memory_steps: float = 0.0  # of its mean over time; 0: it has none; infinite: over the whole passage


STAGES = {
    "live": (
        BlockShape((-1, 0, 1)),
        BlockShape((-2, 0, 1), 80.0),
        BlockShape((-4, -2, 0)),
        BlockShape((-1, 0, 1), 25.0),
        BlockShape((-8, -4, 0)),
        BlockShape((-3, 0, 1), 80.0),
        BlockShape((-1, 0, 1)),
    ),
    "whole": (
        BlockShape((-2, 0, 2), float("inf")),
        BlockShape((-7, 0, 7)),
        BlockShape((-3, 0, 3), float("inf")),
        BlockShape((-1, 0, 1)),
    ),
}
LOOKAHEAD_STEPS = sum(block.offsets[2] for block in STAGES["live"])
LOOKAHEAD_FRAMES = STEP_FRAMES * LOOKAHEAD_STEPS + STEP_FRAMES - 1  # a step's first frame waits for its last


def split_gates(gates: Any) -> tuple[Any, Any, Any]:
    """Takes a head's (…, frames, GATES, bands) in numpy or PyTorch. Returns two gains, and an offset in nats."""
    return GAIN_SCALE * gates[..., 0, :], GAIN_SCALE * gates[..., 1, :], OFFSET_SCALE * gates[..., 2, :]


def tuned_result(gates: Any, centred: Any, removal: Any) -> Any:
    """Log powers as the recognizer wants them after its noise removal and its mean removal."""
    centred_gain, removal_gain, offset = split_gates(gates)
    return (1 + centred_gain) * centred + (1 + removal_gain) * removal + offset


def neutral_change(gates: Any, levelled: Any, removal: Any) -> Any:
    """What to add to the observed log powers to get the clean ones."""
    levelled_gain, removal_gain, offset = split_gates(gates)
    return levelled_gain * (levelled + NEUTRAL_PIVOT_NATS) + removal_gain * removal + offset


def stage_shapes(
    stage: str, blocks: Sequence[BlockShape], width: int, entries: dict[str, int], heads: dict[str, int]
) -> dict[str, tuple[int, ...]]:
    """The shape of every array of a stage. `entries` and `heads` have the sizes of its inputs and of its outputs."""
    hidden = width * 12 // 7  # 384 at the default width
    taps: dict[str, tuple[int, ...]] = {}
    matrices = {f"{stage}.{name}": (size, width) for name, size in entries.items()}
    for number, block in enumerate(blocks):
        name = f"{stage}.{number}"
        taps[f"{name}.taps"] = (len(block.offsets), hidden)
        matrices[f"{name}.expand"] = (width, hidden)
        matrices[f"{name}.reduce"] = (hidden, width)
        if block.memory_steps:
            matrices[f"{name}.gather"] = (width, 2 * POOL_CHANNELS)  # values, and their gates
            matrices[f"{name}.scatter"] = (POOL_CHANNELS, width)
    for name, size in heads.items():
        if size:
            matrices[f"{stage}.head.{name}"] = (width, size)
    biases = {f"{name}.bias": (outputs,) for name, (_, outputs) in matrices.items()}
    return taps | matrices | biases
