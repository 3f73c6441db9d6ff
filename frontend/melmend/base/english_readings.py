"""How numbers, money, times, symbols and short forms are said in English. Each list has the likeliest first."""

import re
from functools import cache
from typing import Any, NamedTuple

from melmend.base.numerals import MINUS_SIGNS, MOST_DIGITS, combinations, is_surely_roman, roman_value


class _Currency(NamedTuple):
    unit: str
    cent: str
    cents: str


_NUMBER = r"\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?|\.\d+"
_PIECE = re.compile(rf"[$£€]?(?:\d\d?:\d\d\b|{_NUMBER})(?:st|nd|rd|th)?|[^\W\d_]+(?:'[a-z]+)?|.")
_DIGIT_OR_SYMBOL = re.compile(r"[\d$£€%&+=@°#½¼/.]")
_CURRENCIES = {
    "$": _Currency("dollar", "cent", "cents"),
    "£": _Currency("pound", "penny", "pence"),
    "€": _Currency("euro", "cent", "cents"),
}
_SCALE_WORDS = ("thousand", "million", "billion", "trillion")
_SCALE_SUFFIXES = {"k": "thousand", "m": "million", "bn": "billion", "b": "billion"}
_SYMBOLS = {
    "%": ["percent"], "&": ["and"], "+": ["plus"], "=": ["equals"], "@": ["at"], "°": ["degrees", "degree"],
    "#": ["number", ""], "½": ["a half", "and a half", "one half"], "¼": ["a quarter", "and a quarter"],
    "/": ["", "slash", "per", "over"], "-": ["", "to"], "–": ["to", ""], ".": ["", "dot", "point"], ":": ["", "to"],
}  # fmt: skip
_SHORT_FORMS = {
    "e.g": "for example", "i.e": "that is", "vs": "versus", "etc": "et cetera", "km": "kilometers", "kg": "kilograms",
    "cm": "centimeters", "mm": "millimeters", "mph": "miles per hour", "lb": "pounds", "lbs": "pounds", "ft": "feet",
    "oz": "ounces", "prof": "professor", "approx": "approximately", "dept": "department",
}  # fmt: skip
_DIAL_HOURS = 12
_MOST_AMOUNT_READINGS = 4  # of a sum of money, so that each of its endings finds room among the readings
_MOST_COUNT_READINGS = 5  # of its whole part
_YEARS = range(1100, 2100)
_YEARS_SAID_AS_COUNTS = range(2000, 2010)


@cache
def _engine() -> Any:
    import inflect  # which takes a second

    return inflect.engine()


def _in_words(digits: str, **style: Any) -> str:
    return re.sub(r"[-,]", " ", _engine().number_to_words(digits, **style))


def _letter_names(letters: str) -> str:
    return " ".join(f"{letter}." for letter in letters.lower() if letter != ".")


def _digit_by_digit(digits: str) -> list[str]:
    with_zeros = " ".join(_in_words(digit) for digit in digits)
    return [with_zeros, with_zeros.replace("zero", "oh")]


def _last_pair(digits: str) -> str:
    """Two digits as they end a year or a time."""
    if digits == "00":
        return "hundred"
    if digits[0] == "0":
        return f"oh {_in_words(digits[1])}"
    return _in_words(digits)


def _whole_number(digits: str) -> list[str]:
    has_commas = "," in digits
    if len(digits) > MOST_DIGITS or (digits[0] == "0" and not has_commas):
        return _digit_by_digit(digits.replace(",", ""))
    counted = [_in_words(digits, andword=""), _in_words(digits)]
    counted += [re.sub(r"^one (?=hundred|thousand|million)", "a ", reading) for reading in counted]
    if re.fullmatch(r"\d,[1-9]00", digits):
        return [*counted, f"{_in_words(digits[0] + digits[2])} hundred"]
    if has_commas or len(digits) < 3:
        return counted
    in_pairs = [f"{_in_words(digits[:-2])} {_last_pair(digits[-2:])}"] if len(digits) <= 4 else []
    if int(digits) in _YEARS and int(digits) not in _YEARS_SAID_AS_COUNTS:
        return in_pairs + counted + _digit_by_digit(digits)
    return counted + in_pairs + _digit_by_digit(digits)


def _number(text: str) -> list[str]:
    whole, point, fraction = text.partition(".")
    if not point:
        return _whole_number(whole)
    starts = ["zero", "", "oh"] if whole in ("", "0") else _whole_number(whole)[:2]
    ends = _digit_by_digit(fraction)
    if len(fraction) == 2:
        ends.append(_last_pair(fraction))
    return combinations([starts, ["point"], ends])


def _ordinal(digits: str) -> list[str]:
    counted = _whole_number(digits)[:2]

    def as_ordinal(last_word: re.Match[str]) -> str:
        return _engine().ordinal(last_word[0])

    return [re.sub(r"\w+$", as_ordinal, reading) for reading in counted]


def _decade(digits: str) -> list[str]:
    return [re.sub(r"y$", "ie", reading) + "s" for reading in _whole_number(digits)[:2]]


def _fraction(numerator: str, denominator: str) -> list[str]:
    count = _in_words(numerator)
    part = {"2": "half", "4": "quarter"}.get(denominator) or _ordinal(denominator)[0]
    as_parts = [f"one {part}", f"a {part}", f"and a {part}", part] if count == "one" else [f"{count} {part}s"]
    return as_parts + combinations([[count], _SYMBOLS["/"], [_in_words(denominator)]])


def _money(symbol: str, amount: str, scale: str) -> list[str]:
    currency = _CURRENCIES[symbol]
    whole, _, fraction = amount.partition(".")
    units = currency.unit if whole == "1" and not scale else f"{currency.unit}s"
    unit_choices = [units, currency.unit, ""]
    if scale or len(fraction) not in (0, 2):
        return combinations([_number(amount)[:_MOST_AMOUNT_READINGS], [scale], unit_choices])
    counts = _whole_number(whole or "0")[:_MOST_COUNT_READINGS]
    if not int(fraction or 0):
        round_sums = combinations([counts, unit_choices])
        return [*round_sums, f"a {currency.unit}"] if whole == "1" else round_sums
    coin = currency.cent if fraction == "01" else currency.cents
    coins = f"{_in_words(fraction.lstrip('0'))} {coin}"
    ends = [f"{units} and {coins}", f"{units} {coins}", f"{units} {_last_pair(fraction)}", _last_pair(fraction)]
    in_full = combinations([counts, ends])
    return in_full if whole.strip("0") else [coins, *in_full]


def _on_the_dial(hour: int) -> str:
    dial_hour = hour % _DIAL_HOURS or _DIAL_HOURS
    return _in_words(str(dial_hour))


def _time_of_day(hours: str, minutes: str) -> list[str]:
    hour = _in_words(hours.lstrip("0") or "0")
    dial_hour = _on_the_dial(int(hours))
    next_hour = _on_the_dial(int(hours) + 1)
    if minutes == "00":
        return [f"{hour} o'clock", hour, f"{hour} hundred", f"{dial_hour} o'clock", dial_hour]
    quarters = {"15": f"quarter past {dial_hour}", "30": f"half past {dial_hour}", "45": f"quarter to {next_hour}"}
    return [
        f"{hour} {_last_pair(minutes)}",
        f"{dial_hour} {_last_pair(minutes)}",
        quarters.get(minutes, f"{_in_words(minutes)} past {dial_hour}"),
    ]


def _of_letters(form: str, before: str, after: str) -> list[str] | None:
    """None unless the form is a word or a short form."""
    lower = form.lower()
    if lower in _SCALE_WORDS and before[:1] in _CURRENCIES:  # "$5 million" is five million dollars
        unit = _CURRENCIES[before[0]].unit
        return [f"{lower} {unit}s", f"{lower} {unit}", lower]
    if lower in ("am", "pm", "a.m", "p.m") and before[-1:].isdigit():
        return [_letter_names(form), ""]
    if lower in _SHORT_FORMS:
        return [_SHORT_FORMS[lower], _letter_names(form)]
    if re.fullmatch(r"[A-Za-z](\.[A-Za-z])+", form):
        return [_letter_names(form)]
    is_among_capitals = before.isupper() or after.isupper()
    if re.fullmatch(r"[A-Z]{2,5}", form) and not is_among_capitals:
        return [form, _letter_names(form)]
    return None if _DIGIT_OR_SYMBOL.search(form) else [form]


def _of_quantity(form: str, after: str) -> list[str] | None:
    """None unless the whole form is one number, sum of money, time or the like."""
    lower = form.lower()
    match = re.fullmatch(rf"([$£€])({_NUMBER})(k|m|bn|b|)", lower)
    if match:
        symbol, amount, suffix = match.groups()
        if after.lower() in _SCALE_WORDS:  # the currency is said after that word
            return _number(amount)
        return _money(symbol, amount, _SCALE_SUFFIXES.get(suffix, ""))
    match = re.fullmatch(rf"({_NUMBER})([$£€])", form)
    if match:
        amount, symbol = match.groups()
        return _money(symbol, amount, "")
    match = re.fullmatch(r"([012]?\d):([0-5]\d)([ap]m|)", lower)
    if match:
        hours, minutes, half_of_day = match.groups()
        return combinations([_time_of_day(hours, minutes), [_letter_names(half_of_day)]])
    match = re.fullmatch(r"([1-9][\d,]{0,9})(st|nd|rd|th)", lower)
    if match:
        return _ordinal(match[1])
    match = re.fullmatch(r"([1-9]\d{0,2}0)'?s", lower)
    if match:
        return _decade(match[1])
    match = re.fullmatch(r"([1-9])/([2-9]|10)", form)
    if match:
        return _fraction(match[1], match[2])
    return _number(form) if re.fullmatch(_NUMBER, form) else None


def _of_pieces(form: str) -> list[str]:
    """A form that mixes letters, digits and symbols is read piece by piece."""
    pieces = _PIECE.findall(form)
    if len(pieces) == 1:
        if form in _CURRENCIES:
            return [f"{_CURRENCIES[form].unit}s"]
        return _SYMBOLS.get(form) or [form if form.isalpha() else ""]
    choices = []
    for piece, previous in zip(pieces, ["", *pieces], strict=False):
        if piece in _SYMBOLS:
            choices.append(_SYMBOLS[piece])
        elif re.search(r"\w", piece):
            choices.append(readings(piece, before=previous))
    return combinations(choices)


def readings(form: str, before: str = "", after: str = "") -> list[str]:
    if len(form) == 1 and form in MINUS_SIGNS:
        return ["minus", "dash"]
    as_word = _of_letters(form, before, after)
    value = roman_value(form, before)
    if as_word and value:
        ordinal = _ordinal(str(value))[0]
        as_number = [_whole_number(str(value))[0], f"the {ordinal}", ordinal]
        if is_surely_roman(form) and len(form) > 2:  # XI and VI are also names, but VIII is no word
            as_word.remove(form)
        return as_number + as_word if is_surely_roman(form) else as_word + as_number
    whole_form = as_word or _of_quantity(form, after)
    if whole_form:
        return whole_form
    if form[0] in MINUS_SIGNS:
        return combinations([["minus", "negative", ""], readings(form[1:])])
    return _of_pieces(form)
