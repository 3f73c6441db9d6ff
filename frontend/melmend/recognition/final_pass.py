"""An utterance's result, once it has ended. Every way into the `Transcriber` comes through here."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from melmend.base.errors import InputError
from melmend.base.rows import rows_of
from melmend.config.resolved import Config
from melmend.contract.recognizer import AudioRecognizer, RecognitionStream
from melmend.contract.recognizer_jobs import DEFAULT_REJECT_THRESHOLD
from melmend.contract.words import Frames, Word
from melmend.engine.file_run import FileRun
from melmend.engine.spoken_passages import SpokenPassage, spoken_passages
from melmend.features.assembly import assemble
from melmend.recognition import background
from melmend.recognition.buffering import StreamBuffer
from melmend.recognition.endpointing import Span
from melmend.recognition.events import Event
from melmend.recognition.searching import Hypothesis, Searcher, as_one_passage, checked_words
from melmend.recognition.spans import CommandSpans, all_speech

log = logging.getLogger("melmend")
LONGEST_SECOND_PASS_S = 120.0
PLAUSIBLE_CONFIDENCE = DEFAULT_REJECT_THRESHOLD  # under it, other spans are tried, whatever the user's threshold
# Few speakers drop their own voice this far, so such speech must all but certainly belong to the command.
FAR_QUIETER_BY_DB = 10.0
CERTAIN_CONFIDENCE = 0.99


@dataclass(frozen=True)
class FirstPass:
    """What a recognition stream made of the whole utterance."""

    words: list[Word]
    cepstral_means: np.ndarray | None
    is_final: bool

    @classmethod
    def ending(cls, stream: RecognitionStream, searcher: Searcher) -> "FirstPass":
        """Ends the stream's utterance."""
        words = checked_words(searcher.recognizer, stream.end_utterance())
        # A plugin's stream need not be a subclass.
        means = stream.means_taken_off() if isinstance(stream, RecognitionStream) else None
        return cls(words, means, stream.words_are_final)


class FinalPass:
    """Takes the utterance that is `span` of the buffer. Its own spans and times count from that utterance's start.

    `second` is the configuration of a second pass, if there is one. A recording has no `first_pass`.
    """

    def __init__(
        self, searcher: Searcher, second: Config | None, buffer: StreamBuffer, span: Span, first_pass: FirstPass | None
    ) -> None:
        self._searcher = searcher
        self._second = second if buffer.has_audio else None
        self._buffer = buffer
        self._span = span
        self._first_pass = first_pass
        self._profile = buffer.profile
        self._frames_per_s = buffer.profile.frames_per_s

        self._frames = buffer.frames(span)
        if first_pass and self._frames.cepstral_means is None:
            self._frames = replace(self._frames, cepstral_means=first_pass.cepstral_means)
        self._tried: dict[Span, Hypothesis] = {}
        self._last_searched: Span | None = None

    def _without_background(self, passages: list[SpokenPassage]) -> SpokenPassage:
        """The second pass's front end tells speech better than the first's, so it may find more."""
        passage = as_one_passage(passages)
        features = assemble(passage.statics, passage.log_energy, self._profile)
        kept = background.foreground(Frames(features, passage.speech), self._profile)
        return rows_of(passage, kept.rows)

    def _from_audio(self, run: FileRun, span: Span) -> Hypothesis:
        try:
            words = self._searcher.search_audio(run).words
        except InputError as error:  # such as a program that has failed; the stream goes on
            log.warning("the utterance at %.1f s is lost: %s", self._span.start / self._frames_per_s, error)
            return Hypothesis([])
        return Hypothesis([word.later(span.start / self._frames_per_s) for word in words])

    def _second_pass(self, span: Span, config: Config) -> Hypothesis:
        run = self._buffer.run_on(span.later(self._span.start), config)
        if isinstance(self._searcher.recognizer, AudioRecognizer):
            return self._from_audio(run, span)
        passages = []
        for passage in spoken_passages(run.chunks(), config, self._profile):
            passages.append(replace(passage, frame_numbers=span.start + passage.frame_numbers))
        if passages and self._searcher.takes_commands:
            passages = [self._without_background(passages)]
        return self._searcher.search_passages(passages)

    def _frames_in(self, span: Span) -> Frames:
        return replace(rows_of(self._frames, span.rows), numbers=np.arange(span.start, span.end))

    def _first_words_within(self, span: Span) -> list[Word] | None:
        """The first pass's words, timed from the span's start, if searching the span alone would find the same.

        It would if they all lie inside it: a better path through the span would be a better one through everything.
        """
        if self._first_pass is None or self._second or self._last_searched:
            return None
        words = self._first_pass.words
        for word in words:
            starts_inside = round(word.start_s * self._frames_per_s) >= span.start
            ends_inside = round(word.end_s * self._frames_per_s) <= span.end
            if not (starts_inside and ends_inside):
                return None
        return [word.later(-span.start / self._frames_per_s) for word in words]

    def _search(self, span: Span) -> Hypothesis:
        self._last_searched = span
        if self._second:
            return self._second_pass(span, self._second)
        return self._searcher.search_frames(self._frames_in(span))

    def _try(self, span: Span) -> float:
        """Returns the confidence of the command in this span. No span is searched twice."""
        if span not in self._tried:
            words = self._first_words_within(span)
            if words is None:
                self._tried[span] = self._search(span)
            else:
                self._tried[span] = self._searcher.judge(words, self._frames_in(span))
        return self._tried[span].score

    def _best_span(self) -> Span:
        spans = CommandSpans(self._frames, self._profile)
        usual = spans.sure_speech()
        confidence = self._try(usual)
        if confidence >= CERTAIN_CONFIDENCE:
            return usual

        if confidence >= PLAUSIBLE_CONFIDENCE:
            without_faint_talk = spans.sure_speech(quieter_by_db=FAR_QUIETER_BY_DB)
            is_narrower = without_faint_talk.end - without_faint_talk.start < usual.end - usual.start
            return without_faint_talk if is_narrower and self._try(without_faint_talk) > confidence else usual

        for other in (spans.sure_speech(quieter_by_db=background.QUIETER_BY_DB), spans.likely_speech()):
            if self._try(other) >= PLAUSIBLE_CONFIDENCE:
                return other
        return usual

    def _command(self) -> Hypothesis:
        best = self._best_span()
        holds_another = type(self._searcher.recognizer).holds_result and self._last_searched not in (None, best)
        return self._search(best) if holds_another else self._tried[best]

    def _hypothesis(self) -> Hypothesis:
        first_words = self._first_pass.words if self._first_pass else []
        length_s = len(self._frames) / self._frames_per_s
        is_settled = self._first_pass is not None and self._first_pass.is_final
        if is_settled or not 0 < length_s <= LONGEST_SECOND_PASS_S:
            return self._searcher.judge(first_words, self._frames)
        if self._searcher.takes_commands:
            return self._command()
        speech = all_speech(self._frames, self._frames_per_s) if self._second else None
        return self._search(speech) if speech else Hypothesis(first_words)

    def event(self) -> Event:
        """The result or the rejection, timed from the start of the stream."""
        event = self._searcher.conclude(self._hypothesis(), end_s=len(self._frames) / self._frames_per_s)
        return event.later(self._span.start / self._frames_per_s)
