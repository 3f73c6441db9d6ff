"""One utterance that a program feeds in chunks."""

from collections import deque
from typing import Any

import numpy as np

from melmend import Frames, RowQueue
from melmend_integration.sphinx.drop_in.front_ends import FrontEnds
from melmend_integration.sphinx.feeding import ChunkFeeder
from melmend_integration.sphinx.stray_talk import stretches_of, without_stray_talk

RECENT_S = 4.0
LONGEST_TWICE_S = 120.0  # a longer utterance keeps its first pass's words
SPEECH_MARGIN_S = 0.4


class Chunks:
    """`lead` is audio from before it that belongs to it, after `context_bytes` that only settle the front end."""

    def __init__(
        self, decoder: Any, front_ends: FrontEnds, feeder: ChunkFeeder, lead: bytes, context_bytes: int
    ) -> None:
        self._decoder, self._front_ends, self.feeder, self._rate_hz = decoder, front_ends, feeder, front_ends.audio_hz
        self._stream, self._frames_per_s = (
            front_ends.live.stream(self._rate_hz),
            1000 / front_ends.live.profile.shift_ms,
        )
        self._audio, self._bytes_dropped, self._bytes_fed = deque[bytes](), 0, 0
        self._frames = RowQueue[Frames]() if front_ends.has_second_pass else None
        self._unwanted, self._frames_fed = round(context_bytes / 2 / self._rate_hz * self._frames_per_s), 0
        self._context_frames = self._unwanted
        self.feed(lead)

    @property
    def is_long(self) -> bool:
        return self._bytes_fed > 2 * LONGEST_TWICE_S * self._rate_hz

    def _byte_at(self, frame: int) -> int:
        """Within the audio that is still held."""
        return max(
            0, 2 * round((frame + self._context_frames) / self._frames_per_s * self._rate_hz) - self._bytes_dropped
        )

    def feed(self, pcm: bytes, no_search: bool = False, *, last: bool = False) -> None:
        self._audio.append(pcm)
        self._bytes_fed += len(pcm)
        if self.is_long:
            self._frames = None
        while (
            self._frames is None
            and self._bytes_fed - self._bytes_dropped - len(self._audio[0]) > 2 * RECENT_S * self._rate_hz
        ):
            self._bytes_dropped += len(self._audio.popleft())
        frames = self._stream.advance(pcm, last=last)
        if self._unwanted:
            parts = (
                None if part is None else part[self._unwanted :] for part in (frames.speech, frames.cepstral_means)
            )
            frames, self._unwanted = (
                Frames(frames.features[self._unwanted :], *parts),
                max(0, self._unwanted - len(frames)),
            )
        if self._frames is not None:
            self._frames.put(frames)
        self._frames_fed += len(frames)
        self.feeder.feed(frames, no_search)

    def _samples_from(self, frame: int) -> np.ndarray:
        pcm = b"".join(self._audio)[self._byte_at(frame) + (self._byte_at(frame) + self._bytes_dropped) % 2 :]
        return np.frombuffer(pcm, "<i2", len(pcm) // 2)

    def mean_so_far(self) -> np.ndarray:
        """The audio that is still held back counts too, unrepaired."""
        return self.feeder.mean_with(
            self._front_ends.plain.features(self._samples_from(self._frames_fed), self._rate_hz)
        )

    def audio_after(self, frame: int, within_s: float) -> tuple[bytes, int]:
        """The recent audio, and the byte in it at which that frame starts. Nothing if it started longer ago."""
        recent, after = self._samples_from(frame - round(2 * self._frames_per_s)), self._samples_from(frame)
        return (
            (recent.tobytes(), 2 * (len(recent) - len(after))) if len(after) <= within_s * self._rate_hz else (b"", 0)
        )

    def second_pass(self, under_grammar: bool) -> Frames | None:
        """The frames to decode again, if any would differ."""
        if self.is_long:
            return None
        cleared = without_stray_talk(heard) if under_grammar and (heard := self.feeder.heard()) else None
        if not self._frames or (mended := self._mended_again(cleared or self._frames.peek())) is None:
            return cleared
        return (under_grammar and without_stray_talk(mended)) or mended  # the whole front end tells speech better

    def _mended_again(self, heard: Frames) -> Frames | None:
        """All frames, with those from the first speech to the last as the whole front end has them."""
        if heard.speech is None or heard.cepstral_means is None or not (stretches := stretches_of(heard.speech)):
            return None
        live, speech, means = heard.features.copy(), heard.speech.copy(), heard.cepstral_means.copy()
        margin = round(SPEECH_MARGIN_S * self._frames_per_s)
        first, last = max(0, stretches[0][0] - margin), min(len(live), stretches[-1][-1] + margin)
        samples = self._samples_from(first)[: round((last - first + 2) / self._frames_per_s * self._rate_hz)]
        result = self._front_ends.whole(samples, self._rate_hz)
        whole = result.features[: last - first]
        if result.speech is not None:
            speech[first : first + len(whole)] = result.speech[: len(whole)]
        counted = whole[whole[:, 0] >= 0] if (whole[:, 0] >= 0).any() else whole
        live[first : first + len(whole)], means[first : first + len(whole)] = whole, counted.mean(axis=0)
        return Frames(live, speech, means)
