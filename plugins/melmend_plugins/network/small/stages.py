"""The network at work, on numpy. `training/forward.py` is the same in PyTorch."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from melmend import Model, Profile, RowQueue, Utterance
from melmend_plugins.network.small.inputs import (
    SPECTRUM_SCALE,
    Observation,
    Observer,
    live_feature_count,
    overview_of,
    summary_count,
)
from melmend_plugins.network.small.layers import Block, Dense, normalised
from melmend_plugins.network.small.shape import (
    GATES,
    RESULTS,
    STAGES,
    STEP_FRAMES,
    BlockShape,
    neutral_change,
    stage_shapes,
    tuned_result,
)


class Estimates(NamedTuple):
    """Each is (frames, bands); logs are of powers."""

    heard: np.ndarray
    change: np.ndarray  # from what was heard to the clean speech
    tuned: np.ndarray  # what the acoustic model of its training wants, after noise and mean removal
    speech: np.ndarray  # (frames, 1), a chance
    reliability: np.ndarray  # only from whole passages: else it has no columns
    erased: np.ndarray  # likewise; a chance


def array_shapes(bands: int, width: int, phones: int = 0) -> dict[str, tuple[int, ...]]:
    """The shape of every array in a model. The phones' heads serve only in training."""
    heads = dict.fromkeys(RESULTS, STEP_FRAMES * GATES * bands) | {"speech": STEP_FRAMES, "phones": phones}
    mask_heads = {"reliable": STEP_FRAMES * bands, "erased": bands}
    overview_size = STEP_FRAMES * bands + summary_count(bands)
    live = stage_shapes("live", STAGES["live"], width, {"enter": live_feature_count(bands)}, heads)
    whole = stage_shapes("whole", STAGES["whole"], width, {"enter": overview_size}, heads | mask_heads)
    return live | whole


def sigmoid(x: np.ndarray) -> np.ndarray:
    """In a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * x)


@lru_cache(maxsize=256)
def layer(model: Model, *names: str) -> Dense:
    """The model's layer of that name. Several names give one layer with their outputs side by side."""
    weights = np.concatenate([model[name] for name in names], axis=-1)
    biases = np.concatenate([model[f"{name}.bias"] for name in names], axis=-1)
    return Dense(weights, biases)


@lru_cache(maxsize=64)
def _taps(model: Model, name: str) -> np.ndarray:
    return np.ascontiguousarray(model[f"{name}.taps"], np.float32)


def _block(model: Model, name: str, shape: BlockShape) -> Block:
    pool = []
    if shape.memory_steps:
        pool = [layer(model, f"{name}.gather"), layer(model, f"{name}.scatter")]
    return Block(layer(model, f"{name}.expand"), layer(model, f"{name}.reduce"), pool, _taps(model, name), shape)


class Stage:
    """A stage's blocks, on one stream. `enter` is the layer that takes its inputs into the trunk."""

    def __init__(self, model: Model, name: str, blocks: Sequence[BlockShape]) -> None:
        self.enter = layer(model, f"{name}.enter")
        self._blocks = [_block(model, f"{name}.{number}", shape) for number, shape in enumerate(blocks)]

    def __call__(self, trunk: np.ndarray, last: bool) -> np.ndarray:
        for block in self._blocks:
            trunk = block(trunk, last)
        return normalised(trunk)


def _estimates(model: Model, stage: str, trunk: np.ndarray, heard: Observation, centred: np.ndarray) -> Estimates:
    """Applies the stage's heads to its trunk."""
    frames, bands = centred.shape
    heads = layer(model, f"{stage}.head.tuned", f"{stage}.head.neutral", f"{stage}.head.speech")(trunk)
    size = STEP_FRAMES * GATES * bands
    tuned_gates = heads[:, :size].reshape(frames, GATES, bands)
    neutral_gates = heads[:, size : 2 * size].reshape(frames, GATES, bands)
    speech_logits = heads[:, 2 * size :].reshape(frames, 1)
    no_columns = centred[:, :0]
    return Estimates(
        heard=heard.levelled + heard.level,
        change=neutral_change(neutral_gates, heard.levelled, heard.removal),
        tuned=tuned_result(tuned_gates, centred, heard.removal),
        speech=sigmoid(speech_logits),
        reliability=no_columns,
        erased=no_columns,
    )


def _in_whole_steps(frames: Utterance) -> Utterance:
    """Repeats the last frame until its step is full."""
    lacking = -len(frames) % STEP_FRAMES
    if not lacking:
        return frames
    return frames[np.arange(len(frames) + lacking).clip(max=len(frames) - 1)]


def _first_frames(estimates: Estimates, count: int) -> Estimates:
    return Estimates._make(array[:count] for array in estimates)


def whole_passage(model: Model, utterance: Utterance, *, with_mask: bool = False) -> Estimates:
    """Runs both stages on a passage of at least one frame."""
    heard = Observer(utterance.profile)(_in_whole_steps(utterance))
    live = Stage(model, "live", STAGES["live"])
    trunk = live(live.enter(heard.features), last=True)

    overview = overview_of(heard)
    steps = len(trunk)
    centred_steps = SPECTRUM_SCALE * overview.centred.reshape(steps, -1)
    summary_steps = np.broadcast_to(overview.summary, (steps, overview.summary.shape[1]))
    whole = Stage(model, "whole", STAGES["whole"])
    trunk += whole.enter(np.concatenate([centred_steps, summary_steps], axis=1))
    trunk = whole(trunk, last=True)

    estimates = _estimates(model, "whole", trunk, heard, overview.centred)
    if with_mask:
        reliability = sigmoid(layer(model, "whole.head.reliable")(trunk)).reshape(heard.centred.shape)
        erased = sigmoid(layer(model, "whole.head.erased")(trunk)).repeat(STEP_FRAMES, axis=0)
        estimates = estimates._replace(reliability=reliability, erased=erased)
    return _first_frames(estimates, len(utterance))


class LiveStage:
    """Call it on consecutive chunks of one stream. It answers for the frames that are final."""

    def __init__(self, model: Model, profile: Profile) -> None:
        self._model = model
        self._bands = profile.bands
        self._observe = Observer(profile)
        self._stage = Stage(model, "live", STAGES["live"])
        self._unobserved = RowQueue[Utterance]()  # the frames of a step that is not yet full
        # Observations that wait for the stage's look-ahead. They are side by side, as one array is quicker to queue.
        self._unanswered = np.zeros((0, 3 * profile.bands + 1), np.float32)

    def _delayed(self, heard: Observation, count: int) -> Observation:
        """Queues the observation, and returns that of the `count` oldest frames."""
        new_rows = np.concatenate([heard.levelled, heard.centred, heard.removal, heard.level], axis=1)
        waiting = np.concatenate([self._unanswered, new_rows])
        self._unanswered = waiting[count:]
        bands = self._bands
        return Observation(
            levelled=waiting[:count, :bands],
            centred=waiting[:count, bands : 2 * bands],
            removal=waiting[:count, 2 * bands : 3 * bands],
            level=waiting[:count, 3 * bands :],
            features=None,
        )

    def __call__(self, frames: Utterance, last: bool) -> Estimates:
        self._unobserved.put(frames)
        held_back = 0 if last else len(self._unobserved) % STEP_FRAMES
        frames = self._unobserved.take(len(self._unobserved) - held_back)
        heard = self._observe(_in_whole_steps(frames))
        trunk = self._stage(self._stage.enter(heard.features), last)

        final_frames = STEP_FRAMES * len(trunk)
        answered = self._delayed(heard, final_frames)
        estimates = _estimates(self._model, "live", trunk, answered, answered.centred)
        repeated_frames = -len(frames) % STEP_FRAMES
        return _first_frames(estimates, final_frames - repeated_frames)
