"""New times for cues, from the times of their words."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from melmend.transcripts.cues.model import Cue, CueTimes
from melmend.transcripts.cues.speech import CueSpeech, Passage

SHORTEST_CUE_S = 0.01
_CLOCK_STEP_S = 0.001


class TimedWord(NamedTuple):
    start: int  # in the text of the speech
    end: int
    start_s: float
    end_s: float


class _Interval(NamedTuple):
    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    def later(self, shift_s: float) -> "_Interval":
        return _Interval(self.start_s + shift_s, self.end_s + shift_s)

    def overlaps(self, other: "_Interval") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


def _covering(intervals: Sequence[_Interval | Cue]) -> _Interval:
    start_s = min(interval.start_s for interval in intervals)
    end_s = max(interval.end_s for interval in intervals)
    return _Interval(start_s, max(start_s, end_s))


def _mapped(interval: _Interval | Cue, old: _Interval, new: _Interval) -> _Interval:
    """Where the interval goes when `old`, which holds it, is moved and stretched to become `new`."""
    if old.length_s <= 0:
        return new
    start_s, end_s = np.interp([interval.start_s, interval.end_s], old, new).tolist()
    return _Interval(start_s, max(start_s, end_s))


def _fit_into_pause(intervals: list[_Interval], pause: _Interval) -> list[_Interval]:
    """Moves them together as little as it must, and shrinks them if the pause is too short."""
    whole = _covering(intervals)
    start_s = max(pause.start_s, min(whole.start_s, pause.end_s - whole.length_s))
    end_s = min(start_s + whole.length_s, pause.end_s)
    return [_mapped(interval, whole, _Interval(start_s, end_s)) for interval in intervals]


def _passage_times(passages: list[Passage], old: list[_Interval], spoken: dict[int, _Interval]) -> list[_Interval]:
    """A passage with no spoken word drifts as its neighbours do, and stays in the pause between them."""
    drifts_s = [interval.start_s - old[index].start_s for index, interval in spoken.items()]
    all_drifts_s = np.interp(range(len(old)), list(spoken), drifts_s).tolist()
    new = []
    for index, drift_s in enumerate(all_drifts_s):
        drifted = old[index].later(max(drift_s, -old[index].start_s))
        new.append(spoken.get(index, drifted))

    for before, after in pairwise([-1, *spoken, len(old)]):
        neighbours = [old[index] for index in (before, after) if index in spoken]
        # A sign that was shown during the speech may stay there.
        silent = [index for index in range(before + 1, after) if not any(map(old[index].overlaps, neighbours))]
        if not silent:
            continue
        pause_end_s = new[after].start_s if after in spoken else math.inf
        pause_start_s = 0.0
        if before in spoken:
            # With no pause, the cue before gives up a moment: players reject a cue that has no length.
            latest_s = pause_end_s - SHORTEST_CUE_S * len(silent)
            pause_start_s = min(new[before].end_s, max(latest_s, new[before].start_s + SHORTEST_CUE_S))
            new[before] = _Interval(new[before].start_s, pause_start_s)
        if passages[silent[0]].repeated:  # it keeps the line before on the screen, so it follows at once
            new[silent[0]] = new[silent[0]].later(pause_start_s - new[silent[0]].start_s)
        pause = _Interval(pause_start_s, max(pause_start_s, pause_end_s))
        fitted = _fit_into_pause([new[index] for index in silent], pause)
        for index, interval in zip(silent, fitted, strict=True):
            new[index] = interval
    return new


def _inner_times(cue: Cue, new: _Interval, passage: Passage, words: list[TimedWord]) -> list[float]:
    """Each karaoke time is that of the next letter. Inside a word, the letters share its time evenly."""
    text = cue.text
    offsets = [offset for word in words for offset in (word.start, word.end)]
    word_times_s = [time_s for word in words for time_s in (word.start_s, word.end_s)]
    times_s = []
    earliest_s = new.start_s
    for inner in cue.inner_times:
        if words:
            offset = inner.offset
            while offset < len(text) and not text[offset].isalnum():
                offset += 1
            time_s = float(np.interp(passage.start + offset - passage.repeated, offsets, word_times_s))
        else:
            time_s = _mapped(_Interval(inner.time_s, inner.time_s), _covering([cue]), new).start_s
        # WebVTT wants each time to lie inside its cue, and after the one before.
        earliest_s = min(max(time_s, earliest_s + _CLOCK_STEP_S), max(new.start_s, new.end_s - _CLOCK_STEP_S))
        times_s.append(earliest_s)
    return times_s


def new_times(speech: CueSpeech, words: Sequence[TimedWord]) -> list[CueTimes]:
    """The times of each cue, in the file's order. `words` are in order of speaking, and there must be at least one."""
    cues = speech.file.cues
    passage_ends = [passage.end for passage in speech.passages]
    words_of: dict[int, list[TimedWord]] = {}
    for word in words:
        words_of.setdefault(bisect_right(passage_ends, word.start), []).append(word)
    spoken = {index: _Interval(own[0].start_s, own[-1].end_s) for index, own in words_of.items()}
    old = [_covering([cues[number] for number in passage.cue_numbers]) for passage in speech.passages]
    new = _passage_times(speech.passages, old, spoken)

    times: dict[int, CueTimes] = {}
    for index, passage in enumerate(speech.passages):
        for number in passage.cue_numbers:
            interval = _mapped(cues[number], old[index], new[index])
            inner_s = _inner_times(cues[number], interval, passage, words_of.get(index, []))
            times[number] = CueTimes(interval.start_s, interval.end_s, inner_s)
    return [times[number] for number in range(len(cues))]
