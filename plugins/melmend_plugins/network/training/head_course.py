"""Training the head. Encoding costs more than learning, so examples are kept on disk and learnt several times."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from melmend import Model, Utterance
from melmend_plugins.network.encoder import head
from melmend_plugins.network.encoder.head import HEAD, HEAD_BLOCKS, HEAD_STEP_FRAMES, Draft
from melmend_plugins.network.encoder.whisper import Encoder
from melmend_plugins.network.small.inputs import LEVELLED_OFFSET_NATS
from melmend_plugins.network.small.shape import GATES, STEP_FRAMES
from melmend_plugins.network.small.stages import Estimates
from melmend_plugins.network.training.damage import PairSource
from melmend_plugins.network.training.examples import change_to, damaged_example, join_fields
from melmend_plugins.network.training.forward import Weights, dense, random_weights, through_stage
from melmend_plugins.network.training.material import Material
from melmend_plugins.network.training.objective import Outcome, Outputs, as_tensors, has_fast_bfloat16, outcome_of
from melmend_plugins.network.training.options import HeadTrainingOptions

COMMON_STEP_FRAMES = math.lcm(STEP_FRAMES, HEAD_STEP_FRAMES)
LENGTHS_FRAMES = (72, 120, 180, 270, 360, 450, 540, 660, 840, 1110, 1470)  # multiples of that
LENGTH_CHANCES = (0.05, 0.06, 0.07, 0.14, 0.17, 0.15, 0.12, 0.1, 0.06, 0.05, 0.03)
SCALING_EXAMPLES = 60
SCALING_FRAMES = 360
MIN_DEVIATION = 1e-3
INPUT_GAINS = {"enter": 0.7, "hear": 0.7}
FULL_BATCH_SHARE = 0.95
STEPS_AHEAD = 4
DROPPED_CHANNEL_SHARE = 0.1  # on average

# Parts of a seed, which keep the two uses of random numbers apart.
EXAMPLE_STREAM = 1
REPLAY_STREAM = 2


class HeadBatch(NamedTuple):
    """One row of examples end to end. The targets are as in `examples.Batch`."""

    encoded: Any  # (1, head steps, channels), int8
    draft: Any  # (1, frames, 4 × bands + 1)
    example: Any
    recognizers_view: Any
    change: Any
    known: Any
    senones: Any
    phones: Any
    speech: Any


def forward(weights: Weights, batch: HeadBatch, bands: int) -> Outputs:
    rows, steps, _ = batch.encoded.shape
    draft = Draft(*batch.draft.split(bands, -1))
    example_of_frame = batch.example.repeat_interleave(STEP_FRAMES, 1)
    example = example_of_frame[:, ::HEAD_STEP_FRAMES].contiguous()

    draft_features = torch.cat(head.draft_features(draft), -1).reshape(rows, steps, -1)
    encoded = batch.encoded.float().mul_(1 / head.STEPS_PER_DEVIATION)
    trunk = dense(weights, f"{HEAD}.enter", draft_features) + dense(weights, f"{HEAD}.hear", encoded)
    _, heads = through_stage(weights, HEAD, HEAD_BLOCKS, trunk, example, int(example.max()) + 1)

    tuned_gates = heads["tuned"].reshape(rows, -1, GATES, bands)
    neutral_gates = heads["neutral"].reshape(rows, -1, GATES, bands)
    return Outputs(
        tuned=head.revised(draft.tuned, tuned_gates, draft.centred),
        change=head.revised(draft.change, neutral_gates, draft.levelled + LEVELLED_OFFSET_NATS),
        speech=draft.speech[..., 0] + heads["speech"].flatten(1),
        phones=heads["phones"],
    )


def _with_channels_dropped(example: HeadBatch, rng: np.random.Generator) -> HeadBatch:
    """Zeroes some of the encoder's channels, so that an example is never replayed quite the same."""
    draws = rng.random(example.encoded.shape[1])
    dropped_share = DROPPED_CHANNEL_SHARE * rng.choice([0, 1, 2])
    return example._replace(encoded=example.encoded * (draws > dropped_share))


def _as_one_row(arrays: Sequence[np.ndarray]) -> np.ndarray:
    row = np.concatenate(arrays)[None]
    return row.astype(np.float32) if row.dtype == np.float16 else row


class HeadCourse:
    """The head's side of training: see `trainer.Course`. `draft` runs the small network."""

    spectral_only_steps = 0

    def __init__(
        self,
        options: HeadTrainingOptions,
        material: Material,
        encoder: Encoder,
        draft: Callable[[Utterance], Estimates],
        start: Model | None,
    ) -> None:
        self._options = options
        self._material = material
        self._encoder = encoder
        self._draft = draft
        self._bands = material.data.profile.bands
        self._seed = material.data.seed
        self._folder = material.folder / "encoded"
        self._folder.mkdir(exist_ok=True)
        if start:
            self._means = start["encoded.means"]
            self._deviations = start["encoded.deviations"]
        else:
            self._means, self._deviations = self._encoder_statistics()
        self.scaling = {"encoded.means": self._means, "encoded.deviations": self._deviations}  # for the model file

    def _encoder_statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of each of the encoder's channels."""
        rng = np.random.default_rng(self._seed)
        outputs = []
        for _ in range(min(SCALING_EXAMPLES, self._options.steps)):
            utterance, _ = damaged_example(self._material.source, SCALING_FRAMES, rng)
            outputs.append(head.encoded_steps(self._encoder, utterance))
        rows = np.concatenate(outputs)
        return rows.mean(axis=0), rows.std(axis=0) + np.float32(MIN_DEVIATION)

    def initial_weights(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        phones = self._material.phone_count or 1
        shapes = head.array_shapes(self._bands, self._options.width, self._encoder.outputs, phones)
        return random_weights(shapes, INPUT_GAINS, rng)

    def _example(self, source: PairSource, rng: np.random.Generator) -> HeadBatch:
        most_frames = self._options.batch_frames // COMMON_STEP_FRAMES * COMMON_STEP_FRAMES
        frames = min(rng.choice(LENGTHS_FRAMES, p=LENGTH_CHANCES), most_frames)
        utterance, targets = damaged_example(source, frames, rng)
        estimates = self._draft(utterance)
        encoded = head.encoded_steps(self._encoder, utterance)
        return HeadBatch(
            encoded=head.in_bytes(encoded, self._means, self._deviations),
            draft=np.concatenate(head.draft_of(estimates), axis=1).astype(np.float16),
            example=np.zeros(frames // STEP_FRAMES, np.int64),
            recognizers_view=targets.recognizers_view.astype(np.float16),
            change=change_to(targets.clean, estimates.heard).astype(np.float16),
            known=targets.known,
            senones=targets.senones,
            phones=targets.phones,
            speech=targets.speech,
        )

    def _batch(self, examples: Iterable[HeadBatch]) -> HeadBatch:
        """Takes examples until the batch is full."""
        taken = []
        frames = 0
        for number, example in enumerate(examples):
            taken.append(example._replace(example=example.example + number))
            frames += len(example.speech)
            if frames >= FULL_BATCH_SHARE * self._options.batch_frames:
                break
        return join_fields(taken, _as_one_row)

    def fresh_batch(self, source: PairSource, rng: np.random.Generator) -> HeadBatch:
        return self._batch(self._example(source, rng) for _ in count())

    def _path_of(self, number: int) -> Path:
        return self._folder / f"{number}.npz"

    def _numbered_example(self, number: int) -> HeadBatch:
        """Read from disk, or else made from its own seed and stored."""
        path = self._path_of(number)
        if path.exists():
            with np.load(path) as arrays:
                return HeadBatch(**arrays)
        rng = np.random.default_rng([self._seed, EXAMPLE_STREAM, number])
        example = self._example(self._material.source, rng)
        unfinished = path.with_suffix(".unfinished.npz")
        np.savez(unfinished, **example._asdict())
        unfinished.replace(path)
        return example

    def _batch_with_replay(self, step: int, fresh: list[HeadBatch]) -> HeadBatch:
        """The step's fresh examples, and as many earlier ones as fill the batch."""
        rng = np.random.default_rng([self._seed, REPLAY_STREAM, step])
        made = (step + 1) * self._options.fresh_examples
        oldest = max(0, made - self._options.replayed_examples)
        numbers = rng.integers(oldest, made, size=self._options.batch_frames)  # more than any batch can hold
        replayed = (self._numbered_example(number) for number in numbers)
        return self._batch(_with_channels_dropped(example, rng) for example in chain(fresh, replayed))

    def batches(self, first_step: int) -> Iterator[tuple[int, HeadBatch]]:
        """Other threads encode the fresh examples of the next few steps."""
        per_step = self._options.fresh_examples
        ahead = STEPS_AHEAD * per_step
        first = first_step * per_step
        end = self._options.steps * per_step
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            coming = deque(pool.submit(self._numbered_example, n) for n in range(first, min(end, first + ahead)))
            for step in range(first_step, self._options.steps):
                fresh = [coming.popleft().result() for _ in range(per_step)]
                for number in range(step * per_step, (step + 1) * per_step):
                    if number + ahead < end:
                        coming.append(pool.submit(self._numbered_example, number + ahead))
                    self._path_of(number - self._options.replayed_examples).unlink(missing_ok=True)
                yield step, self._batch_with_replay(step, fresh)

    def outcome(self, weights: Weights, arrays: HeadBatch) -> Outcome:
        batch = as_tensors(arrays)
        with torch.autocast("cpu", torch.bfloat16, enabled=has_fast_bfloat16()):
            outputs = forward(weights, batch, self._bands)
        return outcome_of({HEAD: outputs}, batch, int(batch.example.max()) + 1)
