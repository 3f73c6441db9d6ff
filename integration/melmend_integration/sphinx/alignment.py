"""Given words against the audio: their times, their labels for training, and how sure they are.

A form is one written item, such as `1999`. A reading is one way to say it, as a list of words.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from melmend import Alignment, Word
from melmend_integration.sphinx.pronunciation import GUESSED, Lexicon
from melmend_integration.sphinx.viterbi import confidence
from melmend_integration.sphinx.viterbi.fitting import BestPath, Segment, best_path
from melmend_integration.sphinx.viterbi.labels import frame_labels
from melmend_integration.sphinx.viterbi.model import SearchModel
from melmend_integration.sphinx.viterbi.word_graph import Arc

UNSPOKEN_NATS = -28.0  # the price of skipping a word of a transcript
ONE_PHONE_FACTOR = 1.5  # on that price: a word like "a" can melt into its neighbours when it is spoken
OTHER_SPEECH_NATS = -25.0
RARER_READING_NATS = -0.5  # for each place down the list
MOST_UNKNOWN_PHONES = 8  # a word that cannot be pronounced lasts at least a phone for each letter, up to so many
Readings = Sequence[Sequence[Sequence[str]]]  # for each form, its readings


class WordArc(NamedTuple):
    form: int  # its place among the forms
    word: str  # empty for a skip
    arc: Arc


class SpokenWord(NamedTuple):
    word: str
    arc: Arc
    segment: Segment


class Aligner(NamedTuple):
    model: SearchModel
    lexicon: Lexicon

    def labels(self, cepstra: np.ndarray, text: str) -> Alignment | None:
        entries = [self.lexicon.entry(word) for word in text.split() if any(map(str.isalnum, word))]
        pronunciations = [self.lexicon.pronunciations(entry) for entry in entries]
        is_guessed = [entry.startswith(GUESSED) for entry in entries]
        return frame_labels(self.model, cepstra, pronunciations, is_guessed)

    def is_unpronounceable(self, word: str) -> bool:
        return self.lexicon.entry(word) in self.lexicon.unpronounceable and any(map(str.isalnum, word))

    def _arcs_of_word(self, word: str, start: int, end: int, nats: float) -> list[Arc]:
        if self.is_unpronounceable(word):
            stand_ins = (self.model.definition.silence,) * min(len(word), MOST_UNKNOWN_PHONES)
            return [Arc(start, end, stand_ins, nats, is_any_speech=True)]
        return [Arc(start, end, phones, nats) for phones in self.lexicon.pronunciations(self.lexicon.entry(word))]

    def word_arcs(self, forms: Readings, unspoken_nats: float | None) -> list[WordArc]:
        """The forms in a row, each with its readings side by side. With no `unspoken_nats`, none can be skipped."""
        word_arcs = []
        start = 0
        for form, readings in enumerate(forms):
            spoken_readings = [(rank, reading) for rank, reading in enumerate(readings) if reading]
            end = start + 1 + sum(len(reading) - 1 for _, reading in spoken_readings)
            free_node = start + 1
            most_phones = 0
            for rank, reading in spoken_readings:
                inner_nodes = range(free_node, free_node + len(reading) - 1)
                free_node += len(inner_nodes)
                for word, (before, after) in zip(reading, pairwise([start, *inner_nodes, end]), strict=True):
                    nats = RARER_READING_NATS * rank if before == start else 0.0
                    for arc in self._arcs_of_word(word, before, after, nats):
                        word_arcs.append(WordArc(form, word, arc))
                        most_phones = max(most_phones, len(arc.phones) * len(reading))
            if len(spoken_readings) < len(readings):  # one of its readings is to say nothing
                word_arcs.append(WordArc(form, "", Arc(start, end, ())))
            elif unspoken_nats is not None:
                factor = ONE_PHONE_FACTOR if most_phones == 1 else 1
                word_arcs.append(WordArc(form, "", Arc(start, end, (), unspoken_nats * factor)))
            start = end
        return word_arcs

    def search(
        self,
        scored: Iterable[np.ndarray],
        forms: Readings,
        unspoken_nats: float | None = UNSPOKEN_NATS,
        other_speech_nats: float | None = OTHER_SPEECH_NATS,
    ) -> tuple[BestPath | None, list[list[SpokenWord]]]:
        """The best path, and the words that it has for each form. A price of None forbids what it is for."""
        word_arcs = self.word_arcs(forms, unspoken_nats)
        path = best_path(self.model, scored, [word_arc.arc for word_arc in word_arcs], other_speech_nats)
        spoken: list[list[SpokenWord]] = [[] for _ in forms]
        for segment in path.words if path else ():
            form, word, arc = word_arcs[segment.arc]
            spoken[form].append(SpokenWord(word, arc, segment))
        return path, spoken

    def scores(self, cepstra: np.ndarray) -> Iterable[np.ndarray]:
        """Of a whole utterance."""
        return self.model.scores(self.model.without_mean(cepstra))

    def _confidences(self, spoken: list[list[SpokenWord]]) -> list[float]:
        """For each form. It is 0 for one that was not found, or cannot be pronounced."""
        judged = [place for place, words in enumerate(spoken) if not any(word.arc.is_any_speech for word in words)]
        evidence = confidence.word_evidence([[word.segment for word in spoken[place]] for place in judged])
        confidences = [0.0] * len(spoken)
        for number, features in evidence.items():
            confidences[judged[number]] = confidence.chance(features)
        return confidences

    def _timed(self, spoken: SpokenWord, chance: float, frames_per_s: float) -> Word:
        edges_s = (spoken.segment.edges / frames_per_s).tolist()
        names = [] if spoken.arc.is_any_speech else [self.lexicon.phones[phone] for phone in spoken.arc.phones]
        phones = tuple(map(Word, names, edges_s, edges_s[1:]))
        return Word(spoken.word, edges_s[0], edges_s[-1], chance, phones)

    def time_words(self, cepstra: np.ndarray, words: Sequence[str], frames_per_s: float) -> list[Word]:
        """Every word, with nothing but silence between; or none if they do not fit."""
        _, spoken = self.search(self.scores(cepstra), [[[word]] for word in words], None, None)
        forms = zip(spoken, self._confidences(spoken), strict=True)
        return [self._timed(word, chance, frames_per_s) for form, chance in forms for word in form]

    def time_forms(
        self, cepstra: np.ndarray, forms: Readings, frames_per_s: float, *, every_form: bool = False
    ) -> list[list[Word]]:
        """Each form's words, cut as the dictionary has them. It has none if it was not spoken.

        With `every_form`, such a form is forced in. Forcing makes nothing surer, so the confidences stay as they were.
        """
        forms = [[self._in_pieces(reading) for reading in readings] for readings in forms]
        _, spoken = self.search(self.scores(cepstra), forms)
        confidences = self._confidences(spoken)
        if every_form and not all(spoken):
            path, forced = self.search(self.scores(cepstra), forms, unspoken_nats=None)
            spoken = forced if path else spoken
        return [
            [self._timed(word, chance, frames_per_s) for word in words]
            for words, chance in zip(spoken, confidences, strict=True)
        ]

    def _in_pieces(self, reading: Sequence[str]) -> list[str]:
        return [piece for word in reading for piece in self.lexicon.split(word)]
