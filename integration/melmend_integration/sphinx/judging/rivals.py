"""For each word and each pause of a command, its strongest rivals: one from all speech, and one from the grammar."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.grammar.expansion import COST_PER_NAT
from melmend_integration.sphinx.grammar.rules import FINAL, Network
from melmend_integration.sphinx.judging.contest import (
    Contest,
    Difference,
    Referee,
    local_difference,
    whole_difference,
    words_of,
)
from melmend_integration.sphinx.judging.lattice import Beam, Lattice, Sentence, Token
from melmend_integration.sphinx.judging.rival_words import pause_at, word_loop
from melmend_integration.sphinx.judging.sounds import Sounds
from melmend_integration.sphinx.judging.word_tree import WordArc, WordTree, word_tree
from melmend_integration.sphinx.pronunciation import Lexicon

OPEN_BEAM = Beam(nats=130.0, most_units=1200)
GRAMMAR_BEAM = Beam(nats=300.0, most_units=1000)  # wide, since a path that is pruned is lost for good
OWN_WORD_NATS = -15.0  # less than any other word costs, so a rival keeps to the command where it can
MOST_CANDIDATES = 8  # at each place; the first few are often the command itself, timed a little differently
MOST_GRAMMAR_ARCS = 50_000  # a larger grammar would take seconds to prepare, and gives no rivals
# Nobody says these clearly, and no program acts on them. Sentences that differ only in them are the same command.
UNSTRESSED_WORDS = frozenset({"a", "an", "the", "please"})


class Rival(NamedTuple):
    sentence: Sentence
    contest: Contest


def grammar_tree(sounds: Sounds, network: Network, lexicon: Lexicon) -> WordTree | None:
    """None if the grammar is too large."""
    if sum(map(len, network)) > MOST_GRAMMAR_ARCS:
        return None
    pronunciations: dict[str, list[tuple[int, ...]]] = {"": [()]}
    arcs = []
    for source, transitions in enumerate(network):
        arcs.append(pause_at(source, sounds))
        for word, cost, target in transitions:
            if word not in pronunciations:
                pronunciations[word] = lexicon.pronunciations(word)
            arcs += [WordArc(source, target, word, phones, -cost / COST_PER_NAT) for phones in pronunciations[word]]
    return word_tree(sounds, arcs, final_nats={FINAL: 0.0})


def _stressed_words(tokens: Sequence[Token]) -> list[str]:
    return [word.text for word in words_of(tokens) if word.text.lower() not in UNSTRESSED_WORDS]


def _gist(tokens: Sequence[Token]) -> list[str]:
    """Where a grammar takes both "light" and "lights", a doubt between them is no doubt about the command."""
    return [text.lower().removesuffix("s") for text in _stressed_words(tokens)]


class RivalSearch:
    """`own` is the command's tokens, in the frames whose senone `scores` these are."""

    def __init__(self, sounds: Sounds, scores: np.ndarray, own: Sequence[Token]) -> None:
        self._sounds = sounds
        self._scores = scores
        self._own = own
        self._referee = Referee(sounds.model, scores, own)

    def in_all_speech(self, loop: WordTree, lexicon: Lexicon) -> list[Rival | None]:
        """For each token, the best way to have something else there, out of this loop of words or phones."""
        own_arcs = [pause_at(0, self._sounds)]
        for text in dict.fromkeys(word.text for word in words_of(self._own)):
            for phones in lexicon.pronunciations(lexicon.entry(text)):
                own_arcs.append(WordArc(0, 0, text, phones, OWN_WORD_NATS))
        tree = loop.joined(word_loop(self._sounds, own_arcs))
        lattice = Lattice(self._sounds, tree, self._scores, OPEN_BEAM)
        return [self._local_rival(lattice, place) for place in range(len(self._own))]

    def in_grammar(self, tree: WordTree | None) -> list[Rival | None]:
        """For each token, the grammar's best sentence that has something else there."""
        if tree is None:
            return [None] * len(self._own)
        lattice = Lattice(self._sounds, tree, self._scores, GRAMMAR_BEAM)
        return [self._grammar_rival(lattice, place) for place in range(len(self._own))]

    def _candidates(self, lattice: Lattice, place: int) -> Iterator[Sentence]:
        token = self._own[place]
        return islice(lattice.sentences_at(token.start, token.end), MOST_CANDIDATES)

    def _difference_at(self, place: int, sentence: Sentence) -> Difference | None:
        """None unless it is one that matters."""
        difference = local_difference(self._own, place, sentence)
        if difference is None:
            return None
        replaced = self._own[difference.after + 1 : difference.before]
        return None if _stressed_words(replaced) == _stressed_words(difference.tokens) else difference

    def _local_rival(self, lattice: Lattice, place: int) -> Rival | None:
        for sentence in self._candidates(lattice, place):
            difference = self._difference_at(place, sentence)
            contest = self._referee.contest(difference) if difference else None
            if contest:
                return Rival(sentence, contest)
        return None

    def _grammar_rival(self, lattice: Lattice, place: int) -> Rival | None:
        own = self._own
        for sentence in self._candidates(lattice, place):
            is_same_command = _gist(sentence.tokens) == _gist(own)
            if is_same_command or not self._difference_at(place, sentence):
                continue
            difference = whole_difference(own, sentence)
            contest = self._referee.contest(difference) if difference else None
            if contest:
                return Rival(sentence, contest)
        return None
