"""The ways in which a speaker may say a written form, such as `$5.50`, `1999` or `XIV`."""

import re

from melmend.base import english_readings, other_readings
from melmend.base.numerals import MOST_READINGS

ENGLISH = "en"


def is_english(language: str) -> bool:
    return re.split("[-_]", language.lower())[0] == ENGLISH


def readings_of(form: str, before: str = "", after: str = "", language: str = ENGLISH) -> list[list[str]]:
    """Returns the ways to say a written form, the likeliest first, each as a list of words.

    `form` has no spaces. `before` and `after` are its neighbours in the text, which can add ways. `language` is a code
    such as `fr`; an unknown one raises `ConfigError`. A way has no words if the form may be left unsaid. In English,
    `a.` is the letter's name, as in PocketSphinx's dictionary.
    """
    form = form.replace("\u2019", "'")
    form = re.sub(r"\d", lambda digit: str(int(digit[0])), form)  # any script's digits as 0 to 9
    if not form:
        return [[]]
    if is_english(language):
        readings = english_readings.readings(form, before, after)
    else:
        readings = other_readings.readings(form, before, language)
    as_words = [tuple(reading.split()) for reading in readings]
    distinct = list(dict.fromkeys(as_words))
    return [list(words) for words in distinct[:MOST_READINGS]]
