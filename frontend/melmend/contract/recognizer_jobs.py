"""A recognizer's optional jobs. Each class holds one job's methods, as they are for a recognizer that cannot do it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from melmend.base.errors import ConfigError
from melmend.contract.acoustic_model import AcousticModel, Alignment
from melmend.contract.words import Frames, Meaning, Word

DEFAULT_REJECT_THRESHOLD = 0.5


@dataclass(frozen=True)
class Judgement:
    """A command's `words`, each with its chance of being right. The least of those is the whole sentence's chance.

    `runner_up` is another sentence of the grammar, judged likewise, if that may well be what was said.
    """

    words: list[Word]
    runner_up: list[Word] = field(default_factory=list)

    @classmethod
    def hopeless(cls, words: list[Word]) -> "Judgement":
        """For words that cannot be a command, such as half a sentence."""
        return cls([replace(word, confidence=0.0) for word in words])

    @property
    def confidence(self) -> float:
        """The sentence's chance of being right."""
        return min((word.confidence for word in self.words), default=0.0)


class RecognitionStream:
    """Recognizes one utterance after another, as their frames arrive. Times count from the utterance's first frame.

    This base class keeps the features, and gives them to `decode` when the utterance ends. A subclass sets
    `words_are_final` if what `so_far` returns will not change, as with keywords. `Hearing` is its older name.
    """

    words_are_final = False

    def __init__(self, decode: Callable[[np.ndarray], list[Word]]) -> None:
        self._decode = decode
        self._features: list[np.ndarray] = []

    def add(self, frames: Frames) -> None:
        """Takes the utterance's next frames. The first call starts an utterance."""
        self._features.append(frames.features)

    def so_far(self) -> list[Word]:
        """Returns the best words for the frames so far."""
        return []

    def is_unfinished(self) -> bool:
        """Whether the words so far are only the start of a sentence, so that a pause should not end it yet."""
        return False

    def end_utterance(self) -> list[Word]:
        """Ends the utterance, and returns its words."""
        features = self._features
        self._features = []
        return self._decode(np.concatenate(features)) if features else []

    def means_taken_off(self) -> np.ndarray | None:
        """The cepstral mean that it took off each frame of the last utterance, if it estimated one as it went."""
        return None


class Job:
    """What the jobs may count on."""

    name: ClassVar[str]

    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]:
        """Returns the words in the features."""
        raise NotImplementedError

    def _cannot(self, what: str) -> ConfigError:
        return ConfigError(f"recognizer '{self.name}' {what}")


class Streaming(Job):
    """Giving words while somebody speaks."""

    def start_recognition(self, frames_per_s: float) -> RecognitionStream:
        """Returns a stream for live audio. By default an utterance is decoded once it has ended."""
        return self.start_hearing(frames_per_s)

    def start_hearing(self, frames_per_s: float) -> RecognitionStream:
        """The older name of `start_recognition`. A recognizer may override either."""
        return RecognitionStream(lambda features: self.decode(features, frames_per_s))


class Grammars(Job):
    """Taking commands: the sentences of a grammar."""

    def hears_whole_recordings(self) -> bool:
        """True under a grammar. A recording is then one sentence, and is not cut into passages."""
        return False

    def meaning(self, words: list[Word]) -> Meaning | None:
        """Under a grammar, what a whole sentence of it means."""
        return None

    def judge_command(self, words: list[Word], frames: Frames, frames_per_s: float) -> Judgement | None:
        """How likely it is that these words, timed from the first frame, were said. None if it cannot tell."""
        return None

    def rejects(self, confidence: float) -> bool:
        """Whether a command of that confidence is dropped. By default, by its `reject` and `reject_threshold`."""
        if not getattr(self, "reject", False):
            return False
        return confidence == 0 or confidence < getattr(self, "reject_threshold", DEFAULT_REJECT_THRESHOLD)


class Keywords(Job):
    """Spotting phrases in any speech."""

    def for_keywords(self, phrases: Sequence[str]) -> Any:
        """Returns a recognizer like this one that spots only these phrases, for waking."""
        raise self._cannot("cannot spot a wake phrase")

    def start_proposing(self, frames_per_s: float) -> RecognitionStream | None:
        """Returns a stream that spots its keywords too readily, for `check_keyword`. None if it has no such check."""
        return None

    def check_keyword(self, proposal: Word, frames: Frames, frames_per_s: float) -> Word | None:
        """Returns the keyword if it was said in these frames round the proposal. Times count from their first."""
        return proposal


class Aligning(Job):
    """Timing a known transcript. `knows` and `align_words` are enough."""

    def knows(self, word: str) -> bool:
        """Whether its dictionary has the word."""
        raise self._cannot("cannot align")

    def spoken_language(self) -> str:
        """The code of the language in which a transcript's numbers are read for it, such as `fr`."""
        return "en"

    def align_words(self, features: np.ndarray, words: list[str], frames_per_s: float) -> list[Word]:
        """Returns each word with its times and phones, or none if they do not fit."""
        raise self._cannot("cannot align")

    def align_readings(
        self, features: np.ndarray, readings: list[list[list[str]]], frames_per_s: float
    ) -> list[list[Word]]:
        """For each written form, given the ways to say it, the words that were said: none if it was not spoken."""
        first_readings = [ways[0] for ways in readings]
        spoken = [word for reading in first_readings for word in reading]
        timed = iter(self.align_words(features, spoken, frames_per_s))
        return [list(islice(timed, len(reading))) for reading in first_readings]

    def align_every_form(
        self, features: np.ndarray, readings: list[list[list[str]]], frames_per_s: float
    ) -> list[list[Word]]:
        """As `align_readings`, for a transcript known to be right: it leaves no form out if it can help it."""
        return self.align_readings(features, readings, frames_per_s)

    def find_words(self, passages: list[np.ndarray], words: list[str], frames_per_s: float) -> list[list[Word]]:
        """Returns each passage's words. `words`, the transcript of them all, may help."""
        return [self.decode(features, frames_per_s) for features in passages]


class OpenModel(Job):
    """Opening its acoustic model to the methods that train against it or consult it."""

    def model_identity(self) -> int | None:
        """A checksum of the acoustic model, by which a method knows the one that it was trained against."""
        return None

    def starting_mean(self) -> np.ndarray | None:
        """The cepstral mean, c0 first, that the engine assumes before it has heard anything. None: it has none."""
        return None

    def phones(self) -> list[str]:
        """Returns the names of the model's phones."""
        raise self._cannot("does not list its phones")

    def align(self, features: np.ndarray, text: str) -> Alignment | None:
        """Returns each frame's labels, or None if the text cannot be aligned."""
        raise self._cannot("cannot align")

    def recognize_phones(self, features: np.ndarray, count: int) -> list[np.ndarray]:
        """Returns up to `count` different phone labellings of the frames, best first."""
        raise self._cannot("cannot recognize phones")

    def acoustic_model(self) -> AcousticModel:
        """Returns the model's Gaussian mixtures."""
        raise self._cannot("does not open its acoustic model")
