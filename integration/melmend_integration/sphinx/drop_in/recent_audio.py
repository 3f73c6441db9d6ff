"""The last few seconds of an utterance that a program feeds in chunks."""

from collections import deque
from typing import NamedTuple

import numpy as np

HELD_S = 4.0
CONTEXT_S = 2.0  # the front end settles on this much before the audio that is carried over
_SAMPLE_BYTES = 2


class CarriedAudio(NamedTuple):
    """What followed a keyword, with which the next utterance starts, and the audio before that. Both are PCM."""

    context: bytes = b""
    following: bytes = b""


class RecentAudio:
    """Times count from the utterance's start, which comes after `context`."""

    def __init__(self, rate_hz: int, context: bytes) -> None:
        self._rate_hz = rate_hz
        self._pieces = deque([context])
        self._first_byte = -len(context)
        self._end_byte = 0

    def _byte_at(self, time_s: float) -> int:
        return _SAMPLE_BYTES * round(time_s * self._rate_hz)

    def add(self, pcm: bytes) -> None:
        self._pieces.append(pcm)
        self._end_byte += len(pcm)
        first_needed = self._end_byte - self._byte_at(HELD_S)
        while self._first_byte + len(self._pieces[0]) < first_needed:
            self._first_byte += len(self._pieces.popleft())

    def samples_from(self, time_s: float) -> np.ndarray:
        """As many of them as are still held."""
        first_whole_sample = self._first_byte + self._first_byte % _SAMPLE_BYTES  # a chunk may end inside one
        start = max(self._byte_at(time_s), first_whole_sample)
        pcm = b"".join(self._pieces)[start - self._first_byte :]
        return np.frombuffer(pcm, "<i2", len(pcm) // _SAMPLE_BYTES)

    def carried_from(self, time_s: float, longest_s: float) -> CarriedAudio:
        """The audio from then on. Nothing if that would be longer than `longest_s`."""
        following = self.samples_from(time_s)
        if len(following) > longest_s * self._rate_hz:
            return CarriedAudio()
        with_context = self.samples_from(time_s - CONTEXT_S)
        context = with_context[: len(with_context) - len(following)]
        return CarriedAudio(context.tobytes(), following.tobytes())
