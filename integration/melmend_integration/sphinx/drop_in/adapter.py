"""A program's own decoder as a `Transcriber`'s recognizer. The program then reads the result from that decoder."""

from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from melmend import ConfigError, Frames, Judgement, Meaning, RecognitionStream, Recognizer, Word
from melmend_integration.sphinx.feeding import ChunkFeeder, stock, utterance_mean
from melmend_integration.sphinx.results import words_heard

FILLER_FRAMES = 30


def _rows_on_timeline(frames: Frames, numbers: np.ndarray, frame_count: int) -> np.ndarray:
    """Which of these frames stands at each place of the utterance. The least speech-like ones fill the gaps."""
    likeness = frames.features[:, 0] if frames.speech is None else frames.speech
    fillers = np.sort(np.argsort(likeness)[:FILLER_FRAMES])
    rows = np.resize(fillers, max(frame_count, numbers[-1] + 1))
    rows[numbers] = np.arange(len(frames))
    return rows[:frame_count]


def _timed_among(word: Word, numbers: np.ndarray, frames_per_s: float) -> Word:
    """Takes a word that is timed in the utterance, and times it among the frames of these numbers."""
    ends = [round(word.start_s * frames_per_s), round(word.end_s * frames_per_s)]
    start, end = np.searchsorted(numbers, ends).tolist()
    return Word(word.text, start / frames_per_s, end / frames_per_s, word.confidence)


class StockView:
    """A decoder's results as PocketSphinx has them, whatever its subclass hides."""

    def __init__(self, decoder: Any) -> None:
        self._decoder = decoder

    def hyp(self) -> Any:
        return stock().hyp(self._decoder)

    def seg(self) -> Any:
        return stock().seg(self._decoder)


class DecoderStream(RecognitionStream):
    """Feeds a `Decoder` whose utterance the program has started, and searches that utterance again on request."""

    def __init__(self, decoder: Any) -> None:
        self.decoder = decoder
        self.utterance_count = 0  # as PocketSphinx counts them, which names its log files
        self.reset()

    def reset(self) -> None:
        """For a decoder that has started afresh."""
        self.feeder: ChunkFeeder | None = None
        self.searched: Frames | None = None  # under a grammar: all frames of the last search
        self.missed: list[Word] = []  # a better sentence than that search found; it stands in for the decoder's own
        self.no_search = False
        self.was_read = False  # the program has had words from this utterance
        self.frame_count = 0
        self.can_judge = True
        self._has_heard = False

    @property
    def words_are_final(self) -> bool:  # type: ignore[override]
        """A program that has acted on a keyword must still find it there."""
        return self.was_read and self.decoder._spots_keywords()

    def raw_log(self) -> Path | None:
        folder = self.decoder.config["rawlogdir"]
        return Path(folder, f"{self.utterance_count - 1:09}.raw") if folder else None

    def words(self) -> list[Word]:
        return self.missed or words_heard(StockView(self.decoder), self.decoder.config["frate"])

    def look_for_missed_sentence(self) -> None:
        """Call it once a search has ended."""
        self.missed = []
        if not (self.searched and self.decoder._has_large_grammar()):
            return
        frames_per_s = self.decoder.config["frate"]
        with suppress(ConfigError):  # a model that cannot be judged still decodes
            self.missed = self.decoder._judge().missed_sentence(self.words(), self.searched, frames_per_s)

    def open(self) -> None:
        """Call it before an utterance's first chunk."""
        self.feeder = ChunkFeeder(self.decoder, has_heard=self._has_heard, keeps=self.decoder.get_fsg() is not None)
        self.frame_count = 0

    def add(self, frames: Frames) -> None:
        assert self.feeder is not None
        self.frame_count += len(frames)
        self.feeder.feed(frames, self.no_search)

    def end_utterance(self) -> list[Word]:
        feeder = self.feeder
        if feeder is None:
            return []
        self.feeder = None
        feeder.end_utterance()
        self._has_heard = feeder.has_heard
        self.searched = feeder.heard()
        self.look_for_missed_sentence()
        # Only commands are judged here. Other words can cost a lattice, which the program may never ask for.
        return self.words() if self.searched else []

    def means_taken_off(self) -> np.ndarray | None:
        return self.searched.cepstral_means if self.searched else None

    def start_again(self) -> None:
        """Starts an utterance that the program knows nothing of, so it leaves no log."""
        stock().start_utt(self.decoder)
        self.missed = []
        self.utterance_count += 1

    def remove_empty_log(self) -> None:
        raw_log = self.raw_log()
        if raw_log:
            raw_log.unlink(missing_ok=True)

    def search_again(self, frames: Frames, frames_per_s: float) -> list[Word]:
        """The frames keep their places in the utterance, so that segments, lattices and alignments have true times."""
        numbers = np.arange(len(frames)) if frames.numbers is None else frames.numbers
        frame_count = self.frame_count
        self.start_again()
        self.open()
        self.no_search = False
        if len(frames):
            means = frames.cepstral_means
            if means is None:
                means = np.tile(utterance_mean(frames.features), (len(frames), 1))
            rows = _rows_on_timeline(frames, numbers, frame_count)
            speech = None if frames.speech is None else frames.speech[rows]
            self.add(Frames(frames.features[rows], speech, means[rows]))
        words = self.end_utterance()
        self.frame_count = frame_count
        self.remove_empty_log()
        return [_timed_among(word, numbers, frames_per_s) for word in words]

    def judgement(self, words: list[Word], frames: Frames, frames_per_s: float) -> Judgement:
        """Of words that the decoder's grammar has found in these frames."""
        decoder = self.decoder
        text = " ".join(word.text for word in words)
        if not (decoder._meaning_of(text) or decoder.get_fsg().accept(text)):
            return Judgement.hopeless(words)
        return decoder._judge().command(words, frames, frames_per_s)


class DecoderRecognizer(Recognizer):
    """The recognizer that a `Decoder` is."""

    name = "decoder"
    holds_result: ClassVar[bool] = True

    stream: Any  # a DecoderStream

    @property
    def reject(self) -> bool:
        return self.stream.decoder.reject

    @property
    def reject_threshold(self) -> float:
        return self.stream.decoder.reject_threshold

    def start_recognition(self, frames_per_s: float) -> RecognitionStream:
        return self.stream

    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]:
        return self.decode_frames(Frames(features), frames_per_s)

    def decode_frames(self, frames: Frames, frames_per_s: float) -> list[Word]:
        return self.stream.search_again(frames, frames_per_s)

    def hears_whole_recordings(self) -> bool:
        return self.stream.decoder._takes_commands()

    def meaning(self, words: list[Word]) -> Meaning | None:
        text = " ".join(word.text for word in words)
        return self.stream.decoder._meaning_of(text, [word.confidence for word in words])

    def judge_command(self, words: list[Word], frames: Frames, frames_per_s: float) -> Judgement | None:
        try:
            return self.stream.judgement(words, frames, frames_per_s)
        except ConfigError:
            if self.reject:
                raise
            self.stream.can_judge = False
            return None  # a model that cannot be judged still decodes, as it does in PocketSphinx
