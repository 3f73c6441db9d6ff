"""The one way from audio to words."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from melmend.audio.arrays import ChunkReader, array_audio
from melmend.base.errors import ConfigError, InputError
from melmend.base.rows import rows_of
from melmend.config.resolved import TYPICAL_RATE_HZ, Config
from melmend.contract.method import own_hook
from melmend.contract.recognizer import AudioRecognizer, RecognitionStream, Recognizer
from melmend.contract.words import Frames, Word
from melmend.engine.file_run import FileRun, Source, open_run
from melmend.recognition.buffering import Passes, StreamBuffer
from melmend.recognition.endpointing import ENDING_PAUSE_S
from melmend.recognition.events import Event
from melmend.recognition.recordings import transcribe_run
from melmend.recognition.searching import Searcher
from melmend.recognition.sessions import EndlessStream, LiveSearch, Parts, Session, SingleUtterance

_WARM_UP_SAMPLES = 1600
_WARM_UP_LEVEL = 0.01


def _rejecting_by_default(recognizer: Recognizer) -> Recognizer:
    is_undecided = getattr(recognizer, "reject", False) is None
    if is_undecided and recognizer.hears_whole_recordings():
        return recognizer.model_copy(update={"reject": True})
    return recognizer


def _stream_of(recognizer: Recognizer, frames_per_s: float) -> RecognitionStream:
    if isinstance(recognizer, AudioRecognizer):
        return RecognitionStream(lambda _: [])  # its words come from the second pass
    return own_hook(recognizer, Recognizer, "start_recognition")(frames_per_s)


class Transcriber:
    """Takes audio and returns `Event`s: speech has started, the words so far, a result, a rejection, a wake phrase.

    `FrontEnd.transcriber` makes one. `transcribe` takes a whole recording. For live audio, call `start`, then `feed`
    with each chunk, then `close`. It serves one stream at a time, from one thread, and any number in turn.
    """

    def __init__(
        self,
        config: Config,
        *,
        wake: Sequence[str] = (),
        pause_s: float = ENDING_PAUSE_S,
        reject: bool = True,
        recognizer: Recognizer | None = None,
    ) -> None:
        if not pause_s >= 0:
            raise ConfigError(f"pause_s must be 0 or more seconds, not {pause_s}")
        if recognizer is None:
            recognizer = _rejecting_by_default(config.recognizer) if reject else config.recognizer
            recognizer.check(config.profile)
        self._config = replace(config, recognizer=recognizer)
        self._passes = Passes(config)
        self._wake_phrases = [wake] if isinstance(wake, str) else list(wake)
        self._pause_s = pause_s
        self._frames_per_s = config.profile.at_rate(TYPICAL_RATE_HZ).frames_per_s
        self._open: tuple[ChunkReader, Session] | None = None

    def transcribe(self, audio: Source, rate_hz: int | None = None, *, clean: Source | None = None) -> Event:
        """Returns the result or the rejection for a whole recording: a file, or samples with their rate."""
        with open_run(self._config, audio, rate_hz, clean) as run:
            return transcribe_run(run)

    @cached_property
    def _live_recognizer(self) -> Recognizer:
        """A copy, since a recognizer may keep its stream's grammar, and other transcribers share the original."""
        return self._config.recognizer.model_copy()

    def _proposing_search(self, recognizer: Recognizer) -> LiveSearch | None:
        """Keywords get a second look where there is a second pass, if their recognizer can take one."""
        if self._passes.second is None:
            return None
        stream = own_hook(recognizer, Recognizer, "start_proposing")(self._frames_per_s)
        return LiveSearch(stream, checker=recognizer) if stream else None

    @cached_property
    def _plain_search(self) -> LiveSearch:
        return LiveSearch(_stream_of(self._live_recognizer, self._frames_per_s))

    @cached_property
    def _endless_search(self) -> LiveSearch:
        return self._proposing_search(self._live_recognizer) or self._plain_search

    @cached_property
    def _wake_search(self) -> LiveSearch | None:
        if not self._wake_phrases:
            return None
        recognizer = self._live_recognizer.for_keywords(self._wake_phrases)
        return self._proposing_search(recognizer) or LiveSearch(_stream_of(recognizer, self._frames_per_s))

    def _refuse_unless_live(self) -> None:
        if self._config.needs_clean:
            raise ConfigError("an oracle needs the clean recording, so it cannot listen")
        if self._config.input.channel == "each":
            raise ConfigError("--channel each: live audio is one channel, or their mix")

    def load(self) -> None:
        """Loads all that live audio needs now, so that none piles up behind the first utterance."""
        self._refuse_unless_live()
        _ = self._wake_search, self._endless_search
        recognizer = self._live_recognizer
        if recognizer.hears_whole_recordings():
            recognizer.meaning([Word("", 0.0, 0.0)])  # it may read files for this, which may change later
        second = self._passes.second
        if second is None:
            return
        hiss = np.random.default_rng(0).normal(0, _WARM_UP_LEVEL, _WARM_UP_SAMPLES)
        repaired = FileRun(second, array_audio(hiss, TYPICAL_RATE_HZ, second.input)).result()
        if not isinstance(recognizer, AudioRecognizer):
            no_frames = rows_of(Frames(repaired.features, repaired.speech), slice(0))
            own_hook(recognizer, Recognizer, "decode_frames")(no_frames, self._frames_per_s)

    def start(
        self,
        rate_hz: int,
        *,
        one_utterance: bool = False,
        partials: bool = True,
        context: np.ndarray | bytes = b"",
    ) -> None:
        """Starts a stream at that sample rate. One that is still open is dropped, with no result.

        With `one_utterance`, the caller has cut the utterance out, so neither pauses nor a wake phrase count. Its
        `context` is the audio just before it, which only settles the front end. `partials=False` saves their time.
        """
        self._refuse_unless_live()
        if self._open:
            _, open_session = self._open
            self._open = None
            open_session.abandon()
        read = ChunkReader(rate_hz, self._config.input)
        context_samples = read(context if one_utterance else b"")
        buffer = StreamBuffer(self._passes, read.rate_hz, len(context_samples))
        if len(context_samples):
            buffer.add(context_samples, last=False)

        searcher = Searcher(self._config, self._live_recognizer, buffer.profile)
        search = self._plain_search if one_utterance else self._endless_search
        parts = Parts(self._passes, buffer, searcher, search, partials)
        session = SingleUtterance(parts) if one_utterance else EndlessStream(parts, self._pause_s, self._wake_search)
        self._open = (read, session)

    def _advance(self, samples: np.ndarray | bytes, last: bool) -> list[Event]:
        if self._open is None:
            raise InputError("no stream is open: call `start` first")
        read, session = self._open
        events = list(session.add(read(samples), last=last))
        if last:
            self._open = None
        return events

    def feed(self, samples: np.ndarray | bytes) -> list[Event]:
        """Takes the next chunk, as `Stream.feed` does, and returns the events that it brings."""
        return self._advance(samples, last=False)

    def close(self) -> list[Event]:
        """Ends the stream, and returns the last events."""
        return self._advance(b"", last=True)
