"""One stage at work on one recording: on whole passages, or live on chunks that it may answer late."""

from collections.abc import Callable
from typing import Any

import numpy as np

from melmend.base.rows import RowQueue, rows_of
from melmend.contract.mask import Mask
from melmend.contract.method import own_hook
from melmend.contract.recognizer import Recognizer
from melmend.contract.stages import (
    Corrector,
    Enhancer,
    MaskEstimator,
    RecognizingCorrector,
    Reconstructor,
    Repair,
    Stage,
    frames_ahead_of,
)
from melmend.engine import checks
from melmend.engine.chunk import Chunk
from melmend.features.profile import Profile

Step = Callable[[Chunk, bool], Chunk]  # the flag says that no chunk follows
_MAIN_FUNCTIONS: dict[type[Stage], str] = {
    Enhancer: "enhance",
    MaskEstimator: "estimate",
    Reconstructor: "reconstruct_in_full",
    Corrector: "correct",
}


def _arguments(stage: Stage, chunk: Chunk) -> tuple:
    if isinstance(stage, Reconstructor):
        return chunk.utterance, chunk.mask_or_all_reliable()
    if isinstance(stage, Corrector):
        return chunk.statics, chunk.utterance
    return (chunk.utterance,)


def _usual_result(stage: Stage, chunk: Chunk) -> Any:
    kind = next(kind for kind in _MAIN_FUNCTIONS if isinstance(stage, kind))
    function = own_hook(stage, kind, _MAIN_FUNCTIONS[kind])
    return checks.call(stage, function, *_arguments(stage, chunk))


def _with_result(stage: Stage, chunk: Chunk, result: Any) -> Chunk:
    shape = chunk.observed.shape
    if isinstance(stage, MaskEstimator):
        mask = checks.checked_mask(stage, result, shape)
        return chunk.but(mask=chunk.mask.union(mask) if chunk.mask else mask)
    if isinstance(stage, Corrector):
        return chunk.but(statics=checks.checked_array(stage, result, chunk.statics.shape))
    repair = checks.checked_repair(stage, result, shape)
    utterance = chunk.utterance.with_log_mel(repair.log_mel)
    return chunk.but(utterance=utterance, speech=repair.speech, band_means=repair.band_means)


def on_passages(stage: Stage, recognizer: Recognizer | None = None) -> Step:
    """The step that gives the stage whole passages."""

    def step(chunk: Chunk, last: bool) -> Chunk:
        if not (isinstance(stage, RecognizingCorrector) and recognizer):
            return _with_result(stage, chunk, _usual_result(stage, chunk))
        candidates = checks.call(stage, stage.candidates, chunk.statics, chunk.utterance, recognizer)
        best, *others = (checks.checked_array(stage, candidate, chunk.statics.shape) for candidate in candidates)
        rivals = np.stack(others, axis=1) if others else None
        return chunk.but(statics=best, rivals=rivals)

    return step


class _InContext:
    """A live step for a stage without state. It is called on each frame with `reach_frames` on both sides."""

    def __init__(self, stage: Stage, reach_frames: int) -> None:
        self._step = on_passages(stage)
        self._reach_frames = reach_frames
        self._queue = RowQueue[Chunk]()
        self._answered_frames = 0  # at the head of the queue, where they serve as context

    def __call__(self, chunk: Chunk, last: bool) -> Chunk:
        self._queue.put(chunk)
        lacking_context = 0 if last else self._reach_frames
        final_frames = max(self._answered_frames, len(self._queue) - lacking_context)
        result = self._step(self._queue.peek(), last)
        newly_final = rows_of(result, slice(self._answered_frames, final_frames))
        self._answered_frames = min(final_frames, self._reach_frames)
        self._queue.take(final_frames - self._answered_frames)
        return newly_final


def _frames_in(result: Any) -> int | None:
    """None if the result has no rows to count, which the checks will then report."""
    rows = result
    if isinstance(result, Repair):
        rows = result.log_mel
    elif isinstance(result, Mask):
        rows = result.reliability
    return len(rows) if isinstance(rows, np.ndarray) and rows.ndim else None


class _WithState:
    """A live step for a stage that keeps its own state, and may answer for a frame `frames_ahead` frames late."""

    def __init__(self, stage: Stage, function: Callable[..., Any], frames_ahead: int) -> None:
        self._stage = stage
        self._function = function
        self._frames_ahead = frames_ahead
        self._unanswered = RowQueue[Chunk]()

    def __call__(self, chunk: Chunk, last: bool) -> Chunk:
        result = checks.call(self._stage, self._function, *_arguments(self._stage, chunk), last)
        self._unanswered.put(chunk)
        answered = _frames_in(result)
        held = 0 if answered is None else max(0, len(self._unanswered) - answered)
        allowed = 0 if last else self._frames_ahead
        if held > allowed:
            raise checks.fault(self._stage, f"holds back {held} frames, where it may hold {allowed}")
        return _with_result(self._stage, self._unanswered.take(len(self._unanswered) - held), result)


def live(stage: Stage, profile: Profile) -> Step:
    """The step that gives the stage a stream's chunks as they come."""
    frames_ahead = frames_ahead_of(stage, profile)
    function = checks.call(stage, own_hook(stage, Stage, "start_stream"), profile)
    if not isinstance(frames_ahead, int | np.integer) or frames_ahead < 0:
        raise checks.fault(stage, f"says that it needs {frames_ahead!r} frames ahead")
    if function is None:
        return _InContext(stage, frames_ahead)
    return _WithState(stage, function, frames_ahead)
