"""Grouping timed words into subtitles of at most two lines of 42 characters."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from melmend.contract.recognizer import Word
from melmend.transcripts.cues.model import Cue, Run
from melmend.transcripts.cues.retiming import SHORTEST_CUE_S

LINE_CHARACTERS = 42
LONGEST_CUE_S = 7.0
LONG_PAUSE_S = 0.7
LONGEST_PAUSE_S = 1.5  # a word by itself joins its neighbours across a pause up to this long

# What it costs to end a line or a cue after a word.
_AFTER_SENTENCE_COST = 0
_AFTER_CLAUSE_COST = 1
_MID_CLAUSE_COST = 5
_LINE_BREAK_WEIGHT = 3  # against the characters of the longer line
# What a cue costs, in the units of a second of pause inside it.
_CUE_COST = 1
_LONG_PAUSE_COST = 3
_INNER_SENTENCE_END_COST = 3
_LONE_WORD_COST = 10

_NOT_AN_ABBREVIATION = r"(?<!\bMr)(?<!\bMrs)(?<!\bMs)(?<!\bDr)(?<!\bSt)(?<!\b[A-Za-z])"
_CLOSING_MARKS = r"[\"'\u201d\u2019)]*$"
_SENTENCE_END = re.compile(rf"{_NOT_AN_ABBREVIATION}[.!?…]{_CLOSING_MARKS}")
_CLAUSE_END = re.compile(rf"[,;:—–]{_CLOSING_MARKS}")


class _Split(NamedTuple):
    """A way to group the words up to some point."""

    cost: float
    last_cue_start: int  # the index of its first word
    last_cue_lines: list[str]


def _break_cost(text: str) -> int:
    if _SENTENCE_END.search(text):
        return _AFTER_SENTENCE_COST
    if _CLAUSE_END.search(text):
        return _AFTER_CLAUSE_COST
    return _MID_CLAUSE_COST


def _two_line_cost(lines: list[str]) -> int:
    return max(map(len, lines)) + _LINE_BREAK_WEIGHT * _break_cost(lines[0])


def _wrapped(texts: list[str]) -> list[str] | None:
    """One line, or the two most even ones. None if the words do not fit in two."""
    whole = " ".join(texts)
    if len(whole) <= LINE_CHARACTERS or len(texts) == 1:
        return [whole]
    fitting = []
    for split in range(1, len(texts)):
        lines = [" ".join(texts[:split]), " ".join(texts[split:])]
        if max(map(len, lines)) <= LINE_CHARACTERS:
            fitting.append(lines)
    return min(fitting, key=_two_line_cost, default=None)


def _cheapest_splits(words: list[Word], label: str) -> list[_Split]:
    """For each count of words, the best grouping: few cues, of even length, that end at sentences or pauses."""
    break_costs = [_break_cost(word.text) for word in words]
    ends_sentence = [cost == _AFTER_SENTENCE_COST for cost in break_costs]
    is_punctuated = any(cost < _MID_CLAUSE_COST for cost in break_costs)
    cheapest = [_Split(0, 0, [])]
    for end in range(1, len(words) + 1):
        candidates = []
        inner_cost = 0.0
        for start in reversed(range(end)):
            texts = [word.text for word in words[start:end]]
            lines = _wrapped([label + texts[0], *texts[1:]])
            if lines is None:
                break
            shape_cost = break_costs[end - 1] if is_punctuated else 0
            if len(texts) == 1:
                is_whole_sentence = ends_sentence[start] and (start == 0 or ends_sentence[start - 1])
                shape_cost += 0 if is_whole_sentence else _LONE_WORD_COST
            else:
                pause_s = words[start + 1].start_s - words[start].end_s
                length_s = words[end - 1].end_s - words[start].start_s
                if length_s > LONGEST_CUE_S or pause_s > LONGEST_PAUSE_S:
                    break
                long_pause_cost = _LONG_PAUSE_COST if pause_s > LONG_PAUSE_S else 0
                sentence_end_cost = _INNER_SENTENCE_END_COST if ends_sentence[start] else 0
                inner_cost += pause_s + long_pause_cost + sentence_end_cost
            empty_share = 1 - sum(map(len, lines)) / (2 * LINE_CHARACTERS)
            cost = cheapest[start].cost + _CUE_COST + empty_share**2 + inner_cost + shape_cost
            candidates.append(_Split(cost, start, lines))
        cheapest.append(min(candidates))
    return cheapest


def _cues_of_channel(words: list[Word], label: str) -> list[Cue]:
    cheapest = _cheapest_splits(words, label)
    cues = []
    end = len(words)
    while end:
        split = cheapest[end]
        start_s = words[split.last_cue_start].start_s
        end_s = max(words[end - 1].end_s, start_s + SHORTEST_CUE_S)
        cues.append(Cue(start_s, end_s, [Run("\n".join(split.last_cue_lines))]))
        end = split.last_cue_start
    return cues[::-1]


def cues_of_words(channels: Mapping[int | None, list[Word]]) -> list[Cue]:
    """The cues of all channels in order of time. With several channels, each cue starts with its channel's number."""
    cues = []
    for channel, words in channels.items():
        label = f"[{channel}] " if len(channels) > 1 else ""
        cues += _cues_of_channel(words, label)
    return sorted(cues, key=lambda cue: cue.start_s)
