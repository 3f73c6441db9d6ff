"""The training loop: seeded step by step, so that a resumed run ends where an unbroken one would."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch

from melmend import ConfigError, Model, TrainingData, did_you_mean
from melmend_plugins.network.small.shape import STEP_FRAMES
from melmend_plugins.network.training.damage import PairSource
from melmend_plugins.network.training.forward import Weights
from melmend_plugins.network.training.labelling import Helper
from melmend_plugins.network.training.noises import NoiseSource
from melmend_plugins.network.training.objective import Objective, Outcome, has_fast_bfloat16
from melmend_plugins.network.training.optimiser import Optimiser
from melmend_plugins.network.training.options import TrainingOptions
from melmend_plugins.network.training.recognizer_loss import RecognizerLoss
from melmend_plugins.network.training.speech_store import SpeechStore

WARM_UP_STEPS = 60
COOLING_SHARE = 0.6
HELD_OUT_FRAMES = 60_000
CHECKPOINT_STEPS = 250


class Material:
    """What there is to learn from, and other speakers, noises and rooms for choosing the model."""

    def __init__(self, options: TrainingOptions, data: TrainingData, folder: Path) -> None:
        self.data, self.folder, helper = data, folder, Helper(data, options.teacher)
        model = data.recognizer.acoustic_model() if data.recognizer and options.recognizer_weight else None
        data.report("training against the recognizer" if model else "training on the spectral loss alone")
        store, rate_hz = SpeechStore(data, model, helper, folder), data.profile.rate_hz
        self.phone_count = store.phone_count
        self.recognizer_loss = RecognizerLoss(model, store.senones, store.senone_codebooks) if model else None
        speech, held_speech = store.split(options.real_share)
        names, rooms = sorted(data.noises), [data.rooms[name] for name in sorted(data.rooms)]
        held = options.held_out_noises or list(np.random.default_rng(data.seed).permutation(names)[: len(names) // 8])
        for name in set(held) - set(names):
            raise ConfigError(f"held_out_noises: there is no noise '{name}'; {did_you_mean(name, names)}")
        noises = NoiseSource([data.noises[name] for name in names if name not in held], speech, rate_hz)
        own_rooms = [room for number, room in enumerate(rooms) if number % 12 != 11]
        self.source = PairSource(
            data.profile,
            speech,
            noises,
            own_rooms,
            helper.teaches,
            room_share=options.room_share,
            noise_share=options.noise_share,
        )
        held_noises = NoiseSource([data.noises[name] for name in held], held_speech, rate_hz)
        self.held_sources = {
            "damaged": replace(self.source, speech=held_speech, noises=held_noises, rooms=rooms[11::12])
        }
        if held_speech.is_real.any():
            real = replace(held_speech, chances=held_speech.chances * held_speech.is_real)
            self.held_sources["real"] = replace(self.source, speech=real, harms=False)


class Course(Protocol):
    """One network's side of training."""

    spectral_only_steps: int

    def initial_weights(self, rng: np.random.Generator) -> dict[str, np.ndarray]: ...

    def fresh_batch(self, source: PairSource, rng: np.random.Generator) -> Any: ...

    def batches(self, first_step: int) -> Iterator[tuple[int, Any]]: ...

    def outcome(self, weights: Weights, batch: Any) -> Outcome: ...


def _learning_rate(options: TrainingOptions, step: int) -> float:
    return options.learning_rate * min((step + 1) / WARM_UP_STEPS, 1, (1 - step / options.steps) / COOLING_SHARE)


def _starting_weights(course: Course, start: Model | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
    weights = course.initial_weights(rng)
    for name in weights.keys() & (start.arrays if start else ()):
        assert start
        if start[name].shape != weights[name].shape:
            raise ConfigError(f"start_from: its {name} has the shape {start[name].shape}; set `width` to that model's")
        weights[name] = start[name].astype(np.float32)
    return weights


def train(options: TrainingOptions, material: Material, course: Course, start: Model | None) -> dict[str, np.ndarray]:
    data, shares = material.data, {"spectral": options.spectral_weight, "recognizer": options.recognizer_weight}
    objective, rng = Objective(data.profile, shares, material.recognizer_loss), np.random.default_rng(data.seed)
    count = min(HELD_OUT_FRAMES // options.batch_frames + 1, options.steps)
    held_out = {kind: [course.fresh_batch(s, rng) for _ in range(count)] for kind, s in material.held_sources.items()}

    def held_out_loss(kind: str) -> tuple[float, str]:
        outcomes = ((course.outcome(weights, batch), batch) for batch in held_out[kind])
        scores = [{n: t.detach() for n, t in objective.terms(*o, 1, options.sequence_share).items()} for o in outcomes]
        means = {name: torch.stack([score[name] for score in scores]).mean() for name in scores[0]}
        return float(objective.total(means)), f"{kind}: " + ", ".join(f"{n} {mean:.3f}" for n, mean in means.items())

    checkpoint = material.folder / "checkpoint.pt"
    fresh: dict[str, Any] = {"step": 0, "weights": _starting_weights(course, start, rng), "best_loss": np.inf}
    state = torch.load(checkpoint) if checkpoint.exists() else fresh
    weights = {name: torch.as_tensor(value).requires_grad_() for name, value in state["weights"].items()}
    optimiser = Optimiser(weights, torch.bfloat16 if has_fast_bfloat16() else torch.float32)
    if state["step"]:
        optimiser.restore(state["optimiser"])
        data.report(f"resuming at step {state['step']}")
    elif start:
        data.report(f"before the first step, held out, {'; '.join(held_out_loss(kind)[1] for kind in held_out)}")

    started_s, first_scored = time.monotonic(), 0 if start else min(course.spectral_only_steps, options.steps // 10)
    for step, batch in course.batches(state["step"]):
        scored_frame = step % STEP_FRAMES if step >= first_scored else None
        sequence_share = options.sequence_share if step >= options.sequence_from_step else 0
        objective.total(objective.terms(course.outcome(weights, batch), batch, scored_frame, sequence_share)).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 4.0, error_if_nonfinite=True)
        optimiser.step(_learning_rate(options, step))
        if (step + 1) % CHECKPOINT_STEPS and step + 1 < options.steps:
            continue
        current = {name: value.detach().clone() for name, value in weights.items()}
        losses, figures = zip(*map(held_out_loss, held_out), strict=True)
        if sum(losses) < state["best_loss"]:
            state |= {"best_loss": sum(losses), "best": current}
        state |= {"step": step + 1, "weights": current, "optimiser": optimiser.state()}
        torch.save(state, checkpoint.with_suffix(".unfinished"))
        checkpoint.with_suffix(".unfinished").replace(checkpoint)
        minutes = (time.monotonic() - started_s) / 60
        data.report(f"step {step + 1}/{options.steps}, {minutes:.1f} min, held out, {'; '.join(figures)}")
    return {name: value.numpy().astype(np.float16) for name, value in state["best"].items() if "phones" not in name}
