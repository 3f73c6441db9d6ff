"""How numbers and symbols are said in languages other than English. The numbers follow Unicode's CLDR rules."""

import re
from decimal import Decimal
from functools import cache
from typing import Any

from melmend.base.errors import ConfigError
from melmend.base.numerals import MINUS_SIGNS, MOST_DIGITS, combinations, is_surely_roman, roman_value

_SYMBOLS = ("%", "&", "+", "€", "$", "°")
# For each of those symbols, its words, with `|` between the choices. CLDR's rules for numbers have none.
_SYMBOL_WORDS = {
    "de": ("prozent", "und", "plus", "euro", "dollar", "grad"),
    "es": ("por ciento", "y", "más", "euros|euro", "dólares|dólar", "grados|grado"),
    "fr": ("pour cent", "et", "plus", "euros", "dollars", "degrés"),
    "it": ("per cento", "e", "più", "euro", "dollari|dollaro", "gradi|grado"),
    "nl": ("procent", "en", "plus", "euro", "dollar", "graden|graad"),
    "pt": ("por cento", "e", "mais", "euros|euro", "dólares|dólar", "graus|grau"),
}
_UNIT_WORDS = {"fr": {"h": ["heures"], "km": ["kilomètres"], "kg": ["kilos", "kilogrammes"]}}
_ORDINAL_ENDING = r"(?:ers?|res?|ères?|i?èmes?|es?|nde?|[ºª]|ste|de)"
_NUMBER = r"\d+(?:[.,]\d+)*|[.,]\d+"
_PIECE = re.compile(rf"{_NUMBER}|[^\W\d_]+|.")
_DIGIT_OR_SYMBOL = re.compile(r"[\d%&+€$°]")
_LEAST_PLAIN_COUNT = 32  # past the days of a month
_MOST_INFLECTIONS = 6  # of a count, so that years and ordinals still find room among the readings


@cache
def _engine(language: str) -> Any:
    from unicode_rbnf import RbnfEngine

    codes = {code.lower(): code for code in RbnfEngine.get_supported_languages()}
    with_region = language.lower().replace("-", "_")
    code = codes.get(with_region) or codes.get(with_region.partition("_")[0])
    if code is None:
        raise ConfigError(f"numbers cannot be read in language '{language}'; choose from {', '.join(sorted(codes))}")
    return RbnfEngine.for_language(code)


def _in_words(number: int | Decimal, language: str, purpose: str = "CARDINAL") -> list[str]:
    """Each gender and case. Hyphens mark the parts of a compound, which a dictionary may have apart."""
    from unicode_rbnf.engine import FormatOptions, FormatPurpose, RbnfError

    engine = _engine(language)
    try:
        result = engine.format_number(number, FormatPurpose[purpose], options=FormatOptions.PRESERVE_SOFT_HYPENS)
    except (RbnfError, ValueError, RecursionError):  # the language has no rule for it
        return []
    by_ruleset = result.text_by_ruleset
    others = [by_ruleset[name] for name in sorted(by_ruleset, key=len)]  # the plainest inflection has the shortest name
    texts = dict.fromkeys([result.text, *others])
    return [text.replace("\xad", "-") for text in texts]


def _digit_by_digit(digits: str, language: str) -> str:
    return " ".join(_in_words(int(digit), language)[0] for digit in digits)


def _count(digits: str, language: str) -> list[str]:
    if len(digits) > MOST_DIGITS:
        return [_digit_by_digit(digits, language)]
    counted = _in_words(int(digits), language)[:_MOST_INFLECTIONS]
    if len(digits) > 1 and digits[0] == "0":
        return [_digit_by_digit(digits, language), *counted]
    return counted or [_digit_by_digit(digits, language)]


def _whole_number(digits: str, language: str) -> list[str]:
    found = _count(digits, language)
    if len(digits) == 4:
        found += _in_words(int(digits), language, "YEAR")
    if len(digits) > 2:
        found.append(_digit_by_digit(digits, language))
    return found


def _count_or_ordinal(number: int, language: str) -> list[str]:
    """A small number that stands alone may be an ordinal, as in a date or a king's name."""
    ordinals = _in_words(number, language, "ORDINAL") if number < _LEAST_PLAIN_COUNT else []
    return _whole_number(str(number), language) + ordinals


def _extra_words(number: int | Decimal, without: list[int], language: str) -> str:
    """What the language says in `number` besides those plain numbers: its word for the minus sign or the point."""
    others = {word for plain in without for text in _in_words(plain, language) for word in text.split()}
    texts = _in_words(number, language)
    return " ".join(word for word in texts[0].split() if word not in others) if texts else ""


def _number(text: str, language: str) -> list[str]:
    groups = re.split("[.,]", text)
    if len(groups) == 1:
        return _whole_number(text, language)
    found = []
    if groups[0].strip("0") and all(len(group) == 3 for group in groups[1:]):  # the marks may part thousands
        found += _count("".join(groups), language)[:2]
    marks = re.findall("[.,]", text)
    if marks.count(marks[-1]) == 1:  # the last one may be the decimal point
        whole = "".join(groups[:-1])
        starts = _count(whole, language)[:2] if whole else ["", *_count("0", language)]
        point = _extra_words(Decimal("7.5"), [7, 5], language)  # what "7.5" has beyond its digits
        ends = [*_count(groups[-1], language)[:1], _digit_by_digit(groups[-1], language)]
        found += combinations([starts, [point, ""] if whole else [point], ends])
    return found or combinations(_count(group or "0", language)[:2] for group in groups)


def _piece(piece: str, language: str) -> list[str]:
    base_language = re.split("[-_]", language.lower())[0]
    if re.fullmatch(_NUMBER, piece):
        return _number(piece, language)
    if piece in _SYMBOLS and base_language in _SYMBOL_WORDS:
        return _SYMBOL_WORDS[base_language][_SYMBOLS.index(piece)].split("|")
    if piece.isalpha():
        return [*_UNIT_WORDS.get(base_language, {}).get(piece, []), piece]
    return [""]


def _of_pieces(form: str, language: str) -> list[str]:
    pieces = _PIECE.findall(form)
    if pieces[0] in "€$":  # it is said after the amount
        pieces = [*pieces[1:], pieces[0]]
    return combinations(_piece(piece, language) for piece in pieces)


def readings(form: str, before: str, language: str) -> list[str]:
    _engine(language)  # so that an unknown language is an error whatever the form
    value = roman_value(form, before)
    if value:
        as_number = _count_or_ordinal(value, language)
        return [*as_number, form] if is_surely_roman(form) else [form, *as_number]
    match = re.fullmatch(rf"(\d{{1,6}}|[IVX]{{2,}}|[VX](?=e$)|I(?=er$)){_ORDINAL_ENDING}", form)
    if match:
        value = int(match[1]) if match[1].isdigit() else roman_value(match[1], before="Name")
        ordinals = _in_words(value, language, "ORDINAL") if value else None
        if ordinals:
            return ordinals
    if re.fullmatch(r"[1-9]\d?", form):
        return _count_or_ordinal(int(form), language)
    if not _DIGIT_OR_SYMBOL.search(form):
        return [form]
    if form[0] in MINUS_SIGNS:
        minus = _extra_words(-7, [7], language)  # what "-7" has beyond "7"
        return combinations([[minus, ""], _of_pieces(form[1:], language)])
    return _of_pieces(form, language)
