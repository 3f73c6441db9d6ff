"""Reading the words of a Praat TextGrid, in its long or its short form."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from melmend.base.errors import InputError
from melmend.transcripts.cues.model import Cue, CueFile, Run

_HEADER = re.compile(r'^\s*File type\s*=\s*"ooTextFile[^"]*"\s*(?:Object class\s*=\s*)?"TextGrid"', re.I | re.MULTILINE)
# Praat reads only the strings and the free-standing numbers. The labels between them are comments.
_TOKEN = re.compile(r'"(?P<string>(?:[^"]|"")*)"|!.*|\[[^\]\n]*\]|(?<![^\s=])(?P<number>[-+]?\.?\d[\d.eE+-]*)(?!\S)')
_NOT_WORDS = re.compile(r"\b(?:phon(?:e|es|emes?|etic)?|syll\w*|segments?|mau|kan)\b", re.IGNORECASE)
_BEST_TIERS_FIRST = ("written", r"word|\bort|transcri|text|sentence|utterance")
_PAUSE_LABELS = {"", "sil", "sp", "spn", "<sil>", "<eps>", "<p:>"}
# Two tiers describe the same speech if one covers this much of the other's time, with this many of its intervals.
_SHARED_TIME = 0.5
_SHARED_INTERVALS = 0.9


class _Tier(NamedTuple):
    name: str
    cues: list[Cue]


def _values(source: str, start: int) -> Iterator[str | float]:
    for token in _TOKEN.finditer(source, start):
        if token["string"] is not None:
            yield token["string"].replace('""', '"')
        elif token["number"]:
            yield float(token["number"])


def _number(values: Iterator[str | float]) -> float:
    value = next(values, None)
    if not isinstance(value, float) or not np.isfinite(value):
        raise ValueError("a number is missing")
    return value


def _string(values: Iterator[str | float]) -> str:
    value = next(values, None)
    if not isinstance(value, str):
        raise ValueError("a quoted text is missing")
    return value


def _skip_time_range(values: Iterator[str | float]) -> None:
    _number(values)
    _number(values)


def _read_tier(values: Iterator[str | float]) -> _Tier:
    """A tier of points gives no cues."""
    has_intervals = _string(values).lower() == "intervaltier"
    tier = _Tier(_string(values), [])
    _skip_time_range(values)
    for _ in range(int(_number(values))):
        start_s = _number(values)
        end_s = _number(values) if has_intervals else start_s
        text = _string(values)
        if has_intervals and text.strip() not in _PAUSE_LABELS:
            tier.cues.append(Cue(start_s, end_s, [Run(text)]))
    return tier


def _rank(tier: _Tier) -> int:
    for rank, pattern in enumerate(_BEST_TIERS_FIRST):
        if re.search(pattern, tier.name, re.IGNORECASE):
            return rank
    return len(_BEST_TIERS_FIRST)


def _describes_same_speech(tier: _Tier, other: _Tier) -> bool:
    edges_s = [time_s for cue in other.cues for time_s in (cue.start_s, cue.end_s)]
    lengths_s = [length_s for cue in other.cues for length_s in (0, cue.end_s - cue.start_s)]
    speech_so_far_s = np.cumsum(lengths_s)
    ends = np.interp([cue.end_s for cue in tier.cues], edges_s, speech_so_far_s)
    starts = np.interp([cue.start_s for cue in tier.cues], edges_s, speech_so_far_s)
    shared_s = ends - starts
    covers_other = shared_s.sum() >= _SHARED_TIME * speech_so_far_s[-1]
    return bool(covers_other and np.mean(shared_s > 0) >= _SHARED_INTERVALS)


def _cues_of_speakers(tiers: list[_Tier]) -> list[Cue]:
    """Each speaker has a tier. Another tier over the same speech, such as its phones or a translation, is left out."""
    labelled = [tier for tier in tiers if tier.cues]
    of_words = [tier for tier in labelled if not _NOT_WORDS.search(tier.name.replace("_", " "))]
    if not of_words and labelled:
        names = ", ".join(f"'{tier.name}'" for tier in labelled)
        raise InputError(f"this TextGrid has no tier of words, only {names}; if one holds words, name it 'words'")
    speakers: list[_Tier] = []
    for tier in sorted(of_words, key=_rank):
        if not any(_describes_same_speech(tier, speaker) for speaker in speakers):
            speakers.append(tier)
    return sorted((cue for tier in speakers for cue in tier.cues), key=lambda cue: cue.start_s)


def read_textgrid(source: str) -> CueFile | None:
    """Returns None if the text is not a TextGrid."""
    header = _HEADER.search(source)
    if header is None:
        return None
    values = _values(source, header.end())
    try:
        _skip_time_range(values)
        tiers = [_read_tier(values) for _ in range(int(_number(values)))]
        if next(values, None) is not None:
            raise ValueError("it holds more than its sizes say")
    except ValueError as error:
        raise InputError(f"this TextGrid is damaged or cut short: {error}") from None
    return CueFile("textgrid", source, _cues_of_speakers(tiers), are_subtitles=False)
