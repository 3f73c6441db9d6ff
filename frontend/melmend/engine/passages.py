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
EARLIEST_CUT_S = 8.0
LATEST_CUT_S = 30.0
PAUSE_S = 0.3

STEP_S = 0.1  # a change of bandwidth is looked for in steps of this length
SIDE_STEPS = 30  # a bandwidth has to last three seconds
SEARCH_STEPS = 3  # the cut goes to the quietest moment this near to the change
LOW_BANDS = 8  # every channel passes these
CHANGE_DB = 26.0
CHANGED_BANDS = 3
SPEECH_WITHIN_DB = 35.0


def _quietest_frame(log_mel: np.ndarray, first: int, last: int, width: int) -> int:
    """The middle of the quietest `width` frames between `first` and `last`."""
    loudness = log_mel[first:last].mean(axis=1)
    smoothed = np.convolve(loudness, np.hanning(width + 2), "valid")
    return first + int(smoothed.argmin()) + width // 2


def _jump(values: np.ndarray) -> np.ndarray:
    """From each window's value to that of the window which starts where it ends."""
    return values[SIDE_STEPS:] - values[:-SIDE_STEPS]


def _bandwidth_changes_db(levels_db: np.ndarray) -> np.ndarray:
    """For each step that has a window on both sides: how far its most changed bands differ between the two."""
    by_band = np.ascontiguousarray(levels_db.T)
    windows = np.lib.stride_tricks.sliding_window_view(by_band, SIDE_STEPS, axis=1)
    peaks_db = windows.max(axis=2).T  # (windows, bands)
    means_db = windows.mean(axis=2).T
    top_db = peaks_db.max(axis=1)
    peaks_db = peaks_db - top_db[:, None]
    means_db = means_db - np.median(means_db[:, :LOW_BANDS], axis=1, keepdims=True)

    # A channel moves a band's loud and quiet moments alike. Speech and noise move only one or the other.
    agreed_db = np.abs(_jump(peaks_db) + _jump(means_db)) / 2
    changes_db = np.sort(agreed_db, axis=1)[:, -CHANGED_BANDS:].mean(axis=1)
    has_speech = top_db > top_db.max() - SPEECH_WITHIN_DB
    return changes_db * (has_speech[SIDE_STEPS:] & has_speech[:-SIDE_STEPS])


def _first_bandwidth_change(log_mel: np.ndarray, profile: Profile) -> int | None:
    """The first frame at which some bands fall away or come back."""
    step_frames = max(1, round(STEP_S * profile.frames_per_s))
    steps = len(log_mel) // step_frames
    if steps <= 2 * SIDE_STEPS:
        return None
    by_step = log_mel[: steps * step_frames].reshape(steps, step_frames, -1)
    changes_db = _bandwidth_changes_db(by_step.mean(axis=1) / profile.nats_per_db)
    if changes_db.max() < CHANGE_DB:
        return None
    first = int(np.argmax(changes_db >= CHANGE_DB))
    strongest = first + int(changes_db[first : first + SIDE_STEPS].argmax())
    frame = (strongest + SIDE_STEPS) * step_frames
    reach = SEARCH_STEPS * step_frames
    return _quietest_frame(log_mel, frame - reach, frame + reach, step_frames)


class PassageCutter(Generic[Rows]):
    """Call it on consecutive blocks of frames. How the blocks fall does not matter.

    It yields at least one passage, which is empty if the recording has no frame.
    """

    def __init__(self, profile: Profile, *, follow_bandwidth: bool) -> None:
        self._profile = profile
        self._follow_bandwidth = follow_bandwidth
        self._longest_frames = self._frames(LONGEST_S)
        self._pending: RowQueue[Rows] = RowQueue()

    def _frames(self, seconds: float) -> int:
        return round(seconds * self._profile.frames_per_s)

    def _first_cut(self, log_mel: np.ndarray) -> int:
        if self._follow_bandwidth:
            change = _first_bandwidth_change(log_mel[: self._longest_frames], self._profile)
            if change:
                return change
        if len(log_mel) <= self._longest_frames:
            return len(log_mel)
        return _quietest_frame(log_mel, self._frames(EARLIEST_CUT_S), self._frames(LATEST_CUT_S), self._frames(PAUSE_S))

    def __call__(self, block: Rows, last: bool) -> Iterator[Rows]:
        if len(block):
            self._pending.put(block)
        elif last and not len(self._pending):
            yield block
        frames_to_keep = 0 if last else self._longest_frames
        while len(self._pending) > frames_to_keep:
            cut = self._first_cut(self._pending.peek().observed)
            yield self._pending.take(cut)
