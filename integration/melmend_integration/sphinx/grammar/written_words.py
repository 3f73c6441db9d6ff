"""The words of a phrase as people write it."""

import re

# Punctuation round a word is not spoken, but a sign that changes its meaning is.
_WORD = re.compile(
    r"""
    (?: (?<![\w.+-]) [-\u2212\u2013+\#] (?=[$£€]?\.?\d) )?   # the sign of -5, +5 or #5
    [$£€]?
    (?: (?<![\w.]) \. (?=\d) )?                              # the point of .5
    \w
    (?: (?: [^\s,;] | (?<=\d),(?=\d) )*                      # a comma ends a word, but not in 1,000
        [\w%°$£€+\#\u0300-\u036f\u0900-\u0963\u0966-\u0dff\u0e31-\u0e4e]   # the ranges are accents and vowel signs
    )?
    | [&+=@%°$£€]
    """,
    re.VERBOSE,
)
_MINUS_SIGN = re.compile("^[\u2212\u2013]")


def words_in(text: str) -> list[str]:
    return [_MINUS_SIGN.sub("-", word) for word in _WORD.findall(text)]
