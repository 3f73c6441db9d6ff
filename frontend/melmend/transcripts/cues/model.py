"""A subtitle file as cues, whatever its format."""

from dataclasses import dataclass, field
from typing import NamedTuple

Span = tuple[int, int]  # where a stretch of the file's text starts and ends
# Invisible. It keeps text that looks like markup from being taken for it, in formats that have no escapes.
WORD_JOINER = "\u2060"
STYLES = ("b", "i", "u")  # bold, italic and underline, which every format can show


class Run(NamedTuple):
    """Plain text in one style."""

    text: str
    styles: frozenset[str] = frozenset()


class InnerTime(NamedTuple):
    """A karaoke time inside a cue."""

    offset: int  # in the cue's plain text
    time_s: float
    span: Span


@dataclass(frozen=True)
class Cue:
    start_s: float
    end_s: float
    runs: list[Run]
    # The rest is known only of a cue whose file can be edited in place.
    markup: str = ""  # its text as the file has it
    start_span: Span = (0, 0)
    end_span: Span = (0, 0)
    inner_times: list[InnerTime] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(run.text for run in self.runs)

    def overlaps(self, other: "Cue") -> bool:
        return self.start_s < other.end_s and other.start_s < self.end_s


@dataclass(frozen=True)
class CueFile:
    format: str
    source: str  # all of the file's text
    cues: list[Cue]  # in the file's order
    are_subtitles: bool = True  # False: the cues are single words or whole turns, too short or too long to show


class CueTimes(NamedTuple):
    """A cue's new times."""

    start_s: float
    end_s: float
    inner_s: list[float]  # one for each of its inner times


class CueText:
    """Collects a cue's runs and inner times while its markup is read."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.inner_times: list[InnerTime] = []
        self.styles: set[str] = set()
        self.is_hidden = False  # inside a drawing or a ruby annotation, which is not speech
        self._length = 0

    def add(self, text: str) -> None:
        text = text.replace(WORD_JOINER, "")
        if text and not self.is_hidden:
            self.runs.append(Run(text, frozenset(self.styles)))
            self._length += len(text)

    def add_time(self, time_s: float, span: Span) -> None:
        self.inner_times.append(InnerTime(self._length, time_s, span))

    def set_style(self, style: str, is_on: bool) -> None:
        if is_on:
            self.styles.add(style)
        else:
            self.styles.discard(style)


def line_number(source: str, position: int) -> int:
    return source.count("\n", 0, position) + 1
