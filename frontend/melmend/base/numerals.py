"""What the readings of every language share: Roman numerals, and joining the readings of a form's parts."""

import re
from collections.abc import Iterable
from itertools import islice, product

MOST_READINGS = 12
MOST_COMBINATIONS = 20 * MOST_READINGS
MOST_DIGITS = 15  # a longer number is read digit by digit
MINUS_SIGNS = "-\u2212"
_ROMAN_NUMERAL = re.compile(r"M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50, "C": 100, "D": 500, "M": 1000}
_BEFORE_THE_PRONOUN = {"And", "As", "But", "Can", "If", "Now", "Oh", "So", "Then", "Well", "What", "When", "Yes"}


def roman_value(form: str, before: str) -> int | None:
    """None unless the form is a Roman numeral in capitals. One letter counts only after a name, as in "Henry V"."""
    if len(form) == 1 and not (form in "IVX" and before.istitle() and before not in _BEFORE_THE_PRONOUN):
        return None
    if not form or not _ROMAN_NUMERAL.fullmatch(form):
        return None
    values = [_ROMAN_VALUES[letter] for letter in form]
    total = 0
    for value, following in zip(values, [*values[1:], 0], strict=True):
        total += -value if value < following else value
    return total


def is_surely_roman(numeral: str) -> bool:
    """Whether it is likelier a number than a word, which I, MIX, CD and XL are not."""
    return len(numeral) > 1 and set(numeral) <= set("IVX")


def combinations(choices: Iterable[list[str]]) -> list[str]:
    """One of each list of choices, joined with spaces. Each list, and the result, has the likeliest first."""
    ranked_choices = [list(enumerate(dict.fromkeys(choice))) for choice in choices]
    ways = list(islice(product(*ranked_choices), MOST_COMBINATIONS))
    ways.sort(key=lambda way: sum(rank for rank, _ in way))
    return [" ".join(text for _, text in way) for way in ways]
