"""The words of single numbers in one language, by Unicode's CLDR rules."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from typing import Any

from melmend import ConfigError

Number = int | Decimal
Phrase = tuple[str, ...]
THOUSAND = 1000
HUNDRED = 100
SAID_IN_HUNDREDS = range(1100, 10_000, HUNDRED)  # as in "fifteen hundred"
_SOFT_HYPHEN = "\xad"  # between the parts of a compound that is written as one word
_JOINTS = f" -{_SOFT_HYPHEN}"
_EXAMPLE = 7  # of a number, from which to learn the word for the minus sign


class NumberWords:
    """`split` cuts a hyphenated word into the dictionary's entries, and `knows` says whether it has a word.

    With `is_strict` a number has only the words that CLDR writes for it, which are all that hassil understands.
    Otherwise English has its everyday forms too, and a compound is cut where the dictionary needs that.
    """

    def __init__(
        self,
        language: str = "en",
        split: Callable[[str], list[str]] = lambda word: word.split("-"),
        knows: Callable[[str], bool] = lambda word: True,
        *,
        is_strict: bool = False,
    ) -> None:
        self.language = language
        self._split = split
        self._knows = knows
        self._is_strict = is_strict
        self._is_english = re.split("[-_]", language.lower())[0] == "en"
        self._has_everyday_forms = self._is_english and not is_strict

    def strict(self) -> "NumberWords":
        return NumberWords(self.language, self._split, self._knows, is_strict=True)

    @cached_property
    def _engine(self) -> Any:
        from unicode_rbnf import RbnfEngine

        codes = {code.lower(): code for code in RbnfEngine.get_supported_languages()}
        with_region = self.language.lower().replace("-", "_")
        code = codes.get(with_region) or codes.get(with_region.partition("_")[0])
        if code is None:
            raise ConfigError(f"a range of numbers cannot be said in language '{self.language}'")
        return RbnfEngine.for_language(code)

    def _cldr_texts(self, number: Number) -> list[str]:
        """Each gender and case, the plainest first."""
        from unicode_rbnf.engine import FormatOptions, RbnfError

        try:
            result = self._engine.format_number(number, options=FormatOptions.PRESERVE_SOFT_HYPENS)
        except ConfigError:
            raise
        except (RbnfError, ValueError, RecursionError):
            raise ConfigError(f"the number {number} cannot be said in language '{self.language}'") from None
        texts = list(dict.fromkeys([result.text, *result.text_by_ruleset.values()]))
        if self._is_strict:
            return [text.replace(_SOFT_HYPHEN, "") for text in texts]
        return texts

    def _texts(self, number: Number) -> list[str]:
        texts = self._cldr_texts(number)
        if self._has_everyday_forms:
            texts.append(self._with_and(texts[0], number))
        return texts

    def _with_and(self, text: str, number: Number) -> str:
        """The British way: "one hundred and five", "two thousand and five"."""
        if number > THOUSAND and 0 < int(number) % THOUSAND < HUNDRED:
            text = re.sub(r"^(.*(?:thousand|illion)) ", r"\1 and ", text)
        return re.sub(r"hundred (?!thousand|\w+illion|point)", "hundred and ", text)

    def _everyday_texts(self, number: Number) -> list[str]:
        texts = self._texts(number)
        if number > 1:
            texts += [text.replace(" point five", " and a half") for text in texts if text.endswith(" point five")]
        texts += [re.sub(r"^one (?=hundred|thousand|\w+illion)", "a ", text) for text in texts]
        texts.append(texts[0].removeprefix("zero "))  # "point five"
        if isinstance(number, int) and number in SAID_IN_HUNDREDS and number % THOUSAND:
            texts.append(f"{self._texts(number // HUNDRED)[0]} hundred")
        return texts

    def _phrase(self, text: str) -> Phrase:
        if self._is_english:
            return tuple(text.replace("-", " ").split())
        if self._is_strict:
            return tuple(text.split())
        words = text.replace(_SOFT_HYPHEN, "-").split()
        return tuple(piece for word in words for piece in self._split(word))

    def _phrases(self, texts: list[str]) -> list[Phrase]:
        """Those that the dictionary has. If it has none, the plainest, whose sound will be guessed."""
        phrases = list(dict.fromkeys(map(self._phrase, texts)))
        if self._is_english:
            return phrases
        known = [phrase for phrase in phrases if all(map(self._knows, phrase))]
        return known or phrases[:1]

    def alone(self, number: Number) -> list[Phrase]:
        """The ways to say a number that is not negative."""
        return self._phrases(self._everyday_texts(number) if self._has_everyday_forms else self._texts(number))

    def after(self, round_number: int, rest: int) -> list[Phrase]:
        """What follows the words of a round number in its sum with `rest`: "and five" follows "two thousand".

        There is no way at all if the language builds that sum differently.
        """
        endings = []
        for start in self._texts(round_number):
            for text in self._texts(round_number + rest):
                ending = text.removeprefix(start)
                if ending != text and ending.startswith(tuple(_JOINTS)):
                    endings.append(ending.lstrip(_JOINTS))
        return self._phrases(endings)

    def minus(self) -> list[Phrase]:
        """The ways to say the sign before a negative number."""
        negative = self._cldr_texts(-_EXAMPLE)[0]
        sign = negative.removesuffix(self._cldr_texts(_EXAMPLE)[0])
        if sign in (negative, ""):
            raise ConfigError(f"negative numbers cannot be said in language '{self.language}'")
        texts = [sign.rstrip(_JOINTS)]
        if self._has_everyday_forms:
            texts.append("negative")
        return self._phrases(texts)
