"""Where utterances start and end, from each frame's chance of speech."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from melmend.engine.speech import MARGIN_S, POSSIBLE_CHANCE, SURE_CHANCE, SURE_OVER_S

ENDING_PAUSE_S = 0.5
UNFINISHED_PAUSE_S = 1.5  # longer than that, while a grammar's sentence is unfinished
LOOK_BACK_S = 1.5  # the furthest that an utterance starts before its speech is sure
# A decoder's memory grows until its utterance ends. So any breath ends a long one, and nothing lasts past the limit.
BREATH_ENDS_AFTER_S = 15.0
BREATH_FRAMES = 3
LONGEST_S = 30.0


class Span(NamedTuple):
    """The frames from `start` up to, but without, `end`."""

    start: int
    end: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.end)

    def later(self, frames: int) -> "Span":
        return Span(self.start + frames, self.end + frames)

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end


def span_of_all(spans: Sequence[Span]) -> Span:
    """From the first start to the last end."""
    return Span(min(span.start for span in spans), max(span.end for span in spans))


class Endpointer:
    """Call it with each frame's chance of speech. It says how many frames ago the utterance began, or 0 outside one."""

    def __init__(
        self, frames_per_s: float, pause_s: float = ENDING_PAUSE_S, is_unfinished: Callable[[], bool] = lambda: False
    ) -> None:
        self._frames_per_s = frames_per_s
        self._ending_pause_s = pause_s
        self._is_unfinished = is_unfinished
        self._sure_frames = max(1, round(SURE_OVER_S * frames_per_s))
        self._recent_chances = deque[float](maxlen=self._sure_frames)
        self._pause_frames = 0
        self._possible_frames = 0  # since the last pause that was longer than the margin
        self._frames_since_utterance = 0
        self._utterance_frames = 0

    def _utterance_ends(self) -> bool:
        length_s = self._utterance_frames / self._frames_per_s
        pause_s = self._pause_frames / self._frames_per_s
        if length_s >= LONGEST_S or pause_s > self._ending_pause_s + UNFINISHED_PAUSE_S:
            return True
        if length_s - pause_s >= BREATH_ENDS_AFTER_S:
            has_paused = self._pause_frames >= BREATH_FRAMES
        else:
            has_paused = pause_s > self._ending_pause_s
        return has_paused and not self._is_unfinished()

    def _frames_since_start(self) -> int:
        """Of an utterance whose speech has just become sure."""
        with_margin = self._possible_frames + MARGIN_S * self._frames_per_s
        look_back = round(min(with_margin, LOOK_BACK_S * self._frames_per_s))
        return min(look_back, self._frames_since_utterance)

    def __call__(self, chance: float) -> int:
        self._recent_chances.append(chance)
        self._pause_frames = 0 if chance > POSSIBLE_CHANCE else self._pause_frames + 1
        is_past_margin = self._pause_frames > MARGIN_S * self._frames_per_s
        self._possible_frames = 0 if is_past_margin else self._possible_frames + 1

        if not self._utterance_frames:
            self._frames_since_utterance += 1
            if sum(self._recent_chances) > SURE_CHANCE * self._sure_frames:
                self._utterance_frames = self._frames_since_start()
        elif self._utterance_ends():
            self._utterance_frames = 0
            self._frames_since_utterance = 1
        else:
            self._utterance_frames += 1
        return self._utterance_frames


def utterances_in(chances: np.ndarray, frames_per_s: float) -> list[Span]:
    """The utterances that an `Endpointer` finds in these frames, each with a margin after its last speech.

    An utterance that is cut out of a longer stream keeps its span. So it does not matter who cut it out.
    """
    endpointer = Endpointer(frames_per_s)
    margin_frames = round(MARGIN_S * frames_per_s)
    end_by_start: dict[int, int] = {}
    for frames_seen, chance in enumerate(chances.tolist(), 1):
        length = endpointer(chance)
        if length and chance > POSSIBLE_CHANCE:
            end_by_start[frames_seen - length] = min(frames_seen + margin_frames, len(chances))
    return [Span(start, end) for start, end in end_by_start.items()]
