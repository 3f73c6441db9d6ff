"""A pronunciation dictionary's file, mended where PocketSphinx would silently drop its entries."""

import re
from collections.abc import Iterable, Sequence, Set
from functools import cached_property
from itertools import count
from math import inf
from pathlib import Path
from typing import NamedTuple

from melmend import ConfigError, read_text

_SENTENCE_MARKS = {"<s>", "</s>", "<sil>"}  # PocketSphinx adds them itself, and does not start if they are listed
_COMMENT_STARTS = ("##", ";;")
_VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")
_WORD_AND_REST = re.compile(r"^([^ \t\n(]+)((?:\(\d+\))?[ \t].*)", re.MULTILINE)
_PROBABILITY = re.compile(r"\d*\.\d+(e-?\d+)?|1")  # Kaldi's lexiconp.txt has one before the phones
_STRESS_DIGITS = "012"


class Entry(NamedTuple):
    name: str  # the word, perhaps with a variant's number
    phones: list[str]

    @property
    def word(self) -> str:
        return _VARIANT_NUMBER.sub("", self.name)


class Reading(NamedTuple):
    """What a dictionary's lines come to."""

    entries: list[Entry]
    mended_count: int  # of those, how many PocketSphinx would have dropped
    unusable: list[tuple[str, str]]  # each other line's word, and a phone of it that the model lacks


def _numbered(entries: Iterable[Entry]) -> tuple[list[Entry], int]:
    """Gives each repeat of a word a free number, and puts the word's plain entry first. Also counts the changes."""
    by_word: dict[str, list[Entry]] = {}
    for entry in entries:
        by_word.setdefault(entry.word, []).append(entry)
    numbered: list[Entry] = []
    changes = 0
    for word, variants in by_word.items():
        if variants[0].name != word:
            changes += 1
            variants.sort(key=lambda entry: entry.name != entry.word)
            variants[0] = Entry(word, variants[0].phones)
        taken = {entry.name for entry in variants}
        kept: dict[str, list[str]] = {}
        for name, phones in variants:
            if name not in kept:
                kept[name] = phones
            elif phones not in kept.values():
                free_names = (f"{word}({number})" for number in range(2, len(variants) + 2))
                kept[next(free for free in free_names if free not in taken and free not in kept)] = phones
                changes += 1
        numbered += [Entry(name, phones) for name, phones in kept.items()]
    return numbered, changes


class DictionaryFile:
    """`phones` are the acoustic model's."""

    def __init__(self, path: Path, phones: Sequence[str]) -> None:
        self.path = path
        self._phones = set(phones)
        try:
            raw = path.read_bytes()
        except OSError as error:
            raise ConfigError(f"{path}: {error.strerror}") from None
        # PocketSphinx takes any 8-bit encoding, so bytes that are not UTF-8 are kept as they are.
        self._is_wide = b"\0" in raw  # UTF-16 or UTF-32
        self._text = read_text(path) if self._is_wide else raw.decode("utf-8", "surrogateescape")
        capitals = [phone.upper() for phone in phones]
        self._by_capitals = {phone.upper(): phone for phone in phones if capitals.count(phone.upper()) == 1}

    @cached_property
    def _names(self) -> list[str]:
        return re.findall(r"\n([^ \t\r\n]+)", "\n" + self._text)

    @cached_property
    def _line_numbers(self) -> dict[str, int]:
        """By name, not counting empty lines."""
        return dict(zip(self._names, count(), strict=False))

    @cached_property
    def is_sound(self) -> bool:
        """Whether PocketSphinx takes every line as it is. This is several times quicker than `reading`."""
        phone = "|".join(map(re.escape, sorted(self._phones, key=len, reverse=True)))
        lines = rf"(?:[^\s\ufeff]++(?:[ \t]++(?:{phone}))++[ \t]*+\r?\n|\r?\n)*+"
        return (
            re.fullmatch(lines, self._text + "\n") is not None
            and len(self._names) == len(self._line_numbers) > 0
            and not any(mark in self._line_numbers for mark in _SENTENCE_MARKS)
            and not self._is_wide
            and self._variants_follow_their_words()
        )

    def _variants_follow_their_words(self) -> bool:
        """PocketSphinx drops `word(2)` unless `word` has come before it."""
        variants = [name for name in self._names if name[-1] == ")"]
        lines = self._line_numbers
        return all(lines.get(_VARIANT_NUMBER.sub("", name), inf) <= lines[name] for name in variants)

    def names(self, *, as_written: bool = False) -> Set[str]:
        """Of the entries that can be used; `as_written` spares the check, for a dictionary known to be sound."""
        if as_written or self.is_sound:
            return self._line_numbers.keys()
        return {entry.name for entry in self.reading.entries}

    def _model_phone(self, written: str) -> str:
        """The model's phone, whatever the letter case or stress digit. If it has none, the one written."""
        unstressed = written.rstrip(_STRESS_DIGITS)
        for form in (written, unstressed):
            if form in self._phones:
                return form
            if form.upper() in self._by_capitals:
                return self._by_capitals[form.upper()]
        return written

    def _mended_phones(self, fields: list[str]) -> list[str]:
        phones: list[str] = []
        for field in fields:
            if field not in self._phones and field.startswith(("#", ";;")):  # a comment, or Kaldi's `#1`
                break
            if phones or field in self._phones or not _PROBABILITY.fullmatch(field):
                phones.append(self._model_phone(field))
        return phones

    @cached_property
    def reading(self) -> Reading:
        entries = []
        unusable = []
        mended_count = 0
        for line in re.split("\r\n?|\n", self._text.replace("\ufeff", "")):
            fields = re.findall(r"[^ \t\x1a]+", line)
            if not fields or line.startswith(_COMMENT_STARTS) or fields[0] in _SENTENCE_MARKS:
                continue
            name, *written = fields
            phones = written if self._phones.issuperset(written) else self._mended_phones(written)
            if phones and self._phones.issuperset(phones):
                entries.append(Entry(name, phones))
                mended_count += phones != written
            elif not name.startswith("#"):
                unusable.append((name, next((phone for phone in phones if phone not in self._phones), "")))
        entries, renumbered_count = _numbered(entries)
        return Reading(entries, mended_count + renumbered_count, unusable)

    def mended(self, aliases: dict[str, str]) -> bytes:
        """The usable entries as a file. `aliases` maps further spellings to the words whose phones they get."""
        if self.is_sound:
            text = self._text.rstrip() + "\n"
        else:
            text = "".join(f"{entry.name} {' '.join(entry.phones)}\n" for entry in self.reading.entries)
        aliases_by_word: dict[str, list[str]] = {}
        for alias, word in aliases.items():
            aliases_by_word.setdefault(word, []).append(alias)
        added_lines = []
        for word, number_and_phones in _WORD_AND_REST.findall(text) if aliases else ():
            for alias in aliases_by_word.get(word, ()):
                added_lines.append(f"{alias}{number_and_phones}\n")
        return (text + "".join(added_lines)).encode("utf-8", "surrogateescape")
