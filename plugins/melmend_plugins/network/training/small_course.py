"""Training the small network."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from melmend_plugins.network.small.inputs import SPECTRUM_SCALE
from melmend_plugins.network.small.shape import GATES, STAGES, STEP_FRAMES, neutral_change, tuned_result
from melmend_plugins.network.small.stages import array_shapes
from melmend_plugins.network.training.damage import PairSource
from melmend_plugins.network.training.examples import LAYOUTS, Batch, make_batch
from melmend_plugins.network.training.forward import Weights, dense, random_weights, through_stage
from melmend_plugins.network.training.material import Material
from melmend_plugins.network.training.objective import Outcome, Outputs, as_tensors, has_fast_bfloat16, outcome_of
from melmend_plugins.network.training.options import TrainingOptions

COMPILE_FROM_STEPS = 2000  # compiling takes minutes
MOST_EXAMPLES = max(len(layout) for layout in LAYOUTS)
ERASED_WEIGHT = 0.3  # within the mask's loss

Heads = dict[str, torch.Tensor]


def forward(weights: Weights, batch: Batch) -> dict[str, Heads]:
    """Returns each stage's heads."""
    rows, steps = batch.example.shape
    centred_steps = SPECTRUM_SCALE * batch.whole_centred.reshape(rows, steps, -1)
    inputs = {"live": batch.features, "whole": torch.cat([centred_steps, batch.summary], -1)}
    trunk = torch.zeros(())
    heads = {}
    for stage, blocks in STAGES.items():
        trunk = trunk + dense(weights, f"{stage}.enter", inputs[stage])
        trunk, heads[stage] = through_stage(weights, stage, blocks, trunk, batch.example, MOST_EXAMPLES)
    return heads


def _outputs(heads: Heads, batch: Batch, centred: torch.Tensor) -> Outputs:
    rows, frames, bands = batch.levelled.shape
    tuned_gates = heads["tuned"].reshape(rows, frames, GATES, bands)
    neutral_gates = heads["neutral"].reshape(rows, frames, GATES, bands)
    return Outputs(
        tuned=tuned_result(tuned_gates, centred, batch.removal),
        change=neutral_change(neutral_gates, batch.levelled, batch.removal),
        speech=heads["speech"].flatten(1),
        phones=heads["phones"],
    )


def _mask_loss(heads: Heads, batch: Batch) -> torch.Tensor:
    """A cell is as reliable as it is near the clean speech, unless it is erased."""
    known = batch.known[..., None]
    reliability = torch.exp(-batch.change.abs()) * (1 - batch.erased)
    reliable_loss = binary_cross_entropy_with_logits(heads["reliable"].reshape(reliability.shape), reliability, known)
    erased_steps = batch.erased[:, ::STEP_FRAMES]
    erased_loss = binary_cross_entropy_with_logits(heads["erased"], erased_steps, known[:, ::STEP_FRAMES])
    return reliable_loss + ERASED_WEIGHT * erased_loss


def _outcome(weights: Weights, batch: Batch, bfloat16: bool) -> Outcome:
    with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
        heads = forward(weights, batch)
    stages = {
        "live": _outputs(heads["live"], batch, batch.centred),
        "whole": _outputs(heads["whole"], batch, batch.whole_centred),
    }
    outcome = outcome_of(stages, batch, MOST_EXAMPLES)
    outcome.terms["whole.mask"] = _mask_loss(heads["whole"], batch)
    return outcome


class SmallCourse:
    """The small network's side of training: see `trainer.Course`."""

    spectral_only_steps = 200

    def __init__(self, options: TrainingOptions, material: Material) -> None:
        self._options = options
        self._material = material
        compiles = options.steps >= COMPILE_FROM_STEPS and shutil.which("g++") is not None
        self._outcome = torch.compile(_outcome, dynamic=False) if compiles else _outcome

    def initial_weights(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        phones = self._material.phone_count or 1
        shapes = array_shapes(self._material.data.profile.bands, self._options.width, phones)
        return random_weights(shapes, {}, rng)

    def fresh_batch(self, source: PairSource, rng: np.random.Generator) -> Batch:
        return make_batch(source, self._options.batch_frames, rng)

    def _batch_of_step(self, step: int) -> Batch:
        rng = np.random.default_rng([self._material.data.seed, step])
        return self.fresh_batch(self._material.source, rng)

    def batches(self, first_step: int) -> Iterator[tuple[int, Batch]]:
        """Another thread damages the next batch while this one is learnt."""
        with ThreadPoolExecutor(1) as pool:
            coming = pool.submit(self._batch_of_step, first_step)
            for step in range(first_step, self._options.steps):
                batch = coming.result()
                coming = pool.submit(self._batch_of_step, step + 1)
                yield step, batch

    def outcome(self, weights: Weights, batch: Batch) -> Outcome:
        return self._outcome(weights, as_tensors(batch), has_fast_bfloat16())
