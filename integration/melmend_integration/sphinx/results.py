"""A decoder's segments as words, and back."""

import re
from typing import Any, NamedTuple

from melmend import Word

_FILLER = re.compile(r"<.*>|\[.*\]|\+\+.*\+\+|\(NULL\)")
_PRONUNCIATION_NUMBER = re.compile(r"\(\d+\)$")


class Segment(NamedTuple):
    """With the fields of `pocketsphinx.Segment`, which only PocketSphinx can make. It has no scores."""

    word: str
    start_frame: int
    end_frame: int  # its last
    ascore: float = 1.0
    lscore: float = 1.0
    lback: int = 1
    prob: float = 1.0


def segment_of(word: Word, frames_per_s: float) -> Segment:
    return Segment(word.text, round(word.start_s * frames_per_s), round(word.end_s * frames_per_s) - 1)


def is_filler(entry: str) -> bool:
    return _FILLER.fullmatch(entry) is not None


def words_heard(decoder: Any, frames_per_s: float) -> list[Word]:
    segments = decoder.seg() if decoder.hyp() else None
    words = [
        Word(
            _PRONUNCIATION_NUMBER.sub("", segment.word.strip()),
            segment.start_frame / frames_per_s,
            (segment.end_frame + 1) / frames_per_s,
            min(segment.prob, 1.0),
        )
        for segment in segments or ()
        if not is_filler(segment.word)
    ]
    return sorted(words, key=lambda word: word.start_s)  # keywords come latest first
