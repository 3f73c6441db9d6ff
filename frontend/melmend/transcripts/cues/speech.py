"""What a subtitle file says: its words in the order of speaking, each of them once."""

import re
from dataclasses import dataclass
from itertools import pairwise

from melmend.transcripts.cues.model import Cue, CueFile

TOUCHING_WITHIN_S = 0.05


@dataclass
class Passage:
    """Text that is spoken once, and the cues that show it: several if they are layers or move a highlight."""

    cue_numbers: list[int]
    start: int  # in the text of the speech
    end: int
    repeated: int  # the characters at the start of the cue that only repeat the cue before


@dataclass(frozen=True)
class CueSpeech:
    file: CueFile
    text: str  # plain, with a line break after each cue
    passages: list[Passage]


def _repeated_characters(before: Cue, cue: Cue) -> int:
    """How much of the cue's start shows the last lines of the cue before it again."""
    words = list(re.finditer(r"\S+", cue.text))
    lines_before = before.text.split("\n")
    for first_line in range(len(lines_before)):
        carried = " ".join(lines_before[first_line:]).split()
        if carried and carried == [word[0] for word in words[: len(carried)]]:
            return words[len(carried) - 1].end()
    return 0


def _have_same_words(before: Cue, cue: Cue) -> bool:
    return before.text.split() == cue.text.split()


def _touch(before: Cue, cue: Cue) -> bool:
    return abs(cue.start_s - before.end_s) <= TOUCHING_WITHIN_S or cue.overlaps(before)


def _are_rolling(cues: list[Cue]) -> bool:
    """Whether lines scroll or grow from cue to cue, as in live and automatic captions.

    In other subtitles, a line that comes twice was said twice.
    """
    touching = [(before, cue) for before, cue in pairwise(cues) if _touch(before, cue)]
    carrying = [(before, cue) for before, cue in touching if _repeated_characters(before, cue)]
    if all(_have_same_words(before, cue) for before, cue in carrying):
        return False
    if len(carrying) == 1:  # a speaker may well take up the last cue's words once, but not as a line of their own
        before, cue = carrying[0]
        if "\n" not in cue.text[_repeated_characters(before, cue) :].rstrip():
            return False
    has_karaoke_times = any(cue.inner_times for cue in cues)
    least_share = 1 / 4 if has_karaoke_times else 1 / 2
    return len(carrying) >= least_share * (len(cues) - 1)


def _shows_same_speech(before: Cue, cue: Cue) -> bool:
    """Whether it is another layer of the cue before, or the same text with its highlight moved on."""
    if not _have_same_words(before, cue):
        return False
    return cue.overlaps(before) or (_touch(before, cue) and cue.markup != before.markup)


def _speech_in_order(file: CueFile, order: list[int]) -> CueSpeech:
    is_rolling = _are_rolling([file.cues[number] for number in order])
    passages: list[Passage] = []
    texts = []
    position = 0
    before = None
    for number in order:
        cue = file.cues[number]
        if before and not is_rolling and _shows_same_speech(before, cue):
            passages[-1].cue_numbers.append(number)
        else:
            repeated = _repeated_characters(before, cue) if before and is_rolling else 0
            text = cue.text[repeated:] + "\n"
            passages.append(Passage([number], position, position + len(text), repeated))
            texts.append(text)
            position += len(text)
        before = cue
    return CueSpeech(file, "".join(texts), passages)


def possible_speeches(file: CueFile) -> list[CueSpeech]:
    """The speech with the cues in order of time and, if that differs, in the file's order.

    Only the audio can tell cues that are out of order from cues whose times are wrong.
    """
    file_order = list(range(len(file.cues)))
    time_order = sorted(file_order, key=lambda number: file.cues[number].start_s)
    by_time = _speech_in_order(file, time_order)
    if time_order == file_order:
        return [by_time]
    by_place = _speech_in_order(file, file_order)
    return [by_time] if by_place.text == by_time.text else [by_time, by_place]
