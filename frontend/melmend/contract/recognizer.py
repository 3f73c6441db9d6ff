"""What melmend asks of a recognizer: words, for a profile's features or for audio."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from melmend.audio.options import MAX_RATE_HZ, MIN_RATE_HZ
from melmend.contract.acoustic_model import AcousticModel, Alignment
from melmend.contract.mask import Mask
from melmend.contract.method import Method
from melmend.contract.recognizer_jobs import (
    Aligning,
    Grammars,
    Judgement,
    Keywords,
    OpenModel,
    RecognitionStream,
    Streaming,
)
from melmend.contract.words import Frames, Meaning, Word

__all__ = [
    "AcousticModel",
    "Alignment",
    "AudioRecognizer",
    "Frames",
    "Hearing",
    "Judgement",
    "Meaning",
    "RecognitionStream",
    "Recognizer",
    "Word",
]
Hearing = RecognitionStream


class Recognizer(Method, Streaming, Grammars, Keywords, Aligning, OpenModel):
    """Turns a profile's features into words. Only `decode` is required.

    Its other jobs are optional, and it takes one on by overriding that job's methods: streaming, grammars, keywords,
    aligning, and an open acoustic model. One that sets `holds_result` is read by its caller afterwards, so it gets
    each utterance in one piece, and its last search is always the one that counts. One that sets `runs_command`
    runs its option `command`, which a file may give only with the user's permission.
    """

    kind = "recognizer"
    holds_result: ClassVar[bool] = False
    runs_command: ClassVar[bool] = False

    def front_end(self) -> dict[str, Any]:
        """The profile keys that its acoustic model sets, for a profile that follows the recognizer."""
        return {}

    @abstractmethod
    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]:
        """Returns the words in (frames, coefficients) features, with times from the first frame."""

    def decode_with_mask(self, features: np.ndarray, mask: Mask, frames_per_s: float) -> list[Word]:
        """Called in place of `decode` where the configuration has a mask, for missing-data recognizers."""
        return self.decode(features, frames_per_s)

    def decode_frames(self, frames: Frames, frames_per_s: float) -> list[Word]:
        """As `decode`, with all that is known of the frames. melmend calls this, and it calls one of those two."""
        if frames.mask:
            return self.decode_with_mask(frames.features, frames.mask, frames_per_s)
        return self.decode(frames.features, frames_per_s)


class AudioRecognizer(Recognizer):
    """Turns the repaired audio into words, with a front end of its own. Only `transcribe` is required."""

    rate_hz: int = Field(16000, ge=MIN_RATE_HZ, le=MAX_RATE_HZ, description="The sample rate of the audio that it gets")
    strength: float | None = Field(None, ge=0, le=1, description="The repair's share in that audio; null: its usual")

    @abstractmethod
    def transcribe(self, samples: np.ndarray, rate_hz: int) -> list[Word] | str:
        """Returns the words in mono int16 samples: timed from the first sample, or as plain text."""

    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]:
        """Raises ConfigError, since it takes no features."""
        raise self._cannot("takes audio, not features")
