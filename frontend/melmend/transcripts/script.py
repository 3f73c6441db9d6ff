"""A transcript as its writer left it, and the forms in it that may have been spoken."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from melmend.base.readings import ENGLISH, is_english, readings_of
from melmend.base.text import composed
from melmend.contract.recognizer import Word
from melmend.transcripts.words import PLAIN_MARKS

UNSPOKEN_S = 0.25  # at most, for a word that has no time of its own
_VARIANT_NUMBER = re.compile(r"(?<=\w)\(\d+\)")  # chooses a pronunciation, as in the(2)
_NOTE = re.compile(rf"\[[^\]\n]*\]|</?s>|<sil>|{_VARIANT_NUMBER.pattern}", re.IGNORECASE)  # such as [laughs]
_APOSTROPHES = ("'", "\u2019", "\u02bc")
_LETTER = r"(?:[^\W_]|[\u0300-\u036f\u0900-\u0963\u0966-\u0dff\xad])"
_SPACE = r"[ \xa0\u202f]"
_JOINT = rf"(?:['\u2019\u02bc\u2010\u2011&@.-]|(?<=\d)(?:[,:/–]|{_SPACE})(?=\d)|(?<=\d)[-–](?=[$£€]))"
_SIGN = r"(?<![\w.-])(?:[-\u2212+]?\.|[-\u2212+#])(?=\d)"
_FORM = re.compile(rf"(?:{_SIGN})?[$£€]?{_LETTER}+(?:{_JOINT}[$£€]?{_LETTER}+)*[%°$£€]?|[&+=@%°$£€]")
# Forms are sought inside tokens. Outside English, a space may part a number's thousands.
_ENGLISH_TOKEN = re.compile(r"\S+")
_OTHER_TOKEN = re.compile(rf"[^\w\s]*\d{{1,3}}(?:{_SPACE}\d{{3}}(?!\d))+\S*|\S+")


class Form(NamedTuple):
    """One written item: a word, a number or a symbol."""

    text: str  # without the punctuation round it
    written: str  # with that
    at: int  # its offset in the script's text
    readings: list[list[str]]  # the ways to say it, the likeliest first


def without_variant_number(word: str) -> str:
    return _VARIANT_NUMBER.sub("", word)


class Script:
    """With `may_start_with_id`, the first form may be the recording's id, and so be left unsaid."""

    def __init__(self, text: str, *, may_start_with_id: bool = False) -> None:
        self.text = text
        self.may_start_with_id = may_start_with_id
        self._language = ENGLISH

    def read_for(self, language: str, knows: Callable[[str], bool]) -> "Script":
        """The same text, with its forms read in that language, and for a dictionary that `knows` those words."""
        script = copy(self)
        script._language = language
        script.forms = script._read_forms(knows)
        return script

    def _unread_forms(self) -> Iterator[tuple[Form, int]]:
        """Each without its readings, and with the offset of its end."""
        spoken = _NOTE.sub(lambda note: " " * len(note[0]), self.text)
        tokens = _ENGLISH_TOKEN if is_english(self._language) else _OTHER_TOKEN
        for token in tokens.finditer(spoken):
            matches = list(_FORM.finditer(spoken, token.start(), token.end()))
            edges = [token.start(), *(match.start() for match in matches[1:]), token.end()]
            for match, (first, last) in zip(matches, pairwise(edges), strict=False):
                plain = re.sub(_SPACE, "", composed(match[0]).translate(PLAIN_MARKS))
                yield Form(plain, self.text[first:last], match.start(), []), match.end()

    def _with_its_mark(self, form: Form, end: int) -> str | None:
        """The form with a mark beside it that a dictionary may have as part of the entry: `the(2)`, `j'` or `-il`."""
        variant_number = _VARIANT_NUMBER.match(self.text, end)
        if variant_number:
            return form.text + variant_number[0]
        is_quoted = form.written.startswith((*_APOSTROPHES, "\u2018"))
        if self.text.startswith(_APOSTROPHES, end) and not is_quoted:
            return form.text + "'"
        if form.written.startswith("-") and form.text.isalpha() and not is_english(self._language):
            return "-" + form.text
        return None

    @cached_property
    def forms(self) -> list[Form]:
        return self._read_forms(knows=lambda word: False)

    def _read_forms(self, knows: Callable[[str], bool]) -> list[Form]:
        unread = list(self._unread_forms())
        texts = ["", *(form.text for form, _ in unread), ""]
        forms = []
        for (form, end), before, after in zip(unread, texts, texts[2:], strict=False):
            entry = self._with_its_mark(form, end)
            readings = [[entry]] if entry and knows(entry) else readings_of(form.text, before, after, self._language)
            forms.append(form._replace(readings=readings))
        if self.may_start_with_id and forms:
            forms[0].readings.append([])
        return forms

    def shown(self, words: Sequence[Word | None]) -> list[Word]:
        """All of the text, cut at its spaces and timed by each form's word. What was not spoken shares its pause."""
        tokens = list(re.finditer(r"[^ \t\n]+", self.text))
        token_ends = [token.end() for token in tokens]
        spans_s: list[tuple[float, float] | None] = [None] * len(tokens)
        for form, word in zip(self.forms, words, strict=True):
            if word:
                place = bisect_right(token_ends, form.at)
                earlier = spans_s[place]
                spans_s[place] = (earlier[0] if earlier else word.start_s, word.end_s)
        shown = [Word(token[0], *span_s) for token, span_s in zip(tokens, with_gaps_filled(spans_s), strict=True)]
        starts_with_id = self.may_start_with_id and words[0] is None
        return shown[1:] if starts_with_id else shown


def with_gaps_filled(
    spans_s: Sequence[tuple[float, float] | None], end_s: float = inf, most_s: float = UNSPOKEN_S
) -> list[tuple[float, float]]:
    """Each run of missing spans shares the pause after the span before it, up to `most_s` each."""
    filled = {place: span_s for place, span_s in enumerate(spans_s) if span_s}
    for before, after in pairwise([-1, *filled, len(spans_s)]):
        missing = range(before + 1, after)
        if not missing:
            continue
        wanted_s = most_s * len(missing)
        next_start_s = filled[after][0] if after in filled else end_s
        first_s = filled[before][1] if before in filled else max(0, next_start_s - wanted_s)
        last_s = max(first_s, min(first_s + wanted_s, next_start_s))
        edges_s = np.linspace(first_s, last_s, len(missing) + 1).tolist()
        filled.update(zip(missing, pairwise(edges_s), strict=True))
    return [filled[place] for place in range(len(spans_s))]
