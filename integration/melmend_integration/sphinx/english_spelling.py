"""Guesses how an English word sounds, from the words that it is made of and from rules of spelling."""

import re
import unicodedata
from collections.abc import Callable

LEAST_PIECE_LETTERS = 4
MOST_PIECE_LETTERS = 20
_ENDING = re.compile(r"('s|s'?|ed|ing|ly|ness|less)$")
# The first pattern that matches at a place wins.
_SPELLING_RULES = {
    "tion": "SH AH N", "sion": "ZH AH N", "ture": "CH ER", "ough": "AO", "augh": "AO", "eigh": "EY", "igh": "AY",
    "tch": "CH", "dge": "JH", "^kn": "N", "^wr": "R", "mb$": "M", "sch": "S K", "ch": "CH", "sh": "SH", "th": "TH",
    "ph": "F", "wh": "W", "ck": "K", "ng": "NG", "nk": "NG K", "qu": "K W", "gh": "G", "ee": "IY", "ea": "IY",
    "ie": "IY", "oo": "UW", "ou": "AW", "ow": "OW", "oa": "OW", "o[iy]": "OY", "a[iy]": "EY", "e[iy]": "EY",
    "a[uw]": "AO", "ew": "UW", "ue": "UW", "[eiu]r(?![aeiouy])": "ER", "ar(?![aeiouy])": "AA R", "or": "AO R",
    "a(?=[^aeiou]e[sd]?$)": "EY", "i(?=[^aeiou]e[sd]?$)": "AY", "o(?=[^aeiou]e[sd]?$)": "OW",
    "u(?=[^aeiou]e[sd]?$)": "UW", "(?<=[^aeiou])le$": "AH L", "(?<=...)e$": "", "(?<=[td])ed$": "IH D",
    "(?<=...)ed$": "D", "(?<=[bdglmnrvwy'e])s$": "Z", "c(?=[eiy])": "S", "g(?=[ey])": "JH", "y(?=[aeiou])": "Y",
    "[yi]$": "IY", "i(?=[aou])": "IY", "o$": "OW", "a$": "AH", "^x": "Z", "(?<![a-z]{3})a": "AE",
    "(?<![a-z]{3})e": "EH", "(?<![a-z]{3})o": "AA", "[aeou]": "AH", "[iy]": "IH", "[ckq]": "K", "x": "K S", "h": "HH",
    "j": "JH", "b": "B", "d": "D", "f": "F", "g": "G", "l": "L", "m": "M", "n": "N", "p": "P", "r": "R", "s": "S",
    "t": "T", "v": "V", "w": "W", "z": "Z", "'": "",
}  # fmt: skip
PHONES = frozenset(" ".join(_SPELLING_RULES.values()).split())
LookUp = Callable[[str], list[str] | None]  # a word's phones, if the dictionary has it


def _first_rule(word: str, position: int) -> tuple[list[str], int]:
    """The phones of the letters at that position, and the position after them."""
    for pattern, phones in _SPELLING_RULES.items():
        match = re.compile(pattern).match(word, position)
        if match:
            return phones.split(), match.end()
    return [], position + 1


def _as_compound(word: str, look_up: LookUp) -> list[str] | None:
    longest = min(len(word) - LEAST_PIECE_LETTERS, MOST_PIECE_LETTERS)
    for size in range(longest, LEAST_PIECE_LETTERS - 1, -1):
        for cut in (size, len(word) - size):
            first = look_up(word[:cut])
            second = look_up(word[cut:])
            if first and second:
                return first + second
    return None


def _phones_of(word: str, look_up: LookUp) -> list[str]:
    known = look_up(word) or _as_compound(word, look_up)
    if known:
        return known
    phones: list[str] = []
    position = 0
    stem = _ENDING.sub("", word)
    of_stem = look_up(stem) if len(stem) >= LEAST_PIECE_LETTERS else None
    if of_stem:
        phones = of_stem
        position = len(stem)
    while position < len(word):
        added, position = _first_rule(word, position)
        if added != phones[-1:]:  # a doubled letter is one sound
            phones = phones + added
    return phones


def guess(word: str, look_up: LookUp) -> list[str]:
    """No phones if most of the word's letters are not Latin."""
    decomposed = unicodedata.normalize("NFKD", word).lower()
    unaccented = "".join(character for character in decomposed if not unicodedata.combining(character))
    pieces = re.findall(r"[a-z][a-z']*", unaccented)
    if sum(map(len, pieces)) < sum(map(str.isalpha, unaccented)) / 2:
        return []
    return [phone for piece in pieces for phone in _phones_of(piece, look_up)]
