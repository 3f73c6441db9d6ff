"""The kinds of stage that a plugin can add."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from melmend.contract.mask import Mask
from melmend.contract.method import Method, own_hook
from melmend.contract.recognizer import Recognizer, Word
from melmend.contract.spectra import SpectrumShaper
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance


class Stage(Method):
    """A method in the path of the audio. Unless it says otherwise, it gets whole passages."""

    any_rate: ClassVar[bool] = False  # it works with a profile that takes each file's own rate

    def frames_ahead(self, profile: Profile) -> int | None:
        """How many later frames it must see before a frame's result is final. None: the whole passage."""
        return None

    def start_stream(self, profile: Profile) -> Callable[..., Any] | None:
        """For a stage that keeps state: a function that is called with each chunk of one stream.

        It takes the stage's usual arguments and `last`, and returns the result for the frames that are now final.
        None: the usual function is called, with `frames_ahead` frames of context on both sides.
        """
        return None

    def serving(self, recognizer: Recognizer) -> Self:
        """This stage as it should work in front of that recognizer."""
        return self


def frames_ahead_of(stage: Stage, profile: Profile) -> int | None:
    return own_hook(stage, Stage, "frames_ahead")(profile)


@dataclass(frozen=True, eq=False)
class Repair:
    """A reconstructor's log-mel, with what else it found out."""

    log_mel: np.ndarray  # (frames, bands)
    speech: np.ndarray | None = None  # (frames,): the chance that somebody is speaking
    band_means: np.ndarray | None = None  # (frames, bands): what mean removal should take off, if that is known


class Enhancer(Stage):
    """Changes the log-mel before the mask is estimated."""

    kind = "enhancer"

    @abstractmethod
    def enhance(self, utterance: Utterance) -> np.ndarray:
        """A new (frames, bands) log-mel."""


class MaskEstimator(Stage):
    """Says which cells to trust."""

    kind = "mask"
    whole_bands: ClassVar[bool] = False  # only ever erases bands, from the first frame to the last

    @abstractmethod
    def estimate(self, utterance: Utterance) -> Mask: ...


class Reconstructor(Stage):
    """Rebuilds the cells that the mask distrusts."""

    kind = "reconstructor"
    needs_mask: ClassVar[bool] = True  # if not, and none is configured, the mask calls every cell reliable
    needs_whole_bands: ClassVar[bool] = False
    removes_noise: ClassVar[bool] = False  # its output stands for the log-mel after the profile's noise removal

    @abstractmethod
    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        """A new (frames, bands) log-mel."""

    def reconstruct_in_full(self, utterance: Utterance, mask: Mask) -> Repair:
        """Override this too if the method can tell speech from other sounds. A stream may return a `Repair` as well."""
        return Repair(self.reconstruct(utterance, mask))

    def for_audio(self) -> Self:
        """This method as it should work when its result becomes audio for any recognizer.

        Override it if the usual result is made for one acoustic model, or holds the profile's noise removal.
        """
        return self

    def start_shaping(self, profile: Profile) -> tuple[SpectrumShaper, int] | None:
        """For a method that can tell more than a level for each band, when its result becomes audio.

        It returns a function and the number of frames that this may hold back. The function is called with each
        `Spectra` of one recording and `last`, and returns the repaired spectra of the frames that are now final.
        None: each band's change becomes a gain.
        """
        return None


class Corrector(Stage):
    """Changes the static cepstra, c0 first, before energy and deltas are added."""

    kind = "corrector"

    @abstractmethod
    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        """New cepstra of the same shape."""


class RecognizingCorrector(Corrector):
    """A corrector that consults the recognizer. Its `correct` is the first pass.

    Give the recognizer `utterance.features_from(cepstra)`, not the cepstra.
    """

    @abstractmethod
    def candidates(self, cepstra: np.ndarray, utterance: Utterance, recognizer: Recognizer) -> list[np.ndarray]:
        """Corrected versions of the cepstra, best first. `extract` writes the first; `decode` decodes them all."""

    @abstractmethod
    def vote(self, transcripts: list[list[Word]]) -> list[Word]:
        """One transcript from the candidates' transcripts."""
