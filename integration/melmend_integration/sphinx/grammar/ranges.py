"""A range of numbers: how it is written, the network of its words, and the number that some words stand for."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from melmend import ConfigError
from melmend_integration.sphinx.grammar.network import search_network
from melmend_integration.sphinx.grammar.number_words import SAID_IN_HUNDREDS, THOUSAND, Number, NumberWords, Phrase
from melmend_integration.sphinx.grammar.rules import FINAL, START, GrammarError, Network, NumberRange

MAX_DIGITS = 12
MAX_SPELLED = 25_000  # numbers, and parts of numbers, whose words one range may need
MOST_LISTED = 1000  # a range of more numbers is made of its thousands, and of what follows them
_NUMBER = r"[-+\u2212]?\d+(?:\.\d+)?"
RANGE = re.compile(rf"\s*(?P<first>{_NUMBER})\s*\.\.\s*(?P<last>{_NUMBER})\s*(?:,\s*(?P<step>{_NUMBER})\s*)?")
# If these are said as their thousands and then the rest, so are all others. Chinese and Hindi count differently.
_TELLING_SUMS = ((21_000, 1), (345_000, 678))

Table = dict[Phrase, Number]


class _Pattern(NamedTuple):
    """A phrase from each table in turn. Their numbers add up."""

    tables: tuple[Table, ...]
    sign: int = 1


def parse_range(text: str, place: str) -> NumberRange:
    """Reads `first..last` or `first..last,step`, which `RANGE` has matched."""
    match = RANGE.fullmatch(text.replace("\u2212", "-"))
    assert match is not None
    written = [match["first"], match["last"], match["step"] or "1"]
    if any(sum(map(str.isdigit, number)) > MAX_DIGITS for number in written):
        raise GrammarError(f"{place}: the range {text} has a number of more than {MAX_DIGITS} digits")
    if re.fullmatch(r"0\d+", written[-1]):
        raise GrammarError(f"{place}: in the range {text} a comma starts the step; write thousands without one")
    decimals = max(len(number.partition(".")[2]) for number in written)
    first, last, step = (int(Decimal(number).scaleb(decimals)) for number in written)
    if first > last:
        raise GrammarError(f"{place}: the range {text} must start with its lowest number")
    if step <= 0:
        raise GrammarError(f"{place}: the step of the range {text} must be above 0")
    if first < last < first + step:
        raise GrammarError(f"{place}: the step of the range {text}, after its comma, is larger than the range")
    return NumberRange(range(first, last + 1, step), decimals, place=place)


class SpokenRange:
    """Its `network` has every way to say each of its `count` numbers, at no cost."""

    def __init__(self, numbers: NumberRange, words: NumberWords) -> None:
        if max(abs(numbers.steps[0]), abs(numbers.steps[-1])) >= 10 ** (MAX_DIGITS + numbers.decimals):
            raise GrammarError(f"{numbers.place}: the range has a number of more than {MAX_DIGITS} digits")
        self._words = words.strict() if numbers.is_strict else words
        self._multiplier = numbers.multiplier
        self._spelled_count = 0
        self.count = len(numbers.steps) * len(numbers.fractions)
        try:
            self._patterns = self._signed_patterns(numbers)
        except ConfigError as error:
            raise GrammarError(f"{numbers.place}: {error}") from None
        self.network = search_network(_plain_network(self._patterns), numbers.place)

    def value(self, words: Sequence[str]) -> int | float:
        """The number that a path through the network stands for."""
        for pattern in self._patterns:
            total = _sum_of(tuple(words), pattern.tables)
            if total is not None:
                value = pattern.sign * total * self._multiplier
                return int(value) if value == int(value) else float(value)
        raise AssertionError(f"the range has no number '{' '.join(words)}'")

    def _signed_patterns(self, numbers: NumberRange) -> list[_Pattern]:
        steps = numbers.steps
        if numbers.decimals or len(numbers.fractions) > 1:
            self._count_spelled(self.count)
            listed = _with_fractions(numbers)
            positive: list[tuple[Table, ...]] = [(self._table([number for number in listed if number >= 0]),)]
            negative: list[tuple[Table, ...]] = [(self._table([-number for number in listed if number < 0]),)]
        else:
            negative_count = bisect_left(steps, 0)
            below_zero = steps[:negative_count][::-1]
            positive = self._tables(steps[negative_count:])
            negative = self._tables(range(-below_zero.start, -below_zero.stop, steps.step))

        patterns = [_Pattern(tables) for tables in positive if all(tables)]
        for tables in filter(all, negative):
            minus: Table = dict.fromkeys(self._words.minus(), 0)
            patterns.append(_Pattern((minus, *tables), sign=-1))
        return patterns

    def _count_spelled(self, count: int) -> None:
        self._spelled_count += count
        if self._spelled_count > MAX_SPELLED:
            raise ConfigError(f"the range is too large: over {MAX_SPELLED:,} of its numbers would have to be listed")

    def _table(self, numbers: Iterable[Number], after: int = 0) -> Table:
        """The phrases for these numbers: alone, or as they follow the round number `after`."""
        table: Table = {}
        for number in numbers:
            for phrase in self._words.after(after, int(number)) if after else self._words.alone(number):
                table.setdefault(phrase, number)
        return table

    def _counts_in_thousands(self) -> bool:
        for thousands, rest in _TELLING_SUMS:
            starts = self._words.alone(thousands)
            endings = self._words.after(2 * THOUSAND, rest)
            built = {"".join(start + ending) for start in starts for ending in endings}
            if built.isdisjoint("".join(phrase) for phrase in self._words.alone(thousands + rest)):
                return False
        return True

    def _tables(self, numbers: range, after: int = 0) -> list[tuple[Table, ...]]:
        """The patterns for rising whole numbers, none of them negative."""
        if len(numbers) <= MOST_LISTED or not self._counts_in_thousands():
            self._count_spelled(len(numbers))
            return [(self._table(numbers, after),)]

        scale = THOUSAND
        while scale * THOUSAND <= numbers[-1]:
            scale *= THOUSAND
        round_numbers = []
        starts_by_rests = defaultdict(list)  # most thousands are followed by the same numbers, and share them
        for start in range(scale, numbers[-1] + 1, scale):
            if start in numbers:
                round_numbers.append(start)
            block = _between(numbers, start + 1, start + scale)
            if block:
                starts_by_rests[range(block.start - start, block.stop - start, block.step)].append(start)

        if not after:
            round_numbers += [number for number in SAID_IN_HUNDREDS if number in numbers]
        self._count_spelled(len(round_numbers))
        patterns = self._tables(_between(numbers, 0, scale), after)
        patterns.append((self._table(round_numbers, after),))
        for rests, starts in starts_by_rests.items():
            self._count_spelled(len(starts))
            table = self._table(starts, after)
            # One thousand is irregular in many languages, so two thousand shows what follows.
            patterns += [(table, *tables) for tables in self._tables(rests, after=2 * scale)]
        return patterns


def _between(numbers: range, lowest: int, end: int) -> range:
    return numbers[bisect_left(numbers, lowest) : bisect_left(numbers, end)]


def _with_fractions(numbers: NumberRange) -> list[Number]:
    listed: list[Number] = []
    for step in numbers.steps:
        for fraction in numbers.fractions:
            number = Decimal(step).scaleb(-numbers.decimals) + fraction
            listed.append(int(number) if number == int(number) else number.normalize())
    return listed


def _plain_network(patterns: list[_Pattern]) -> Network:
    """Each table is a tree of words, whose leaves lead on to the next table."""
    network: Network = [[], []]

    def new_state() -> int:
        network.append([])
        return len(network) - 1

    for pattern in patterns:
        joints = [START, *(new_state() for _ in pattern.tables[1:]), FINAL]
        for table, (source, target) in zip(pattern.tables, pairwise(joints), strict=True):
            branches: dict[tuple[int, str], int] = {}
            for phrase in table:
                state = source
                for word in phrase[:-1]:
                    if (state, word) not in branches:
                        branches[state, word] = new_state()
                        network[state].append((word, 0, branches[state, word]))
                    state = branches[state, word]
                network[state].append((phrase[-1], 0, target))
    return network


def _sum_of(words: Phrase, tables: tuple[Table, ...]) -> Number | None:
    """None unless the words are a phrase from each table in turn."""
    if not tables:
        return None if words else 0
    for length in range(len(words), 0, -1):
        number = tables[0].get(words[:length])
        rest = None if number is None else _sum_of(words[length:], tables[1:])
        if number is not None and rest is not None:
            return number + rest
    return None
