"""Decoding utterances while they are spoken."""

from collections.abc import Callable

import numpy as np

from melmend import Frames, RecognitionStream, Word
from melmend_integration.sphinx.feeding import ChunkFeeder
from melmend_integration.sphinx.results import words_heard
from melmend_integration.sphinx.searching import Search

JudgeWords = Callable[[list[Word], Frames, float], list[Word]]


class SphinxStream(RecognitionStream):
    """`judge` revises each command, for a caller that does not judge them itself."""

    def __init__(self, search: Search, frames_per_s: float, judge: JudgeWords | None = None) -> None:
        self.words_are_final = search.spots_keywords
        self._search = search
        self._decoder = search.decoder
        self._frames_per_s = frames_per_s
        self._judge = judge
        self._feeder: ChunkFeeder | None = None
        self._has_heard = False
        self._last_command: Frames | None = None

    def add(self, frames: Frames) -> None:
        if self._feeder is None:
            self._feeder = self._search.start_chunks(has_heard=self._has_heard)
        self._feeder.feed(frames)

    def so_far(self) -> list[Word]:
        return words_heard(self._decoder, self._frames_per_s) if self._feeder else []

    def is_unfinished(self) -> bool:
        if not self._search.is_grammar:
            return False
        words = self.so_far()
        return bool(words) and not self._search.is_sentence(words)

    def end_utterance(self) -> list[Word]:
        feeder = self._feeder
        self._last_command = None
        if feeder is None:
            return []
        # The last pass can fail to close its lattice. Under a grammar, though, half a sentence is no answer.
        fallback = [] if self._search.is_grammar else self.so_far()
        self._search.end_chunks(feeder)
        self._feeder = None
        self._has_heard = feeder.has_heard
        self._last_command = feeder.heard()
        words = self._search.words_in(self._last_command, self._frames_per_s)
        if not (words or self._decoder.hyp()):
            return fallback
        if self._judge and self._last_command:
            return self._judge(words, self._last_command, self._frames_per_s)
        return words

    def means_taken_off(self) -> np.ndarray | None:
        return self._last_command.cepstral_means if self._last_command else None
