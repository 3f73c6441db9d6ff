"""Asking the recognizer for the words in some frames or some audio, and for its confidence in a command."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from melmend.base.rows import joined
from melmend.config.resolved import Config
from melmend.contract.method import own_hook
from melmend.contract.recognizer import AudioRecognizer, Judgement, Recognizer
from melmend.contract.stages import RecognizingCorrector
from melmend.contract.words import Frames, Word
from melmend.engine.audio_repair import AudioRequest
from melmend.engine.checks import blaming, fault
from melmend.engine.file_run import FileRun
from melmend.engine.spoken_passages import SpokenPassage, in_recording
from melmend.features.assembly import assemble
from melmend.features.profile import Profile
from melmend.recognition.events import Event


@dataclass(frozen=True)
class Hypothesis:
    """The outcome of one search. `confidence` is the recognizer's judgement of a command, if it gave one."""

    words: list[Word]
    confidence: float | None = None
    runner_up: list[Word] = field(default_factory=list)

    @property
    def score(self) -> float:
        """Its confidence, or else that of its least sure word."""
        if self.confidence is not None:
            return self.confidence
        return min((word.confidence for word in self.words), default=0.0)


def checked_words(recognizer: Recognizer, returned: Any) -> list[Word]:
    """Raises PluginError unless the recognizer has returned words."""
    if isinstance(returned, str) or not isinstance(returned, Iterable):
        raise fault(recognizer, f"returned {type(returned).__name__}, not a list of melmend.Word")
    words = list(returned)
    for word in words:
        if not isinstance(word, Word):
            raise fault(recognizer, f"returned a list of {type(word).__name__}, not of melmend.Word")
        if not (isinstance(word.text, str) and isinstance(word.start_s, Real) and isinstance(word.end_s, Real)):
            raise fault(recognizer, f"returned {word}; a word needs a text, and its start and end in seconds")
    return words


def words_in_audio(recognizer: AudioRecognizer, samples: np.ndarray, rate_hz: int) -> list[Word]:
    """Plain text has no times, so its words share the audio evenly."""
    with blaming(recognizer):
        returned = recognizer.transcribe(samples, rate_hz)
    if not isinstance(returned, str):
        return checked_words(recognizer, returned)
    texts = returned.split()
    word_s = len(samples) / rate_hz / max(len(texts), 1)
    return [Word(text, number * word_s, (number + 1) * word_s) for number, text in enumerate(texts)]


class Searcher:
    """One recognizer, behind a configuration. The words that it returns are timed by their frames' numbers."""

    def __init__(self, config: Config, recognizer: Recognizer, profile: Profile) -> None:
        self.recognizer = recognizer
        self.profile = profile
        self.takes_commands = recognizer.hears_whole_recordings()
        self._frames_per_s = profile.frames_per_s
        last_corrector = config.correctors[-1] if config.correctors else None
        self._voter = last_corrector if isinstance(last_corrector, RecognizingCorrector) else None

    def _decode(self, frames: Frames) -> list[Word]:
        decode_frames = own_hook(self.recognizer, Recognizer, "decode_frames")
        with blaming(self.recognizer):
            returned = decode_frames(frames, self._frames_per_s)
        return checked_words(self.recognizer, returned)

    def _by_frame_numbers(self, words: list[Word], frames: Frames) -> list[Word]:
        if frames.numbers is None:
            return words
        return [in_recording(word, frames.numbers, self._frames_per_s) for word in words]

    def judge(self, words: list[Word], frames: Frames) -> Hypothesis:
        """Takes words that are timed from the first of these frames."""
        judgement = None
        if words and self.takes_commands:
            judge_command = own_hook(self.recognizer, Recognizer, "judge_command")
            judgement = judge_command(words, frames, self._frames_per_s)
        if judgement is None:
            return Hypothesis(self._by_frame_numbers(words, frames))
        judged_words = self._by_frame_numbers(checked_words(self.recognizer, judgement.words), frames)
        return Hypothesis(judged_words, judgement.confidence, self._by_frame_numbers(judgement.runner_up, frames))

    def search_frames(self, frames: Frames) -> Hypothesis:
        return self.judge(self._decode(frames), frames)

    def _search_passage(self, passage: SpokenPassage) -> Hypothesis:
        features = assemble(passage.statics, passage.log_energy, self.profile)
        frames = Frames(features, passage.speech, mask=passage.mask, numbers=passage.frame_numbers)
        words = self._decode(frames)
        if self._voter and passage.rivals is not None and not type(self.recognizer).holds_result:
            transcripts = [words]
            for statics in passage.rivals.swapaxes(0, 1):
                rival_features = assemble(statics, passage.log_energy, self.profile)
                transcripts.append(self._decode(replace(frames, features=rival_features)))
            words = self._voter.vote(transcripts) if len(transcripts) > 1 else words
        return self.judge(words, frames)

    def _search_as_one(self, passages: Sequence[SpokenPassage]) -> Hypothesis:
        if passages:
            return self._search_passage(as_one_passage(passages))
        if type(self.recognizer).holds_result:  # it must not go on holding an earlier search's words
            self._decode(Frames(np.zeros((0, self.profile.columns), np.float32), numbers=np.zeros(0, int)))
        return Hypothesis([])

    def search_passages(self, passages: Iterable[SpokenPassage]) -> Hypothesis:
        if self.takes_commands or type(self.recognizer).holds_result:
            return self._search_as_one(list(passages))
        words = []
        for passage in passages:
            words += self._search_passage(passage).words
        return Hypothesis(words)

    def search_audio(self, run: FileRun) -> Hypothesis:
        """For a recognizer that takes audio. Times count from the start of the run's own sound."""
        assert isinstance(self.recognizer, AudioRecognizer)
        rate_hz = self.recognizer.rate_hz
        request = AudioRequest(self.recognizer.strength, rate_hz=rate_hz)
        _, *blocks = run.repaired_audio(request)  # the first is the silence before a video's sound
        samples = np.concatenate(blocks)
        if not samples.any():
            return Hypothesis([])
        return Hypothesis(words_in_audio(self.recognizer, samples, rate_hz))

    def conclude(self, hypothesis: Hypothesis, end_s: float) -> Event:
        """The event that ends an utterance: its result, or its rejection."""
        words = hypothesis.words
        if not self.takes_commands:
            return Event("result", end_s, words)
        if not words:
            return Event("rejection", end_s, confidence=0.0)
        rejects = own_hook(self.recognizer, Recognizer, "rejects")
        is_rejected = hypothesis.confidence is not None and rejects(hypothesis.confidence)
        meaning = self.recognizer.meaning(words)
        runner_up = self._runner_up(hypothesis.runner_up, end_s)
        return Event("rejection" if is_rejected else "result", end_s, words, hypothesis.score, meaning, runner_up)

    def _runner_up(self, words: list[Word], end_s: float) -> Event | None:
        if not words:
            return None
        return Event("rejection", end_s, words, Judgement(words).confidence, self.recognizer.meaning(words))


def as_one_passage(passages: Sequence[SpokenPassage]) -> SpokenPassage:
    """Several passages lose their rivals, of which each may have another number."""
    if len(passages) == 1:
        return passages[0]
    return joined([replace(passage, rivals=None) for passage in passages])
