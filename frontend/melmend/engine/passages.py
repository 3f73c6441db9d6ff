"""Cutting a long recording into passages: where its bandwidth changes, and otherwise at pauses.

Each passage is repaired and decoded on its own, which bounds memory and lets every method follow the channel.
"""

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from melmend.base.rows import RowQueue
from melmend.engine.chunk import Chunk
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance

Rows = TypeVar("Rows", Utterance, Chunk)
LONGEST_S = 40.0
CUT_BETWEEN_S = (8.0, 30.0)
PAUSE_S = 0.3
STEP_S = 0.1
SIDE_STEPS = 30  # a bandwidth has to last three seconds
CHANGE_DB = 26.0
CHANGED_BANDS = 3
SPEECH_WITHIN_DB = 35.0


def _quietest_frame(log_mel: np.ndarray, first: int, last: int, width: int) -> int:
    loudness = np.convolve(log_mel[first:last].mean(axis=1), np.hanning(width + 2), "valid")
    return first + int(loudness.argmin()) + width // 2


def _bandwidth_change(log_mel: np.ndarray, profile: Profile) -> int | None:
    """The first frame at which some bands, loud and quiet moments alike, fall away or come back."""
    step = max(1, round(STEP_S * profile.frames_per_s))
    steps = len(log_mel) // step
    if steps <= 2 * SIDE_STEPS:
        return None
    levels_db = log_mel[: steps * step].reshape(steps, step, -1).mean(axis=1) / profile.nats_per_db
    windows = np.lib.stride_tricks.sliding_window_view(np.ascontiguousarray(levels_db.T), SIDE_STEPS, axis=1)
    peaks_db, means_db = windows.max(axis=2).T, windows.mean(axis=2).T  # (starts, bands)
    top_db = peaks_db.max(axis=1)
    peaks_db, means_db = peaks_db - top_db[:, None], means_db - np.median(means_db[:, :8], axis=1, keepdims=True)

    def jump(values: np.ndarray) -> np.ndarray:
        return values[SIDE_STEPS:] - values[:-SIDE_STEPS]

    agreed_db = np.abs(jump(peaks_db) + jump(means_db)) / 2
    change_db = np.sort(agreed_db, axis=1)[:, -CHANGED_BANDS:].mean(axis=1)
    has_speech = top_db > top_db.max() - SPEECH_WITHIN_DB
    change_db *= has_speech[SIDE_STEPS:] & has_speech[:-SIDE_STEPS]
    if change_db.max() < CHANGE_DB:
        return None
    first = int(np.argmax(change_db >= CHANGE_DB))
    frame = (first + int(change_db[first : first + SIDE_STEPS].argmax()) + SIDE_STEPS) * step
    return _quietest_frame(log_mel, frame - 3 * step, frame + 3 * step, step)


def _first_cut(log_mel: np.ndarray, profile: Profile, follow_bandwidth: bool) -> int:
    longest = round(LONGEST_S * profile.frames_per_s)
    if follow_bandwidth and (change := _bandwidth_change(log_mel[:longest], profile)):
        return change
    if len(log_mel) <= longest:
        return len(log_mel)
    first, last, width = (round(seconds * profile.frames_per_s) for seconds in (*CUT_BETWEEN_S, PAUSE_S))
    return _quietest_frame(log_mel, first, last, width)


class PassageCutter(Generic[Rows]):
    """At least one passage, which is empty if the recording has no frame. How the blocks fall does not matter."""

    def __init__(self, profile: Profile, *, follow_bandwidth: bool) -> None:
        self._profile, self._follow_bandwidth = profile, follow_bandwidth
        self._pending: RowQueue[Rows] = RowQueue()

    def __call__(self, block: Rows, last: bool) -> Iterator[Rows]:
        if len(block):
            self._pending.put(block)
        elif last and not len(self._pending):
            yield block
        while len(self._pending) > (0 if last else round(LONGEST_S * self._profile.frames_per_s)):
            yield self._pending.take(_first_cut(self._pending.peek().observed, self._profile, self._follow_bandwidth))
