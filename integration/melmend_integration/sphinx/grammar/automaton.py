"""A grammar in the dictionary's words: the network for the search, and what a sentence means."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from melmend import Meaning
from melmend_integration.sphinx.grammar.expansion import Arc, Expansion
from melmend_integration.sphinx.grammar.meanings import meaning_of_path
from melmend_integration.sphinx.grammar.network import search_network
from melmend_integration.sphinx.grammar.number_words import NumberWords
from melmend_integration.sphinx.grammar.ranges import SpokenRange
from melmend_integration.sphinx.grammar.rules import FINAL, START, Grammar, GrammarError, Network, NumberRange

log = logging.getLogger("melmend")


class _Step(NamedTuple):
    """The end of a path through the grammar."""

    state: int
    word_count: int  # of the words that the path has taken
    arc: Arc | None = None
    previous: "_Step | None" = None


class Automaton:
    """A grammar, ready for use. `spell` takes a word and its place in the file, and returns the dictionary's entry.

    `number_words` says the grammar's ranges, by default in English.
    """

    def __init__(
        self, grammar: Grammar, spell: Callable[[str, str], str], number_words: NumberWords | None = None
    ) -> None:
        self._number_words = number_words or NumberWords()
        self._ranges: dict[NumberRange, SpokenRange] = {}
        self._grammar = grammar
        self._entries = {"": ""}
        self.network = search_network(self._plain_network(spell), grammar.origin)
        if not self.network[START]:
            raise GrammarError(f"{grammar.origin}: it allows no sentence")
        self.arc_count = sum(map(len, self.network))

    def _spoken(self, numbers: NumberRange) -> SpokenRange:
        key = numbers._replace(place="")
        if key not in self._ranges:
            self._ranges[key] = SpokenRange(numbers, self._number_words)
        return self._ranges[key]

    def _read_number(self, numbers: NumberRange, words: Sequence[str]) -> int | float:
        return self._spoken(numbers).value(words)

    def _plain_network(self, spell: Callable[[str, str], str]) -> Network:
        expansion = Expansion(self._grammar, self._spoken, with_marks=False)
        for warning in expansion.warnings:
            log.warning("%s", warning)
        for word, place in expansion.places.items():
            self._entries[word] = spell(word, place)
        network: Network = [[] for _ in range(expansion.state_count)]
        for arc in expansion.arcs:
            network[arc.source].append((self._entries[arc.word], arc.cost, arc.target))
        return network

    @cached_property
    def _marked_arcs(self) -> dict[int, list[Arc]]:
        """The arcs that leave each state, in a graph that still has the rules and tags."""
        arcs = defaultdict(list)
        for arc in Expansion(self._grammar, self._spoken, with_marks=True).arcs:
            arcs[arc.source].append(arc)
        return arcs

    def meaning(self, words: Sequence[str], confidences: Sequence[float] = ()) -> Meaning | None:
        """None unless the words are a whole sentence. Of two ways to read it, the grammar's first counts.

        With a confidence for each word, the slots get theirs.
        """
        pending = [_Step(START, 0)]
        seen = set()
        while pending:
            step = pending.pop()
            if step.state == FINAL and step.word_count == len(words):
                return meaning_of_path(_path_to(step), words, confidences, self._read_number)
            if (step.state, step.word_count) in seen:
                continue
            seen.add((step.state, step.word_count))
            next_word = words[step.word_count] if step.word_count < len(words) else None
            for arc in reversed(self._marked_arcs.get(step.state, [])):
                if not arc.word:
                    pending.append(_Step(arc.target, step.word_count, arc, step))
                elif self._entries[arc.word] == next_word:
                    pending.append(_Step(arc.target, step.word_count + 1, arc, step))
        return None


def _path_to(last_step: _Step) -> list[Arc]:
    path = []
    step = last_step
    while step.arc and step.previous:
        path.append(step.arc)
        step = step.previous
    return path[::-1]
