"""Decoding utterances while they are spoken."""

from typing import Any

from melmend import Frames, Hearing, Word
from melmend_integration.sphinx.feeding import ChunkFeeder
from melmend_integration.sphinx.results import words_heard


class SphinxHearing(Hearing):
    def __init__(self, decoder: Any, frames_per_s: float, *, spots_keywords: bool) -> None:
        self._decoder, self._frames_per_s, self._has_heard = decoder, frames_per_s, False
        self._feeder: ChunkFeeder | None = None
        self.words_are_final = spots_keywords

    def add(self, frames: Frames) -> None:
        if self._feeder is None:
            self._feeder = ChunkFeeder(self._decoder, has_heard=self._has_heard)
            self._decoder.start_utt()
        self._feeder.feed(frames)

    def so_far(self) -> list[Word]:
        return words_heard(self._decoder, self._frames_per_s) if self._feeder else []

    def end_utterance(self) -> list[Word]:
        if (feeder := self._feeder) is None:
            return []
        # The last pass can fail to close its lattice. Under a grammar, though, half a sentence is no answer.
        fallback = [] if self._decoder.config["jsgf"] or self._decoder.config["fsg"] else self.so_far()
        self._decoder.end_utt()
        feeder.keep_mean()
        self._feeder, self._has_heard = None, feeder.has_heard
        return words_heard(self._decoder, self._frames_per_s) if self._decoder.hyp() else fallback
