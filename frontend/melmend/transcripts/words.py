"""A text's words, as they are scored."""

import re

from melmend.base.text import composed

# Typographic apostrophes and hyphens become plain ones, and soft hyphens go.
PLAIN_MARKS = str.maketrans({"\u2019": "'", "\u02bc": "'", "\u2010": "-", "\u2011": "-", "\xad": None})
_SENTENCE_MARK = re.compile(r"</?s>|<sil>|(?<=\w)\(\d+\)", re.IGNORECASE)
_LETTER_OR_DIGIT = r"[^\W_]"
_COMBINING_MARK = r"[\u0300-\u036f\u0900-\u0963\u0966-\u0dff]"  # accents, and the vowel signs of Indic scripts
# A word keeps the apostrophes and hyphens inside it, and the point or comma inside a number.
_JOINT = rf"['-](?={_LETTER_OR_DIGIT})|(?<=\d)[.,:](?=\d)"
_WORD = re.compile(rf"{_LETTER_OR_DIGIT}(?:{_LETTER_OR_DIGIT}|{_COMBINING_MARK}|{_JOINT})*")


def words_of(text: str) -> list[str]:
    """Without punctuation and Sphinx's sentence marks. Capitals stay."""
    plain = composed(text).translate(PLAIN_MARKS)
    return _WORD.findall(_SENTENCE_MARK.sub(" ", plain))
