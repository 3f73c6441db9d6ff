"""Reading lines that start with a time in brackets: LRC lyrics, Whisper's console output, interview transcripts."""

import re

from melmend.transcripts.cues.clocks import CLOCK, read_clock
from melmend.transcripts.cues.model import Cue, CueFile, Run

_STAMP = re.compile(rf"\[(?P<start>{CLOCK})(?: *-+>? *(?P<end>{CLOCK}))?\] *")
_LRC_TAG = re.compile(r"\[[a-z#]+:[^\]]*\]")
_LRC_WORD_TIME = re.compile(rf"<{CLOCK}>")
_LONGEST_SUBTITLE_CHARACTERS = 120


def _cues_of_line(line: str, latest_s: float) -> list[Cue]:
    """A chorus has a stamp for each time that it is sung. A line with none follows the one before."""
    stamps = []
    position = 0
    stamp = _STAMP.match(line)
    while stamp:
        stamps.append(stamp)
        position = stamp.end()
        stamp = _STAMP.match(line, position)
    runs = [Run(_LRC_WORD_TIME.sub("", line[position:]))]
    cues = [Cue(read_clock(stamp["start"]), read_clock(stamp["end"] or stamp["start"]), runs) for stamp in stamps]
    return cues or [Cue(latest_s, latest_s, runs)]


def read_timed_lines(source: str) -> CueFile | None:
    """Returns None unless most lines start with a time."""
    lines = [line.strip() for line in source.split("\n")]
    lines = [line for line in lines if line and not _LRC_TAG.fullmatch(line)]
    stamped = [line for line in lines if _STAMP.match(line)]
    if len(stamped) <= len(lines) / 2:
        return None
    cues: list[Cue] = []
    for line in lines:
        cues += _cues_of_line(line, latest_s=cues[-1].start_s if cues else 0.0)
    are_short = all(len(cue.text) <= _LONGEST_SUBTITLE_CHARACTERS for cue in cues)
    return CueFile("lrc", source, cues, are_subtitles=are_short)
