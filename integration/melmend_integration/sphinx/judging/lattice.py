"""The words that a network finds in an utterance, with the best sentence through each."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from melmend import kernel
from melmend_integration.sphinx.judging.sounds import Sounds
from melmend_integration.sphinx.judging.word_tree import Phones, WordTree

_MOST_LOSS_NATS = 1e6  # more means that no sentence goes through a word
_UNIT, _FRAME, _PREVIOUS, _WINNER, _FOLLOWING = range(5)  # the columns of an end, as in lattice.c
_find_word_ends = kernel(Path(__file__).with_suffix(".c"), "find_word_ends")


class Token(NamedTuple):
    """A word of a sentence, or a pause, which has no text. It lasts from frame `start` up to `end`."""

    text: str
    phones: Phones
    start: int
    end: int
    nats: float = 0.0  # its log chance in its network


class Sentence(NamedTuple):
    """The best path through one word of a lattice."""

    tokens: list[Token]
    place: int  # of that word among the tokens
    loss_nats: float  # how far the path scores under the best of all


class Beam(NamedTuple):
    nats: float
    most_units: int  # that stay active after a frame
    most_ends: int = 40  # of words, in a frame


class Lattice:
    """`scores` is (frames, senones), from the acoustic model of `sounds`."""

    def __init__(self, sounds: Sounds, tree: WordTree, scores: np.ndarray, beam: Beam) -> None:
        self._tree = tree
        self._ends, self._losses = _find_word_ends(
            scores=scores,
            member_starts=sounds.member_starts,
            sounds=len(sounds.member_starts) - 1,
            members=sounds.members,
            transitions=sounds.transitions,
            unit_sounds=tree.unit_sounds,
            unit_matrices=tree.unit_matrices,
            unit_nodes=tree.unit_nodes,
            final_nats=tree.final_nats,
            link_starts=tree.link_starts,
            link_units=tree.link_units,
            link_nats=tree.link_nats,
            beam=beam.nats,
            most_active=beam.most_units,
            most_ends=beam.most_ends,
        )
        on_a_path = np.flatnonzero(self._losses < _MOST_LOSS_NATS)
        self._by_loss = on_a_path[np.argsort(self._losses[on_a_path], kind="stable")]
        rows = self._ends[self._by_loss]
        self._arc_numbers = tree.unit_arcs[rows[:, _UNIT]]
        self._start_frames = self._ends[rows[:, _PREVIOUS], _FRAME]
        self._end_frames = rows[:, _FRAME]

    def _token(self, end: int) -> Token:
        row = self._ends[end].tolist()
        arc = self._tree.arcs[self._tree.unit_arcs[row[_UNIT]]]
        return Token(arc.word, arc.phones, int(self._ends[row[_PREVIOUS], _FRAME]), row[_FRAME], arc.nats)

    def _sentence_through(self, end: int) -> Sentence:
        path = [end]
        while self._ends[path[-1], _PREVIOUS]:
            path.append(self._ends[path[-1], _PREVIOUS])
        path.reverse()
        place = len(path) - 1
        while self._following(path[-1]):
            path.append(self._following(path[-1]))
        return Sentence([self._token(step) for step in path], place, float(self._losses[end]))

    def _following(self, end: int) -> int:
        """0 at the end of the audio."""
        return self._ends[self._ends[end, _WINNER], _FOLLOWING]

    def best(self) -> Sentence | None:
        """None if no path has reached the end of its network."""
        return self._sentence_through(self._by_loss[0]) if len(self._by_loss) else None

    def sentences_at(self, start: int, end: int) -> Iterator[Sentence]:
        """One for each word that covers these frames' middle, or has its own middle in them. The best is first."""
        middle = (start + end) // 2
        middles = (self._start_frames + self._end_frames) // 2
        covers_middle = (self._start_frames <= middle) & (middle < self._end_frames)
        lies_inside = (start <= middles) & (middles < end)
        there = np.flatnonzero(covers_middle | lies_inside)
        _, firsts = np.unique(self._arc_numbers[there], return_index=True)
        for rank in there[np.sort(firsts)]:
            yield self._sentence_through(self._by_loss[rank])
