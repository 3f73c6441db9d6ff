"""The training loop: seeded step by step, so that a resumed run ends where an unbroken one would."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch

from melmend import ConfigError, Model
from melmend_plugins.network.small.shape import STEP_FRAMES
from melmend_plugins.network.training.damage import PairSource
from melmend_plugins.network.training.forward import Weights
from melmend_plugins.network.training.material import Material
from melmend_plugins.network.training.objective import Objective, Outcome, has_fast_bfloat16
from melmend_plugins.network.training.optimiser import Optimiser
from melmend_plugins.network.training.options import TrainingOptions

WARM_UP_STEPS = 60
COOLING_SHARE = 0.6  # of the steps, the last ones, over which the learning rate falls to zero
MAX_SPECTRAL_ONLY_ONE_IN = 10
MAX_GRADIENT_NORM = 4.0
HELD_OUT_FRAMES = 60_000
HELD_OUT_SCORED_FRAME = 1  # of each step
CHECKPOINT_STEPS = 250


class Course(Protocol):
    """What the loop needs from one kind of network."""

    spectral_only_steps: int  # a new network takes so many before the recognizer's loss counts

    def initial_weights(self, rng: np.random.Generator) -> dict[str, np.ndarray]: ...

    def fresh_batch(self, source: PairSource, rng: np.random.Generator) -> Any: ...

    def batches(self, first_step: int) -> Iterator[tuple[int, Any]]: ...

    def outcome(self, weights: Weights, batch: Any) -> Outcome: ...


class _HeldOut:
    """Fixed batches from each held-out source."""

    def __init__(
        self,
        options: TrainingOptions,
        material: Material,
        course: Course,
        objective: Objective,
        rng: np.random.Generator,
    ) -> None:
        self._course = course
        self._objective = objective
        self._sequence_share = options.sequence_share
        count = min(HELD_OUT_FRAMES // options.batch_frames + 1, options.steps)
        self._batches = {}
        for kind, source in material.held_sources.items():
            self._batches[kind] = [course.fresh_batch(source, rng) for _ in range(count)]

    def _mean_terms(self, weights: Weights, batches: list[Any]) -> dict[str, torch.Tensor]:
        values: dict[str, list[torch.Tensor]] = {}
        for batch in batches:
            outcome = self._course.outcome(weights, batch)
            terms = self._objective.terms(outcome, batch, HELD_OUT_SCORED_FRAME, self._sequence_share)
            for name, term in terms.items():
                values.setdefault(name, []).append(term.detach())
        return {name: torch.stack(terms).mean() for name, terms in values.items()}

    def evaluate(self, weights: Weights) -> tuple[float, str]:
        """Returns the total loss, and its terms as text."""
        loss = 0.0
        reports = []
        for kind, batches in self._batches.items():
            terms = self._mean_terms(weights, batches)
            loss += float(self._objective.total(terms))
            figures = ", ".join(f"{name} {term:.3f}" for name, term in terms.items())
            reports.append(f"{kind}: {figures}")
        return loss, "; ".join(reports)


def _learning_rate(options: TrainingOptions, step: int) -> float:
    warming = (step + 1) / WARM_UP_STEPS
    cooling = (1 - step / options.steps) / COOLING_SHARE
    return options.learning_rate * min(warming, 1, cooling)


def _starting_weights(course: Course, start: Model | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Those of `start`, and random ones for the arrays that it lacks."""
    weights = course.initial_weights(rng)
    if start is None:
        return weights
    for name in weights.keys() & start.arrays:
        if start[name].shape != weights[name].shape:
            raise ConfigError(f"start_from: its {name} has the shape {start[name].shape}; set `width` to that model's")
        weights[name] = start[name].astype(np.float32)
    return weights


def _save_checkpoint(state: dict[str, Any], path: Path) -> None:
    unfinished = path.with_suffix(".unfinished")
    torch.save(state, unfinished)
    unfinished.replace(path)


def train(options: TrainingOptions, material: Material, course: Course, start: Model | None) -> dict[str, np.ndarray]:
    """Returns the weights of the checkpoint with the lowest held-out loss."""
    report = material.data.report
    rng = np.random.default_rng(material.data.seed)
    loss_weights = {"spectral": options.spectral_weight, "recognizer": options.recognizer_weight}
    objective = Objective(material.data.profile, loss_weights, material.recognizer_loss)
    held_out = _HeldOut(options, material, course, objective, rng)

    checkpoint = material.folder / "checkpoint.pt"
    state: dict[str, Any] = {"step": 0, "weights": _starting_weights(course, start, rng), "best_loss": np.inf}
    if checkpoint.exists():
        state = torch.load(checkpoint)
    weights = {name: torch.as_tensor(value).requires_grad_() for name, value in state["weights"].items()}
    optimiser = Optimiser(weights, torch.bfloat16 if has_fast_bfloat16() else torch.float32)
    if state["step"]:
        optimiser.restore(state["optimiser"])
        report(f"resuming at step {state['step']}")
    elif start:
        _, figures = held_out.evaluate(weights)
        report(f"before the first step, held out, {figures}")

    spectral_only_steps = 0 if start else min(course.spectral_only_steps, options.steps // MAX_SPECTRAL_ONLY_ONE_IN)
    started_s = time.monotonic()
    for step, batch in course.batches(state["step"]):
        scored_frame = step % STEP_FRAMES if step >= spectral_only_steps else None
        sequence_share = options.sequence_share if step >= options.sequence_from_step else 0
        outcome = course.outcome(weights, batch)
        terms = objective.terms(outcome, batch, scored_frame, sequence_share)
        objective.total(terms).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), MAX_GRADIENT_NORM, error_if_nonfinite=True)
        optimiser.step(_learning_rate(options, step))

        steps_done = step + 1
        if steps_done % CHECKPOINT_STEPS == 0 or steps_done == options.steps:
            snapshot = {name: value.detach().clone() for name, value in weights.items()}
            loss, figures = held_out.evaluate(weights)
            if loss < state["best_loss"]:
                state |= {"best_loss": loss, "best": snapshot}
            state |= {"step": steps_done, "weights": snapshot, "optimiser": optimiser.state()}
            _save_checkpoint(state, checkpoint)
            minutes = (time.monotonic() - started_s) / 60
            report(f"step {steps_done}/{options.steps}, {minutes:.1f} min, held out, {figures}")

    # The heads that tell phones only help the training.
    return {name: value.numpy().astype(np.float16) for name, value in state["best"].items() if "phones" not in name}
