"""A grammar in the dictionary's words: the network for the search, and what a sentence means."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

from melmend import Meaning
from melmend_integration.sphinx.grammar.expansion import FINAL, START, Arc, Expansion
from melmend_integration.sphinx.grammar.network import Network, search_network
from melmend_integration.sphinx.grammar.rules import Grammar, GrammarError

log = logging.getLogger("melmend")


class _Step(NamedTuple):
    """The end of a path through the grammar."""

    state: int
    word_count: int  # of the words that the path has taken
    arc: Arc | None = None
    previous: "_Step | None" = None


class Automaton:
    """A grammar, ready for use. `spell` takes a word and its place in the file, and returns the dictionary's entry."""

    def __init__(self, grammar: Grammar, spell: Callable[[str, str], str]) -> None:
        self._grammar = grammar
        self._entries = {"": ""}
        self.network = search_network(self._plain_network(spell), grammar.origin)
        if not self.network[START]:
            raise GrammarError(f"{grammar.origin}: it allows no sentence")

    def _plain_network(self, spell: Callable[[str, str], str]) -> Network:
        expansion = Expansion(self._grammar, with_marks=False)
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
        for arc in Expansion(self._grammar, with_marks=True).arcs:
            arcs[arc.source].append(arc)
        return arcs

    def meaning(self, words: Sequence[str]) -> Meaning | None:
        """None unless the words are a whole sentence. Of two ways to read it, the grammar's first counts."""
        pending = [_Step(START, 0)]
        seen = set()
        while pending:
            step = pending.pop()
            if step.state == FINAL and step.word_count == len(words):
                return _meaning_of_path(step, words)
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


def _meaning_of_path(last_step: _Step, words: Sequence[str]) -> Meaning:
    path = []
    step = last_step
    while step.arc and step.previous:
        path.append((step.arc, step.word_count))
        step = step.previous

    names: list[str] = []  # of the rules and tags, in the order in which they open
    starts = []
    ends = []
    still_open = []
    for arc, word_count in reversed(path):
        if arc.opens is not None:
            still_open.append(len(names))
            names.append(arc.opens)
            starts.append(word_count)
            ends.append(len(words))
        elif arc.closes:
            ends[still_open.pop()] = word_count

    parts = []
    for name, start, end in zip(names[1:], starts[1:], ends[1:], strict=True):
        if end > start:
            parts.append((name, " ".join(words[start:end])))
    return Meaning(names[0], tuple(parts))
