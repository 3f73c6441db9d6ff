"""A stream's recent past: its frames, their chances of speech, and the audio that they came from."""

from collections import deque
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from melmend.audio.options import InputOptions
from melmend.audio.source import FULL_SCALE, Audio
from melmend.base.rows import RowQueue, rows_of
from melmend.config.layers import method_for
from melmend.config.registry import Registry
from melmend.config.resolved import Config
from melmend.contract.recognizer import AudioRecognizer
from melmend.contract.stages import Reconstructor
from melmend.contract.words import Frames
from melmend.engine.file_run import FileRun
from melmend.engine.stream import Stream, why_not_live
from melmend.recognition.endpointing import Span

_WINDOW_OVERHANG_FRAMES = 2  # a frame's window reaches past the start of the next


@cache
def _speech_detector() -> Reconstructor:
    detector = Registry().find("reconstructor", method_for("speech-detector"), "speech detector")()
    assert isinstance(detector, Reconstructor)
    return detector


class Passes:
    """The configurations that live audio goes through. All of them take mono samples.

    One that streams serves alone. Any other is the `second` pass, and the speech detector's repair is the `first`.
    """

    def __init__(self, config: Config) -> None:
        self._config = replace(config, input=InputOptions.model_construct())
        needs_whole_utterances = why_not_live(config) or isinstance(config.recognizer, AudioRecognizer)
        self.second = self._config if needs_whole_utterances else None

    @cached_property
    def detector(self) -> Config:
        """A configuration with the same profile, which streams and tells speech from other sounds."""
        reconstructor = _speech_detector().serving(self._config.recognizer)
        return replace(self._config, enhancers=(), masks=(), reconstructor=reconstructor, correctors=())

    @property
    def first(self) -> Config:
        return self.detector if self.second else self._config


class StreamBuffer:
    """Runs the first pass's front end, and holds what it gives from frame `start` on.

    The stream's first `context_samples` only settle the front end: frame 0 comes after them.
    """

    def __init__(self, passes: Passes, rate_hz: int, context_samples: int = 0) -> None:
        self.rate_hz = rate_hz
        self.profile = passes.first.profile.at_rate(rate_hz)
        self._passes = passes
        self._stream = Stream(passes.first, rate_hz)
        self._frames = RowQueue[Frames]()
        self.start = -round(context_samples / rate_hz * self.profile.frames_per_s)

        self.has_audio = passes.second is not None
        self._blocks = deque[np.ndarray]()
        self._first_sample = self._sample_at(self.start)

    @property
    def end(self) -> int:
        """The number of the next frame to come."""
        return self.start + len(self._frames)

    def _sample_at(self, frame: int) -> int:
        return round(frame / self.profile.frames_per_s * self.rate_hz)

    def add(self, mono: np.ndarray, *, last: bool) -> Frames:
        """Takes samples at 16-bit scale, and returns the frames that are now final."""
        frames = self._stream.advance(mono / FULL_SCALE, last=last)
        self._frames.put(frames)
        if self.has_audio:
            self._blocks.append(mono)
        return frames

    def frames(self, span: Span) -> Frames:
        return rows_of(self._frames.peek(), span.later(-self.start).rows)

    def samples(self, span: Span) -> np.ndarray:
        """The audio of these frames, at 16-bit scale."""
        start = self._sample_at(span.start) - self._first_sample
        end = self._sample_at(span.end + _WINDOW_OVERHANG_FRAMES) - self._first_sample
        return np.concatenate([np.zeros(0, np.float32), *self._blocks])[start:end]

    def run_on(self, span: Span, config: Config) -> FileRun:
        """A run of another configuration over the audio of these frames."""
        return FileRun(config, Audio("samples", self.rate_hz, 1, [self.samples(span)[:, None]], config.input))

    def drop_before(self, frame: int) -> None:
        if frame > self.start:
            self._frames.take(frame - self.start)
            self.start = frame
        first_needed = self._sample_at(self.start)
        while self._blocks and self._first_sample + len(self._blocks[0]) <= first_needed:
            self._first_sample += len(self._blocks.popleft())

    def drop_audio(self) -> None:
        """For good. There can be no second pass then."""
        self.has_audio = False
        self._blocks.clear()
