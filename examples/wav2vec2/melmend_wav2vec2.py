"""A neural recognizer as a plugin. Once it is installed: melmend decode call.wav --set recognizer=wav2vec2"""

from functools import cache
from typing import Any

import numpy as np
from pydantic import Field

import melmend

FULL_SCALE = 32768
SHORTEST_S = 0.1  # the model's convolutions fail on much less
# Its memory grows with the square of the length, so longer audio is taken in overlapping pieces.
PIECE_S = 20
OVERLAP_S = 3


@cache
def _pipeline(model: str) -> Any:
    from transformers import pipeline  # imported on use, or every melmend command would wait for it

    return pipeline("automatic-speech-recognition", model=model)


class Wav2Vec2(melmend.AudioRecognizer):
    """A wav2vec2 model, through transformers."""

    name = "wav2vec2"

    model: str = Field("facebook/wav2vec2-base-960h", description="A name on Hugging Face's hub, or a folder")

    def transcribe(self, samples: np.ndarray, rate_hz: int) -> list[melmend.Word]:
        if len(samples) < SHORTEST_S * rate_hz:
            return []
        audio = {"raw": samples.astype(np.float32) / FULL_SCALE, "sampling_rate": rate_hz}
        result = _pipeline(self.model)(
            audio, return_timestamps="word", chunk_length_s=PIECE_S, stride_length_s=OVERLAP_S
        )
        words = []
        for chunk in result["chunks"]:
            start_s, end_s = chunk["timestamp"]
            words.append(melmend.Word(chunk["text"].lower(), float(start_s), float(end_s)))
        return words


@melmend.hookimpl
def register_recognizers() -> list[type[melmend.Recognizer]]:
    return [Wav2Vec2]
