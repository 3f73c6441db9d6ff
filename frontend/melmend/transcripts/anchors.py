"""Where a long recording and its transcript can be cut into pieces that belong together.

An anchor is a run of words in which the transcript agrees with what a decoder heard. Cuts lie inside anchors.
"""

from collections.abc import Iterator, Sequence
from difflib import Match, SequenceMatcher
from itertools import pairwise
from typing import NamedTuple

from melmend.contract.recognizer import Word

ANCHOR_WORDS = 3  # at least
WINDOW_WORDS = 1000  # matching takes time by the square of this
LEAST_MATCHED_SHARE = 0.1  # of a window; with less, the true match may lie beyond it
PAUSE_S = 0.1
CUT_AT_PAUSE_AFTER_S = 6.0
CUT_ANYWHERE_AFTER_S = 15.0
# A stretch with no anchor is cut off at both ends if it is longer than either of these.
LONG_GAP_S = 10.0
LONG_GAP_FORMS = 40


class Cut(NamedTuple):
    form: int  # the first one after it
    time_s: float


def _trigrams(words: Sequence[str]) -> list[tuple[str, ...]]:
    """Matching these is far quicker than matching words, since few of them come twice."""
    lower = [word.lower() for word in words]
    return [tuple(lower[first : first + ANCHOR_WORDS]) for first in range(len(lower) - ANCHOR_WORDS + 1)]


def _anchors(written_words: Sequence[str], heard_words: Sequence[str]) -> Iterator[Match]:
    """Each anchor's first word in both lists, and its length. A window moves along both, so the time is linear."""
    written = _trigrams(written_words)
    heard = _trigrams(heard_words)
    first_written = 0
    first_heard = 0
    window = WINDOW_WORDS
    while first_written < len(written) and first_heard < len(heard):
        written_part = written[first_written : first_written + window]
        heard_part = heard[first_heard : first_heard + window]
        runs = SequenceMatcher(None, written_part, heard_part, autojunk=False).get_matching_blocks()[:-1]
        is_last = first_written + window >= len(written) and first_heard + window >= len(heard)
        if not is_last:
            if sum(run.size for run in runs) < LEAST_MATCHED_SHARE * window:
                window *= 2
                continue
            runs = runs[: len(runs) // 2 + 1]  # those near the window's end may have better matches beyond it
        for run in runs:
            yield Match(first_written + run.a, first_heard + run.b, run.size + ANCHOR_WORDS - 1)
        if is_last:
            return
        first_written += runs[-1].a + runs[-1].size
        first_heard += runs[-1].b + runs[-1].size
        window = WINDOW_WORDS


def _possible_cuts(words: Sequence[str], forms: Sequence[int], heard: Sequence[Word]) -> Iterator[tuple[Cut, bool]]:
    """Each boundary between two forms inside an anchor, and whether the speaker pauses there."""
    for first_written, first_heard, size in _anchors(words, [word.text for word in heard]):
        for offset in range(1, size):
            form = forms[first_written + offset]
            if form != forms[first_written + offset - 1]:
                pause_start_s = heard[first_heard + offset - 1].end_s
                pause_end_s = heard[first_heard + offset].start_s
                yield Cut(form, (pause_start_s + pause_end_s) / 2), pause_end_s - pause_start_s >= PAUSE_S


def cuts_of(words: Sequence[str], forms: Sequence[int], heard: Sequence[Word], end: Cut) -> list[Cut]:
    """The cuts from the start to `end`. `words` are the transcript's, and `forms` says which form each belongs to."""
    start = Cut(0, 0.0)
    possible = list(_possible_cuts(words, forms, heard))
    is_long_gap = [
        later.time_s - earlier.time_s > LONG_GAP_S or later.form - earlier.form > LONG_GAP_FORMS
        for earlier, later in pairwise([start, *(cut for cut, _ in possible), end])
    ]
    cuts = [start]
    for (cut, is_at_a_pause), gaps_beside in zip(possible, pairwise(is_long_gap), strict=True):
        longest_s = CUT_AT_PAUSE_AFTER_S if is_at_a_pause else CUT_ANYWHERE_AFTER_S
        if any(gaps_beside) or cut.time_s - cuts[-1].time_s > longest_s:
            cuts.append(cut)
    return [*cuts, end]
