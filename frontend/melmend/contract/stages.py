"""The kinds of stage that a plugin can add."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from melmend.contract.mask import Mask
from melmend.contract.method import Method, own_hook
from melmend.contract.recognizer import Recognizer, Word
from melmend.contract.spectra import Shaping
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
        """Returns this stage as it should work in front of that recognizer."""
        return self


def frames_ahead_of(stage: Stage, profile: Profile) -> int | None:
    return own_hook(stage, Stage, "frames_ahead")(profile)


@dataclass(frozen=True, eq=False)
class Repair:
    """What `Reconstructor.reconstruct_in_full` returns: the repaired log-mel, and what else the method found out.

    `log_mel` is (frames, bands). `speech` is each frame's chance that somebody is speaking. `band_means` is
    (frames, bands), and holds what mean removal should take off each frame. The last two may be None.
    """

    log_mel: np.ndarray
    speech: np.ndarray | None = None
    band_means: np.ndarray | None = None


class Enhancer(Stage):
    """The base class of methods that change the log-mel before the mask is estimated, as spectral subtraction does."""

    kind = "enhancer"

    @abstractmethod
    def enhance(self, utterance: Utterance) -> np.ndarray:
        """Returns a new log-mel of (frames, bands) for `utterance.log_mel`."""


class MaskEstimator(Stage):
    """The base class of methods that say which cells of the log-mel to trust. A cell is one band in one frame."""

    kind = "mask"
    whole_bands: ClassVar[bool] = False  # only ever erases bands, from the first frame to the last

    @abstractmethod
    def estimate(self, utterance: Utterance) -> Mask:
        """Returns the mask for `utterance.log_mel`."""


class Reconstructor(Stage):
    """The base class of methods that rebuild the cells of the log-mel that the mask distrusts."""

    kind = "reconstructor"
    needs_mask: ClassVar[bool] = True  # if not, and none is configured, the mask calls every cell reliable
    needs_whole_bands: ClassVar[bool] = False
    removes_noise: ClassVar[bool] = False  # its output stands for the log-mel after the profile's noise removal
    default_strength: ClassVar[float] = 0.8  # its share in repaired audio, unless the user says otherwise

    @abstractmethod
    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        """Returns the repaired log-mel, of (frames, bands), for `utterance.log_mel` and its mask."""

    def reconstruct_in_full(self, utterance: Utterance, mask: Mask) -> Repair:
        """As `reconstruct`, but returns a `Repair`. Override it too if the method can tell speech from other sounds.

        The function from `start_stream` may return a `Repair` as well.
        """
        return Repair(self.reconstruct(utterance, mask))

    def for_audio(self) -> Self:
        """Returns this method as it should work when its result becomes audio for any recognizer.

        Override it if the usual result is made for one acoustic model, or holds the profile's noise removal.
        """
        return self

    def start_shaping(self, profile: Profile) -> Shaping | None:
        """For a method that can tell more than a level for each band, when its result becomes audio.

        It returns a `Shaping` for one recording. None: each band's change becomes a gain.
        """
        return None


class Corrector(Stage):
    """The base class of methods that change the static cepstra, before energy and deltas are added."""

    kind = "corrector"

    @abstractmethod
    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        """Takes cepstra of (frames, coefficients), c0 first, and returns new ones of the same shape."""


class RecognizingCorrector(Corrector):
    """A corrector that consults the recognizer. Its `correct` is the first pass.

    Give the recognizer `utterance.features_from(cepstra)`, not the cepstra.
    """

    @abstractmethod
    def candidates(self, cepstra: np.ndarray, utterance: Utterance, recognizer: Recognizer) -> list[np.ndarray]:
        """Returns corrected versions of the cepstra, best first. `extract` writes the first; `decode` decodes all."""

    @abstractmethod
    def vote(self, transcripts: list[list[Word]]) -> list[Word]:
        """Takes the candidates' transcripts, in their order, and returns the final one."""
