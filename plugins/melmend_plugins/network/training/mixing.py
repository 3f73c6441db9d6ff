"""`mixing.c` as an operator that PyTorch can differentiate and compile. `by_x` is the gradient by x."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from melmend import kernel

_SOURCE = Path(__file__).with_suffix(".c")
_mix = kernel(_SOURCE, "mix")
_mix_gradient = kernel(_SOURCE, "mix_gradient")


def _bytes(x: torch.Tensor) -> np.ndarray:
    """As (all steps, bytes), since numpy has no bfloat16."""
    as_bytes = x.detach().contiguous().view(torch.uint8)
    return as_bytes.flatten(0, -2).numpy()


def _sources(example: torch.Tensor, offsets: list[int]) -> np.ndarray:
    """(all steps, taps): the step that each tap reads, or −1 where that would lie outside its own example."""
    rows, steps = example.shape
    owners = (example.numpy() + steps * np.arange(rows)[:, None]).ravel()  # differs from one row to the next
    sources = np.arange(len(owners))[:, None] + offsets
    clamped = sources.clip(0, len(owners) - 1)
    is_inside = (sources == clamped) & (owners[clamped] == owners[:, None])
    return np.where(is_inside, sources, -1)


def _operands(x: torch.Tensor, taps: torch.Tensor, example: torch.Tensor, offsets: list[int]) -> dict:
    return {
        "x": _bytes(x),
        "taps": taps.detach().numpy(),
        "sources": _sources(example, offsets),
        "is_short": x.dtype == torch.bfloat16,
    }


@torch.library.custom_op("melmend::mix", mutates_args=())
def mixed_over_time(x: torch.Tensor, taps: torch.Tensor, example: torch.Tensor, offsets: list[int]) -> torch.Tensor:
    y = x.new_empty(x.shape)
    _mix(**_operands(x, taps, example, offsets), y=_bytes(y))
    return y


@torch.library.custom_op("melmend::mix_gradient", mutates_args=())
def _gradients(
    x: torch.Tensor, taps: torch.Tensor, example: torch.Tensor, offsets: list[int], y: torch.Tensor, by_y: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    by_x = torch.zeros(x.shape)
    by_taps = torch.zeros(taps.shape)
    _mix_gradient(
        **_operands(x, taps, example, offsets),
        y=_bytes(y),
        by_y=_bytes(by_y),
        by_x=by_x.flatten(0, -2).numpy(),
        by_taps=by_taps.numpy(),
    )
    return by_x.to(x.dtype), by_taps


def _remember(ctx: Any, inputs: tuple, output: torch.Tensor) -> None:
    x, taps, example, offsets = inputs
    ctx.save_for_backward(x, taps, example, output)
    ctx.offsets = offsets


def _backward(ctx: Any, by_y: torch.Tensor) -> tuple:
    x, taps, example, y = ctx.saved_tensors
    by_x, by_taps = _gradients(x, taps, example, ctx.offsets, y, by_y)
    return by_x, by_taps, None, None


# The compiler needs only the shapes of the results.
mixed_over_time.register_fake(lambda x, *_: x.new_empty(x.shape))
_gradients.register_fake(lambda x, taps, *_: (x.new_empty(x.shape), taps.new_empty(taps.shape)))
mixed_over_time.register_autograd(_backward, setup_context=_remember)
