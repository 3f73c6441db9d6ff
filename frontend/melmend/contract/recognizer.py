"""What melmend asks of a recognizer: words for features, and for training, alignments and its Gaussians."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from melmend.base.errors import ConfigError
from melmend.contract.mask import Mask
from melmend.contract.method import Method
from melmend.contract.senones import SenoneScorer


@dataclass(frozen=True)
class Word:
    """A word or a phone with its times."""

    text: str
    start_s: float
    end_s: float
    confidence: float = 1.0
    phones: "tuple[Word, ...]" = ()  # from an alignment
    written: str = ""  # from an alignment: as the transcript has it, with its punctuation
    spoken: str = ""  # likewise: the words that were said for it

    def later(self, seconds: float) -> "Word":
        phones = tuple(phone.later(seconds) for phone in self.phones)
        return replace(self, start_s=self.start_s + seconds, end_s=self.end_s + seconds, phones=phones)


@dataclass(frozen=True)
class Meaning:
    """What a grammar makes of a sentence."""

    intent: str  # the public rule
    parts: tuple[tuple[str, str], ...] = ()  # each rule and tag inside it, in order, with its words

    @property
    def slots(self) -> dict[str, str]:
        """The parts by name. One that comes several times has all of its words."""
        return {name: " ".join(words for other, words in self.parts if other == name) for name, _ in self.parts}


@dataclass(frozen=True, eq=False)
class Alignment:
    """One entry for each frame; −1 where the label is not to be trusted."""

    phones: np.ndarray  # indices into `Recognizer.phones()`
    senones: np.ndarray


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """Tied mixtures of diagonal Gaussians over Sphinx's cepstra, deltas and double deltas."""

    means: np.ndarray  # (codebooks, streams, Gaussians, dimensions)
    variances: np.ndarray  # as the means
    weights: np.ndarray  # (senones, streams, Gaussians)

    def codebooks(self, alignment: Alignment) -> np.ndarray:
        """A model has one codebook for each senone, for each phone, or for all."""
        if len(self.means) == len(self.weights):
            return alignment.senones
        return alignment.phones if len(self.means) > 1 else np.zeros_like(alignment.phones)

    def scorer(self, senones: np.ndarray, codebooks: np.ndarray) -> SenoneScorer:
        """For those senones. `codebooks` has an entry for every senone of the model."""
        return SenoneScorer(self.means, self.variances, self.weights, senones, codebooks)


@dataclass(frozen=True, eq=False)
class Frames:
    """Some of a stream's frames. None where the configuration does not know."""

    features: np.ndarray  # (frames, coefficients), float32
    speech: np.ndarray | None = None  # (frames,): the chance that somebody is speaking
    cepstral_means: np.ndarray | None = None  # (frames, cepstra), c0 first: what a decoder should take off

    def __len__(self) -> int:
        return len(self.features)


class Hearing:
    """One utterance after another, as their frames arrive. Times count from the utterance's first frame."""

    words_are_final = False  # what `so_far` returns will not change, as with keywords

    def __init__(self, decode: Callable[[np.ndarray], list[Word]]) -> None:
        self._decode = decode
        self._features: list[np.ndarray] = []

    def add(self, frames: Frames) -> None:
        self._features.append(frames.features)

    def so_far(self) -> list[Word]:
        return []

    def is_unfinished(self) -> bool:
        """Whether the words so far are only the start of a sentence, so that a pause should not end it yet."""
        return False

    def end_utterance(self) -> list[Word]:
        features = self._features
        self._features = []
        return self._decode(np.concatenate(features)) if features else []


class Recognizer(Method):
    """Turns features into words. Only `decode` is required; the other methods serve particular commands."""

    kind = "recognizer"

    def front_end(self) -> dict[str, Any]:
        """The profile keys that its acoustic model sets. The `sphinx` profile follows them."""
        return {}

    def starting_mean(self) -> np.ndarray | None:
        """The cepstral mean, c0 first, that the engine assumes before it has heard anything. None: it has none."""
        return None

    @abstractmethod
    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]: ...

    def decode_with_mask(self, features: np.ndarray, mask: Mask, frames_per_s: float) -> list[Word]:
        """Called in place of `decode` where the configuration has a mask, for missing-data recognizers."""
        return self.decode(features, frames_per_s)

    def hears_whole_recordings(self) -> bool:
        """True if a long recording must not be cut into passages, as under a grammar."""
        return False

    def meaning(self, words: list[Word]) -> Meaning | None:
        """Under a grammar, what a whole sentence of it means."""
        return None

    def model_identity(self) -> int | None:
        """A checksum of the acoustic model, by which a method knows the one that it was trained against."""
        return None

    def start_hearing(self, frames_per_s: float) -> "Hearing":
        """For `listen`. By default an utterance is decoded once it has ended."""
        return Hearing(lambda features: self.decode(features, frames_per_s))

    def for_keywords(self, phrases: Sequence[str]) -> "Recognizer":
        """One like it that spots only these phrases, for `listen --wake`."""
        raise ConfigError(f"recognizer '{self.name}' cannot spot a wake phrase")

    def knows(self, word: str) -> bool:
        """Whether its dictionary has the word."""
        raise ConfigError(f"recognizer '{self.name}' cannot align")

    def spoken_language(self) -> str:
        """The code of the language in which a transcript's numbers are read for it, such as `fr`."""
        return "en"

    def align_words(self, features: np.ndarray, words: list[str], frames_per_s: float) -> list[Word]:
        """Each word with its times and phones, or none if they do not fit."""
        raise ConfigError(f"recognizer '{self.name}' cannot align")

    def align_readings(
        self, features: np.ndarray, readings: list[list[list[str]]], frames_per_s: float
    ) -> list[list[Word]]:
        """For each written form, given the ways to say it, the words that were said: none if it was not spoken."""
        words = iter(self.align_words(features, [word for ways in readings for word in ways[0]], frames_per_s))
        return [list(islice(words, len(ways[0]))) for ways in readings]

    def align_every_form(
        self, features: np.ndarray, readings: list[list[list[str]]], frames_per_s: float
    ) -> list[list[Word]]:
        """As `align_readings`, for a transcript known to be right: it leaves no form out if it can help it."""
        return self.align_readings(features, readings, frames_per_s)

    def find_words(self, passages: list[np.ndarray], words: list[str], frames_per_s: float) -> list[list[Word]]:
        """Each passage's words, where the transcript of them all may help."""
        return [self.decode(features, frames_per_s) for features in passages]

    def phones(self) -> list[str]:
        raise ConfigError(f"recognizer '{self.name}' does not list its phones")

    def align(self, features: np.ndarray, text: str) -> Alignment | None:
        """None if the text cannot be aligned."""
        raise ConfigError(f"recognizer '{self.name}' cannot align")

    def recognize_phones(self, features: np.ndarray, count: int) -> list[np.ndarray]:
        """Up to `count` different phone labellings of the frames, best first."""
        raise ConfigError(f"recognizer '{self.name}' cannot recognize phones")

    def acoustic_model(self) -> AcousticModel:
        raise ConfigError(f"recognizer '{self.name}' does not open its acoustic model")
