"""A graph of words, spelt out in phones that know their neighbours, across words too."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.viterbi.model import SearchModel
from melmend_integration.sphinx.viterbi.state_graph import END, START, Link, StateGraph

# The two kinds of gap between words. They stand in place of an arc's number.
SILENCE = -1
OTHER_SPEECH = -2
SILENCE_NATS = -5.0
MOST_SKIPS = 2  # in a row, without a pause between
# From pause to pause, a leap passes up to so many words, and all but the first few cost only this share of a skip.
MOST_LEAPT_WORDS = 60
LEAP_SHARE = 0.25
Step = tuple[int, float]  # where it leads (a node, an arc or a unit), and its log chance


class Arc(NamedTuple):
    """One pronunciation of a word, between two nodes. With no phones it is a skip: a way past the word."""

    start: int
    end: int
    phones: tuple[int, ...]
    nats: float = 0.0
    is_any_speech: bool = False  # its sound is unknown, and its phones only set its least length


class WordGraph:
    """From node 0 to the highest. Silence may come at any node, and at a price so may speech that no arc explains.

    A unit is one phone's HMM in one context. `unit_arcs` has each one's arc, `unit_rows` its row in the definition.
    """

    def __init__(self, model: SearchModel, arcs: Sequence[Arc], other_speech_nats: float | None = None) -> None:
        self._definition = model.definition
        self._silence = model.definition.silence
        self._arcs = arcs
        self._last_node = max((arc.end for arc in arcs), default=0)
        self._words_leaving = defaultdict[int, list[int]](list)  # arcs' numbers, by node
        self._skips_leaving = defaultdict[int, list[Arc]](list)
        for number, arc in enumerate(arcs):
            if arc.phones:
                self._words_leaving[arc.start].append(number)
            else:
                self._skips_leaving[arc.start].append(arc)

        self._units: list[tuple[int, int]] = []
        self._links: list[Link] = []
        self._first_units = defaultdict[tuple[int, int], list[int]](list)  # by arc, and the phone before it
        self._last_units = defaultdict[tuple[int, int], list[int]](list)  # by arc, and the phone after it
        self._add_words()
        self._add_gaps(other_speech_nats)
        self.unit_arcs, self.unit_rows = np.array(self._units).T
        self.states = StateGraph(model.transitions[model.definition.matrices[self.unit_rows]], self._links)

    def senones(self) -> np.ndarray:
        """(units, states)"""
        return self._definition.senones[self.unit_rows]

    def takes_any_speech(self) -> np.ndarray:
        """(units,): whether it stands for speech whose sound is unknown."""
        numbers = [number for number, arc in enumerate(self._arcs) if arc.is_any_speech]
        return np.isin(self.unit_arcs, [OTHER_SPEECH, *numbers])

    def _new_unit(self, arc: int, row: int) -> int:
        self._units.append((arc, row))
        return len(self._units) - 1

    def _nodes_from(self, node: int, most_skips: int = MOST_SKIPS) -> Iterator[Step]:
        """The node itself, and those that skips reach from it."""
        yield node, 0.0
        if most_skips:
            for skip in self._skips_leaving[node]:
                for later_node, nats in self._nodes_from(skip.end, most_skips - 1):
                    yield later_node, nats + skip.nats

    def _leaps_from(self, node: int) -> Iterator[Step]:
        """The nodes beyond the reach of skips. A sentence that was never spoken is one event, not one for each word."""
        nats = 0.0
        for passed in range(MOST_LEAPT_WORDS):
            if not self._skips_leaving[node]:
                return
            skip = self._skips_leaving[node][0]
            node = skip.end
            if passed < MOST_SKIPS:
                nats += skip.nats
            else:
                nats += skip.nats * LEAP_SHARE
                yield node, nats

    def _words_from(self, node: int) -> list[Step]:
        """The arcs that may be spoken next."""
        return [
            (number, nats + self._arcs[number].nats)
            for later_node, nats in self._nodes_from(node)
            for number in self._words_leaving[later_node]
        ]

    def _add_words(self) -> None:
        arcs = self._arcs
        words = [number for number, arc in enumerate(arcs) if arc.phones]
        joins = [(before, after, nats) for before in words for after, nats in self._words_from(arcs[before].end)]
        left_phones = {number: {self._silence} for number in words}
        right_phones = {number: {self._silence} for number in words}
        for before, after, _ in joins:
            right_phones[before].add(arcs[after].phones[0])
            left_phones[after].add(arcs[before].phones[-1])
        for number in words:
            add_units = self._add_lone_phone if len(arcs[number].phones) == 1 else self._add_phones
            add_units(number, sorted(left_phones[number]), sorted(right_phones[number]))
        for before, after, nats in joins:
            last_units = self._last_units[before, arcs[after].phones[0]]
            first_units = self._first_units[after, arcs[before].phones[-1]]
            self._links += [(last, first, nats) for last, first in product(last_units, first_units)]

    def _add_lone_phone(self, arc: int, lefts: list[int], rights: list[int]) -> None:
        """A word of one phone needs a unit for each pair of neighbours."""
        (phone,) = self._arcs[arc].phones
        for left, right in product(lefts, rights):
            unit = self._new_unit(arc, self._definition.row("s", phone, left, right))
            self._first_units[arc, left].append(unit)
            self._last_units[arc, right].append(unit)

    def _add_phones(self, arc: int, lefts: list[int], rights: list[int]) -> None:
        """A word's first phone needs a unit for each phone before it, and its last for each phone after it."""
        phones = self._arcs[arc].phones
        row = self._definition.row
        units = [self._new_unit(arc, row("b", phones[0], left, phones[1])) for left in lefts]
        for left, unit in zip(lefts, units, strict=True):
            self._first_units[arc, left] = [unit]
        for place in range(1, len(phones)):
            if place + 1 < len(phones):
                rows = [row("i", phones[place], phones[place - 1], phones[place + 1])]
            else:
                rows = [row("e", phones[place], phones[place - 1], right) for right in rights]
            earlier_units = units
            units = [self._new_unit(arc, unit_row) for unit_row in rows]
            self._links += [(earlier, later, 0.0) for earlier, later in product(earlier_units, units)]
        for right, unit in zip(rights, units, strict=True):
            self._last_units[arc, right] = [unit]

    def _add_gaps(self, other_speech_nats: float | None) -> None:
        prices = {SILENCE: SILENCE_NATS}
        if other_speech_nats is not None:
            prices[OTHER_SPEECH] = other_speech_nats
        nodes = range(self._last_node + 1)
        gaps = [[(self._new_unit(kind, self._silence), nats) for kind, nats in prices.items()] for _ in nodes]
        arriving: list[list[int]] = [[] for _ in nodes]  # the units that end a word there, before a gap
        for number, arc in enumerate(self._arcs):
            arriving[arc.end] += self._last_units[number, self._silence]

        def into_gaps(steps: Iterator[Step]) -> list[Step]:
            return [(unit, nats + price) for node, nats in steps for unit, price in gaps[node]]

        for node in nodes:
            to_words = [
                (unit, nats) for arc, nats in self._words_from(node) for unit in self._first_units[arc, self._silence]
            ]
            to_end = [(END, nats) for later_node, nats in self._nodes_from(node) if later_node == self._last_node]
            to_gaps = into_gaps(self._nodes_from(node))
            from_gap = to_words + to_end + to_gaps + into_gaps(self._leaps_from(node))
            for gap, _ in gaps[node]:
                self._links += [(gap, unit, nats) for unit, nats in from_gap if unit != gap]
            if node == 0:
                self._links += [(START, unit, nats) for unit, nats in to_gaps + to_words]
            for last_unit in arriving[node]:
                self._links += [(last_unit, unit, nats) for unit, nats in to_gaps + to_end]
