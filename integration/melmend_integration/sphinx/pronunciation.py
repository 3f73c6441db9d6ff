"""A decoder's dictionary: finding written words in it, and guessing those that it lacks."""

import logging
import re
import tempfile
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import count, islice, product, zip_longest
from pathlib import Path
from typing import Any

from melmend import ConfigError, readings_of
from melmend_integration.sphinx import english_spelling
from melmend_integration.sphinx.analogy import Analogy
from melmend_integration.sphinx.definition import Definition, read_definition_file
from melmend_integration.sphinx.feeding import stock

GUESSED = "melmend-guess-"  # starts the entry of a guess that the decoder will not print
ENGLISH = "en"
MOST_GUESSES = 12  # pronunciations of one word
MOST_SHOWN_GUESSES = 2
MOST_PARTS_AN_ENTRY = 6  # as in "quatre-vingt-dix-huit"
# Without the option `language`, the dictionary's is the one of these whose words for these numbers it has.
LIKELY_LANGUAGES = ("fr", "de", "es", "it", "pt", "nl", "ru", "ca", "el", "hi", "kk", "pl", "sv", "uk", "zh")
TELLING_NUMBERS = range(2, 13)
_TELLING_ENGLISH = ("two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve")
LEAST_TELLING_SHARE = 0.7
LEAST_ENGLISH_PHONE_SHARE = 2 / 3
_PUNCTUATION = ',.!?;:"()\u201c\u201d\u2018\u2014\u2026'
# Before a hyphen, and after an apostrophe that stands for a vowel dropped before another.
_JOINT = re.compile(r"(?<=[^-])(?=-\w)|(?<=\w')(?=[aeiouyhàâäæéèêëìíîïòóôöœùúûü])", re.IGNORECASE)
_LIGATURES = str.maketrans({"œ": "oe", "Œ": "Oe", "æ": "ae", "Æ": "Ae", "ß": "ss"})
log = logging.getLogger("melmend")


def has_english_phones(phones: list[str]) -> bool:
    return len(english_spelling.PHONES.intersection(phones)) >= LEAST_ENGLISH_PHONE_SHARE * len(english_spelling.PHONES)


def _spellings(word: str) -> Iterator[str]:
    """The ways in which a dictionary may spell the word, the nearest first."""
    bare = word.replace("\u2019", "'").strip(_PUNCTUATION)
    if re.search(r"\.\d", word) and not re.search(r"\.\d", bare):  # the point of ".5" is no punctuation
        bare = word
    forms = [word, bare]
    if not word.isascii() or "'" in word:
        forms += [unicodedata.normalize(style, bare) for style in ("NFC", "NFD")]
        forms += [bare.translate(_LIGATURES), bare.replace("'", "\u2019")]
    for form in filter(None, forms):
        yield from (form, form.lower(), form.upper(), form.capitalize())


class Lexicon:
    """An entry is a word as the decoder's dictionary spells it.

    `own` has the user's pronunciations, which join those in the dictionary.
    """

    def __init__(
        self, decoder: Any, definition: Definition, own: Mapping[str, str] | None = None, language: str | None = None
    ) -> None:
        self._decoder = decoder
        self._given_language = language
        self.phones = definition.phones
        self._speech_phones = [phone for n, phone in enumerate(self.phones) if not definition.fillers[n]]
        self.guessed = set[str]()  # the entries that `entry_or_guess` made
        self.unpronounceable = set[str]()  # the entries whose one phone only holds their place
        for word, sounds in (own or {}).items():
            self._add_own(word, sounds)

    def _add_own(self, word: str, sounds: str) -> None:
        by_capitals = {phone.upper(): phone for phone in self.phones}
        phones = [
            phone if phone in self.phones else by_capitals.get(phone.upper().rstrip("012"), phone)
            for phone in sounds.split()
        ]
        if not phones or set(phones) - set(self.phones) or len(word.split()) != 1:
            known = " ".join(phone for phone in self.phones if phone[0].isalpha())
            raise ConfigError(f"cannot pronounce '{word}' as '{sounds}': give one word, and phones from {known}")
        self.add(self.spelling(word) or word.lower(), phones)

    def add(self, entry: str, phones: list[str]) -> None:
        """Gives the entry one more pronunciation."""
        numbered = (f"{entry}({number})" for number in count(2))
        name = entry
        while self._decoder.lookup_word(name):
            name = next(numbered)
        stock().add_word(self._decoder, name, " ".join(phones), False)
        self.unpronounceable.discard(entry)

    def spelling(self, word: str) -> str | None:
        """The word's entry, if the dictionary has it whole."""
        return next(filter(self._decoder.lookup_word, _spellings(word)), None)

    def _variants(self, entry: str) -> list[list[str]]:
        """The phones of `entry`, `entry(2)` and so on. Some dictionaries count from `entry(1)`."""
        found = [self._decoder.lookup_word(entry)]
        for number in count(1):
            found.append(self._decoder.lookup_word(f"{entry}({number})"))
            if not any(found[-2:]):
                break
        return [sounds.split() for sounds in found if sounds]

    def pronunciations(self, entry: str) -> list[tuple[int, ...]]:
        """As the phones' numbers."""
        return [tuple(map(self.phones.index, phones)) for phones in self._variants(entry)]

    def _first_pronunciation(self, word: str) -> list[str] | None:
        entry = self.spelling(word)
        return self._decoder.lookup_word(entry).split() if entry else None

    def _run_as_entry(self, parts: list[str]) -> str | None:
        """Neighbouring parts of a word, in the form in which the dictionary has them as one entry."""
        written = "".join(parts)
        bare = written.lstrip("-")
        return next(filter(self.spelling, (written, bare, bare.replace("-", "_"), bare.replace("-", ""))), None)

    def split(self, word: str) -> list[str]:
        """The word cut at its elisions and hyphens, as the dictionary has it: `l'eau` may be `l'` and `eau`.

        Of all ways to cut it, this leaves the fewest letters outside the dictionary, and then has the fewest pieces.
        """
        parts = _JOINT.split(word.replace("\u2019", "'"))
        if len(parts) == 1 or self.spelling(word):
            return [word]
        best: list[tuple[int, list[str]]] = [(0, [])]  # for the first n parts: the unknown letters, and the pieces
        for end in range(1, len(parts) + 1):
            ways = []
            for start in range(max(0, end - MOST_PARTS_AN_ENTRY), end):
                unknown_letters, pieces = best[start]
                written = "".join(parts[start:end]).lstrip("-")
                known = self._run_as_entry(parts[start:end])
                if known:
                    ways.append((unknown_letters, [*pieces, known]))
                elif not written.endswith("'") or end == len(parts):  # O'Ealy is no elision
                    ways.append((unknown_letters + len(written), [*pieces, written]))
            best.append(min(ways, key=lambda way: (way[0], len(way[1])), default=(len(word), [word])))
        return best[-1][1]

    def knows(self, word: str) -> bool:
        """Whether the dictionary has the word, whole or in pieces. `word(1)` is its first pronunciation."""
        return all(map(self.spelling, self.split(word.removesuffix("(1)"))))

    @cached_property
    def language(self) -> str:
        if self._given_language:
            return self._given_language
        enough = LEAST_TELLING_SHARE * len(TELLING_NUMBERS)
        english_count = sum(map(self.knows, _TELLING_ENGLISH))
        if english_count == len(_TELLING_ENGLISH):
            return ENGLISH
        counts = {ENGLISH: english_count}
        for language in LIKELY_LANGUAGES:
            words = [readings_of(str(number), language=language)[0][0] for number in TELLING_NUMBERS]
            counts[language] = sum(map(self.knows, words))
            if counts[language] == len(words):
                break
        likeliest = max(counts, key=counts.__getitem__)
        return likeliest if counts[likeliest] >= enough else ENGLISH

    @property
    def is_english(self) -> bool:
        return has_english_phones(self.phones) and self.language.lower().startswith(ENGLISH)

    @cached_property
    def _analogy(self) -> Analogy:
        with tempfile.TemporaryDirectory(prefix="melmend-") as scratch:
            path = Path(scratch, "dictionary")
            self._decoder.save_dict(str(path))
            rows = [line.split() for line in path.read_text("utf-8", "replace").splitlines()]
        return Analogy({row[0]: row[1:] for row in rows if len(row) > 1 and row[0] not in self.guessed})

    def _guess_by_letters(self, word: str) -> list[str]:
        if self.is_english:
            phones = english_spelling.guess(word, self._first_pronunciation)
        else:
            phones = self._analogy.guess(word)
        return [phone for phone in phones if phone in self._speech_phones]

    def _ways_to_say(self, words: list[str]) -> list[list[str]]:
        """The phones of a run of words, with each one's variants. None at all if one cannot be pronounced."""
        choices = []
        for piece in (piece for word in words for piece in self.split(word)):
            entry = self.spelling(piece)
            variants = self._variants(entry) if entry else [self._guess_by_letters(piece)]
            choices.append([phones for phones in variants if phones])
        ways = islice(product(*choices), MOST_GUESSES)
        return [[phone for phones in way for phone in phones] for way in ways if way]

    def _guesses(self, word: str) -> list[list[str]]:
        """The pronunciations of a word that is no entry. Each reading has one before any has a second."""
        readings = readings_of(word, language=self.language)
        unsigned = word.strip("-\u2212#$£€")
        if unsigned != word:  # "five" must not pass for -5, since 5 may be another command
            mute = readings_of(unsigned, language=self.language)
            readings = [reading for reading in readings if reading not in mute] or readings
        ranks = zip_longest(*map(self._ways_to_say, readings))
        distinct = dict.fromkeys(tuple(phones) for rank in ranks for phones in rank if phones)
        return [list(phones) for phones in islice(distinct, MOST_GUESSES)]

    def _add_guesses(self, entry: str, word: str) -> None:
        guesses = self._guesses(word)
        for phones in guesses or [self._speech_phones[:1]]:
            self.add(entry, phones)
        if not guesses:
            self.unpronounceable.add(entry)

    def entry(self, word: str) -> str:
        """The word's entry. A guess goes under a name of its own, which says that it is one."""
        spelling = self.spelling(word)
        if spelling:
            return spelling
        entry = GUESSED + word.lower().replace("(", "[").replace(")", "]")  # round brackets would mean a variant
        if self._decoder.lookup_word(entry):
            return entry
        first = self._first_pronunciation(word.removesuffix("(1)")) if word.endswith("(1)") else None
        if first:
            self.add(entry, first)
        else:
            self._add_guesses(entry, word)
        return entry

    def entry_or_guess(self, word: str, place: str) -> str:
        """The word's entry. A guess goes under the word itself, since the decoder will print it."""
        spelling = self.spelling(word)
        if spelling:
            return spelling
        entry = re.sub(r"[()]", "", word.lower()) or "-"
        if self._decoder.lookup_word(entry):
            return entry
        is_made_of_entries = all(map(self.knows, readings_of(word, language=self.language)[0]))
        self._add_guesses(entry, word)
        self.guessed.add(entry)
        advice = f"--pronounce '{entry}=PHONES' or add_word gives your own"
        if entry in self.unpronounceable:
            log.warning("%s: '%s' is not in the dictionary, and its sound cannot be guessed; %s", place, word, advice)
        elif not is_made_of_entries:
            phones = " or ".join(" ".join(variant) for variant in self._variants(entry)[:MOST_SHOWN_GUESSES])
            log.warning("%s: '%s' is not in the dictionary, so it is guessed as %s; %s", place, word, phones, advice)
        return entry


def lexicon_of(decoder: Any, own: Mapping[str, str] | None = None, language: str | None = None) -> Lexicon:
    """For a decoder that has started, so that its configuration names each of its model's files."""
    return Lexicon(decoder, read_definition_file(Path(decoder.config["mdef"])), own, language)
