"""A stream's state. It is either cut into utterances as it comes, or is a single one that its caller has cut out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from melmend.audio.source import FULL_SCALE
from melmend.contract.recognizer import RecognitionStream, Recognizer
from melmend.contract.words import Word
from melmend.engine.speech import spoken_frames
from melmend.engine.stream import Stream
from melmend.recognition.buffering import Passes, StreamBuffer
from melmend.recognition.endpointing import LOOK_BACK_S, Endpointer, Span
from melmend.recognition.events import Event
from melmend.recognition.final_pass import LONGEST_SECOND_PASS_S, FinalPass, FirstPass
from melmend.recognition.keyword_check import KeywordCheck
from melmend.recognition.searching import Hypothesis, Searcher, checked_words
from melmend.recognition.waking import Wakefulness

IDLE_BLOCK_S = 0.25  # between utterances, fewer and longer steps cost a third as much
FEED_EVERY_FRAMES = 10


@dataclass(frozen=True)
class LiveSearch:
    """A recognizer's stream. With a `checker`, its keywords are only proposals, for the second pass to check."""

    stream: RecognitionStream
    checker: Recognizer | None = None


@dataclass(frozen=True)
class Parts:
    """What a session works with."""

    passes: Passes
    buffer: StreamBuffer
    searcher: Searcher
    search: LiveSearch
    reports_partials: bool


class Session:
    """What both kinds share: feeding the open utterance to a recognition stream, and ending it."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._buffer = parts.buffer
        self._frames_per_s = parts.buffer.profile.frames_per_s
        self._stream = parts.search.stream
        self._start = 0  # of the utterance
        self._fed_until = 0
        self._partial_texts: list[str] = []

    def add(self, mono: np.ndarray, *, last: bool) -> Iterator[Event]:
        """Takes samples at 16-bit scale, and yields the events that they bring."""
        raise NotImplementedError

    def abandon(self) -> None:
        """Ends the open utterance, with no result."""
        self._stream.end_utterance()

    def _seconds(self, frame: int) -> float:
        return frame / self._frames_per_s

    def _in_stream_time(self, words: list[Word]) -> list[Word]:
        return [word.later(self._seconds(self._start)) for word in words]

    def _feed(self, until: int) -> None:
        if until > self._fed_until:
            self._stream.add(self._buffer.frames(Span(self._fed_until, until)))
            self._fed_until = until

    def _partial(self) -> Iterator[Event]:
        if not self._parts.reports_partials:
            return
        words = checked_words(self._parts.searcher.recognizer, self._stream.so_far())
        texts = [word.text for word in words]
        if texts != self._partial_texts:
            self._partial_texts = texts
            yield Event("partial", self._seconds(self._fed_until), self._in_stream_time(words))

    def _result(self, first_pass: FirstPass) -> Event:
        span = Span(self._start, self._fed_until)
        return FinalPass(self._parts.searcher, self._parts.passes.second, self._buffer, span, first_pass).event()


class SingleUtterance(Session):
    """All of the stream is one utterance, and every frame goes to the recognizer at once."""

    def add(self, mono: np.ndarray, *, last: bool) -> Iterator[Event]:
        searcher = self._parts.searcher
        self._buffer.add(mono, last=last)
        self._feed(self._buffer.end)
        if self._seconds(self._fed_until) > LONGEST_SECOND_PASS_S:
            self._buffer.drop_audio()
        needs_frames = searcher.takes_commands or self._buffer.has_audio
        if not needs_frames:
            self._buffer.drop_before(self._buffer.end)
        if not last:
            yield from self._partial()
            return

        first_pass = FirstPass.ending(self._stream, searcher)
        if needs_frames:
            yield self._result(first_pass)
        else:
            yield searcher.conclude(Hypothesis(first_pass.words), self._seconds(self._fed_until))


class EndlessStream(Session):
    """Finds the utterances itself. With a `wake_search`, it takes one after each phrase which that spots."""

    def __init__(self, parts: Parts, pause_s: float, wake_search: LiveSearch | None) -> None:
        super().__init__(parts)
        self._wake_search = wake_search
        self._keyword_check: KeywordCheck | None = None
        self._wakefulness = Wakefulness(self._frames_per_s)
        self._endpointer = Endpointer(self._frames_per_s, pause_s, lambda: self._stream.is_unfinished())
        self._detector = Stream(parts.passes.detector, parts.buffer.rate_hz)
        self._idle_blocks: list[np.ndarray] = []
        self._chances: list[float] = []  # of speech, from the buffer's start on
        self._endpointed_until = 0
        self._is_in_utterance = False
        self._woken_at: int | None = None  # until the speech that follows a wake phrase has been reported

    @property
    def _awaits_wake_phrase(self) -> bool:
        return self._wake_search is not None and self._stream is self._wake_search.stream

    def _drop_before(self, frame: int) -> None:
        del self._chances[: max(0, frame - self._buffer.start)]
        self._buffer.drop_before(frame)

    def _timeout(self, earliest_start: int) -> Iterator[Event]:
        deadline = self._wakefulness.expire(earliest_start)
        if deadline is not None:
            yield Event("timeout", self._seconds(max(deadline, self._fed_until)))

    def _open_at(self, frame: int, search: LiveSearch) -> None:
        self._drop_before(frame)
        self._is_in_utterance = True
        self._start = self._buffer.start
        self._fed_until = self._start
        self._partial_texts = []
        self._woken_at = None
        self._stream = search.stream
        second = self._parts.passes.second
        self._keyword_check = None
        if search.checker and second:
            self._keyword_check = KeywordCheck(search.checker, second, self._buffer, self._start)

    def _confirmed(self, words: list[Word]) -> list[Word]:
        return self._keyword_check.confirmed(words) if self._keyword_check else words

    def _start_utterance(self, frame: int) -> Iterator[Event]:
        yield from self._timeout(frame)
        if self._wake_search and not self._wakefulness.is_awake:
            self._open_at(frame, self._wake_search)
        else:
            self._open_at(frame, self._parts.search)
            yield Event("speech", self._seconds(self._start))

    def _holds_speech(self) -> bool:
        chances = np.array(self._chances[: self._fed_until - self._start])
        return bool(spoken_frames(chances, self._frames_per_s).any())

    def _speech_after_waking(self) -> Iterator[Event]:
        if self._woken_at is not None and self._holds_speech():
            yield Event("speech", self._seconds(self._woken_at))
            self._woken_at = None

    def _frame_after(self, words: list[Word]) -> int:
        """A keyword's check hears a little more than the search has had, and may put its end there."""
        return min(self._start + round(words[-1].end_s * self._frames_per_s), self._fed_until)

    def _wake(self, phrase: list[Word]) -> Event:
        """What follows the phrase is the start of the command, though the wake stream has had it already."""
        now = self._fed_until
        event = Event("wake", self._seconds(now), self._in_stream_time(phrase))
        phrase_end = self._frame_after(phrase)
        self._wakefulness.wake(phrase_end)
        self._open_at(phrase_end, self._parts.search)
        self._woken_at = now
        return event

    def _close_at(self, end: int) -> FirstPass:
        self._feed(end)
        self._is_in_utterance = False
        first_pass = FirstPass.ending(self._stream, self._parts.searcher)
        return replace(first_pass, words=self._confirmed(first_pass.words))

    def _repeated_wake_phrase(self, end: int) -> list[Word]:
        """Searches the utterance that has just ended. Someone who gets no answer starts again from the phrase."""
        if self._wake_search is None:
            return []
        self._open_at(self._start, self._wake_search)
        return self._close_at(end).words

    def _outcome(self, first_pass: FirstPass, end: int) -> Iterator[Event]:
        yield from self._speech_after_waking()
        event = self._result(first_pass)
        if event.accepted_words:
            self._wakefulness.sleep()
        phrase = self._repeated_wake_phrase(end) if event.kind == "rejection" else []
        if phrase:
            yield self._wake(phrase)
            yield from self._end_utterance(end)
        else:
            yield event

    def _end_utterance(self, end: int, *, speech_goes_on: bool = False) -> Iterator[Event]:
        first_pass = self._close_at(end)
        if self._awaits_wake_phrase:
            if first_pass.words:
                yield self._wake(first_pass.words)
                if not speech_goes_on:
                    yield from self._end_utterance(end)
                return
        elif self._wake_search is None or self._holds_speech():  # after a wake phrase there may be only a pause
            yield from self._outcome(first_pass, end)
        # What follows a keyword may hold the next one.
        follows_keyword = speech_goes_on and first_pass.words
        self._drop_before(self._frame_after(first_pass.words) if follows_keyword else end)

    def _follow_utterance(self) -> Iterator[Event]:
        self._feed(self._endpointed_until)
        yield from self._speech_after_waking()
        if not self._stream.words_are_final:
            if not self._awaits_wake_phrase:
                yield from self._partial()
        elif self._confirmed(self._stream.so_far()):
            yield from self._end_utterance(self._endpointed_until, speech_goes_on=True)

    def _endpoint_next_frame(self) -> Iterator[Event]:
        chance = self._chances[self._endpointed_until - self._buffer.start]
        utterance_frames = self._endpointer(chance)
        self._endpointed_until += 1
        if not self._is_in_utterance:
            if utterance_frames:
                yield from self._start_utterance(self._endpointed_until - utterance_frames)
        elif not utterance_frames:
            yield from self._end_utterance(self._endpointed_until - 1)
        elif self._endpointed_until % FEED_EVERY_FRAMES == 0:
            yield from self._follow_utterance()

    def _run_front_ends(self, mono: np.ndarray, last: bool) -> None:
        frames = self._buffer.add(mono, last=last)
        if frames.speech is None:
            frames = replace(frames, speech=self._detector.advance(mono / FULL_SCALE, last=last).speech)
        if frames.speech is not None:
            self._chances += frames.speech.tolist()

    def add(self, mono: np.ndarray, *, last: bool) -> Iterator[Event]:
        self._idle_blocks.append(mono)
        waiting_s = sum(map(len, self._idle_blocks)) / self._buffer.rate_hz
        if waiting_s < IDLE_BLOCK_S and not (last or self._is_in_utterance):
            return
        self._run_front_ends(np.concatenate(self._idle_blocks), last)
        self._idle_blocks = []

        known_until = min(self._buffer.end, self._buffer.start + len(self._chances))
        while self._endpointed_until < known_until:
            yield from self._endpoint_next_frame()
        if not self._is_in_utterance:
            earliest_start = self._endpointed_until - round(LOOK_BACK_S * self._frames_per_s)
            self._drop_before(earliest_start)
            yield from self._timeout(earliest_start)
        elif last:
            yield from self._end_utterance(self._endpointed_until)
