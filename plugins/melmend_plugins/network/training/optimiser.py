"""Muon (Jordan et al. 2024) for the hidden matrices, Adam for the rest.

PyTorch's own Muon always iterates in bfloat16, which many processors only emulate.
"""

from collections.abc import Mapping

import torch

MOMENTUM = 0.93
WEIGHT_DECAY = 0.05
ADAM_BETAS = (0.9, 0.98)
ADAM_STEP_RMS = 0.2  # Muon's steps are scaled to be as large, so one learning rate serves both
NEWTON_SCHULZ_COEFFICIENTS = (3.4445, -4.7750, 2.0315)
NEWTON_SCHULZ_STEPS = 4
MIN_NORM = 1e-12


def _orthogonalised(matrix: torch.Tensor, precision: torch.dtype) -> torch.Tensor:
    """Brings the singular values near 1, by repeating x ← a·x + (b·G + c·G²)·x with G = x·xᵀ."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T, precision).T
    a, b, c = NEWTON_SCHULZ_COEFFICIENTS
    x = (matrix / (matrix.norm() + MIN_NORM)).to(precision).contiguous()
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = x @ x.T
        polynomial = torch.addmm(gram, gram, gram, beta=b, alpha=c)
        x = torch.addmm(x, polynomial, x, beta=a)
    return x


class Optimiser:
    def __init__(self, weights: Mapping[str, torch.Tensor], precision: torch.dtype) -> None:
        self._precision = precision
        self._matrices = []
        others = []
        for name, weight in weights.items():
            if weight.ndim == 2 and "taps" not in name and "head" not in name:
                self._matrices.append(weight)
            else:
                others.append(weight)
        self._velocities = [torch.zeros_like(matrix) for matrix in self._matrices]
        self._adam = torch.optim.Adam(others, betas=ADAM_BETAS, foreach=True)

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        for matrix, velocity in zip(self._matrices, self._velocities, strict=True):
            assert matrix.grad is not None
            velocity.lerp_(matrix.grad, 1 - MOMENTUM)
            nesterov_direction = matrix.grad.lerp(velocity, MOMENTUM)
            update = _orthogonalised(nesterov_direction, self._precision)
            matrix.mul_(1 - learning_rate * WEIGHT_DECAY)
            matrix.add_(update, alpha=-learning_rate * ADAM_STEP_RMS * max(matrix.shape) ** 0.5)
            matrix.grad = None
        self._adam.param_groups[0]["lr"] = learning_rate
        self._adam.step()
        self._adam.zero_grad()

    def state(self) -> dict:
        return {"velocities": self._velocities, "adam": self._adam.state_dict()}

    def restore(self, state: dict) -> None:
        self._velocities = state["velocities"]
        self._adam.load_state_dict(state["adam"])
