"""A command against one rival, only where the two differ.

The lattice's scores are rough at the edges of words. Here both are aligned again, with each phone in its true context.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.judging.lattice import Sentence, Token
from melmend_integration.sphinx.viterbi.fitting import MOST_LOSS_NATS
from melmend_integration.sphinx.viterbi.model import SearchModel
from melmend_integration.sphinx.viterbi.state_graph import END, START, StateGraph


class Anchor(NamedTuple):
    """A word that both sentences have at about the same time: its place among the tokens of each."""

    own: int
    rival: int


class Difference(NamedTuple):
    """What the rival has in place of the command's tokens between the places `after` and `before`."""

    after: int  # −1 at the start of the audio
    before: int
    tokens: tuple[Token, ...]


class Fit(NamedTuple):
    """A forced alignment, frame by frame."""

    under_best: np.ndarray  # in nats, how far its senone scores under the frame's best one
    phones: np.ndarray


class Contest(NamedTuple):
    own_words: list[Token]
    rival_words: list[Token]
    frames: slice
    own_fit: Fit
    rival_fit: Fit

    @property
    def gains(self) -> np.ndarray:
        """For each of the frames, how many nats better the rival fits."""
        return self.own_fit.under_best - self.rival_fit.under_best


def words_of(tokens: Sequence[Token]) -> list[Token]:
    return [token for token in tokens if token.text]


def _is_same_word(own: Token, rival: Token) -> bool:
    shared_frames = min(own.end, rival.end) - max(own.start, rival.start)
    is_alike = own.text == rival.text or own.phones == rival.phones
    return bool(own.text) and is_alike and shared_frames > 0


def _anchors(own: Sequence[Token], rival: Sequence[Token]) -> list[Anchor]:
    """With one before the start and one after the end."""
    anchors = [Anchor(-1, -1)]
    for own_place, own_token in enumerate(own):
        for rival_place in range(anchors[-1].rival + 1, len(rival)):
            if rival[rival_place].start >= own_token.end:
                break
            if _is_same_word(own_token, rival[rival_place]):
                anchors.append(Anchor(own_place, rival_place))
                break
    return [*anchors, Anchor(len(own), len(rival))]


def _between(first: Anchor, last: Anchor, rival: Sequence[Token]) -> Difference:
    return Difference(first.own, last.own, tuple(rival[first.rival + 1 : last.rival]))


def _differs(own: Sequence[Token], difference: Difference) -> bool:
    """Words that sound the same do not differ, however they are spelt or divided."""
    own_words = words_of(own[difference.after + 1 : difference.before])
    rival_words = words_of(difference.tokens)
    own_phones = [phone for word in own_words for phone in word.phones]
    rival_phones = [phone for word in rival_words for phone in word.phones]
    has_other_words = [word.text for word in own_words] != [word.text for word in rival_words]
    return has_other_words and own_phones != rival_phones


def local_difference(own: Sequence[Token], place: int, rival: Sentence) -> Difference | None:
    """The stretch round the token at `place` in which the rival has other words. None if it agrees there."""
    anchors = _anchors(own, rival.tokens)
    first = max(anchor for anchor in anchors if anchor.own < place)
    last = min(anchor for anchor in anchors if anchor.own > place)
    difference = _between(first, last, rival.tokens)
    return difference if _differs(own, difference) else None


def whole_difference(own: Sequence[Token], rival: Sentence) -> Difference | None:
    """From the first place in which the two sentences differ to the last."""
    anchors = _anchors(own, rival.tokens)
    differing = []
    for before, after in pairwise(anchors):
        if _differs(own, _between(before, after, rival.tokens)):
            differing += [before, after]
    return _between(differing[0], differing[-1], rival.tokens) if differing else None


class Referee:
    """Holds contests for one command. `own` is its tokens, and `scores` is (frames, senones)."""

    def __init__(self, model: SearchModel, scores: np.ndarray, own: Sequence[Token]) -> None:
        self._model = model
        self._scores = scores
        self._best_scores = scores.max(axis=1)
        self._own = own
        self._fits: dict[tuple, Fit | None] = {}

    def _rows(self, tokens: Sequence[Token], first: int, last: int) -> list[int]:
        """The model of each phone of these tokens, which stand in place of the command's from `first` to `last`."""
        definition = self._model.definition
        left = self._own[first - 1].phones[-1] if first else definition.silence
        right = self._own[last + 1].phones[0] if last + 1 < len(self._own) else definition.silence
        phones = [left, *(phone for token in tokens for phone in token.phones), right]
        positions = ""
        for token in tokens:
            positions += "s" if len(token.phones) == 1 else "b" + "i" * (len(token.phones) - 2) + "e"
        return list(map(definition.row, positions, phones[1:], phones, phones[2:]))

    def _align(self, rows: list[int], frames: slice) -> Fit | None:
        definition = self._model.definition
        phones = definition.bases[rows]
        units = [START, *range(len(rows)), END]
        links = [(earlier, later, 0.0) for earlier, later in pairwise(units)]
        for pause in np.flatnonzero(phones == definition.silence):  # a pause may vanish
            links.append((units[pause], units[pause + 2], 0.0))
        graph = StateGraph(self._model.transitions[definition.matrices[rows]], links)
        columns = self._model.columns[definition.senones[rows]].ravel()
        scores = self._scores[frames]
        states = graph.best_path(scores, columns)
        if states is None:
            return None
        under_best = self._best_scores[frames] - scores[np.arange(len(scores)), columns[states]]
        return Fit(np.minimum(under_best, MOST_LOSS_NATS), phones[states // graph.states_per_unit])

    def _fit(self, tokens: Sequence[Token], first: int, last: int) -> Fit | None:
        key = (first, last, *(token.phones for token in tokens))
        if key not in self._fits:
            frames = slice(self._own[first].start, self._own[last].end)
            self._fits[key] = self._align(self._rows(tokens, first, last), frames)
        return self._fits[key]

    def contest(self, difference: Difference) -> Contest | None:
        """The shared word on each side takes part, since its edge may move. None if one side cannot be aligned."""
        own = self._own
        first = max(difference.after, 0)
        last = min(difference.before, len(own) - 1)
        rival = [*own[first : difference.after + 1], *difference.tokens, *own[difference.before : last + 1]]
        own_fit = self._fit(own[first : last + 1], first, last)
        rival_fit = self._fit(rival, first, last)
        if own_fit is None or rival_fit is None:
            return None
        own_words = words_of(own[difference.after + 1 : difference.before])
        frames = slice(own[first].start, own[last].end)
        return Contest(own_words, words_of(difference.tokens), frames, own_fit, rival_fit)
