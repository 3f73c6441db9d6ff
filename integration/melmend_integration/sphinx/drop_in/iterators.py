"""PocketSphinx's convenience classes, on our decoder."""

from typing import Any

import pocketsphinx

from melmend_integration.sphinx.drop_in.decoder import Decoder
from melmend_integration.sphinx.drop_in.front_ends import STOCK_RATE_HZ


class Pocketsphinx(pocketsphinx.Pocketsphinx, Decoder):
    """`pocketsphinx.Pocketsphinx`, with repair and with `Decoder`'s further arguments."""


class AudioFile(pocketsphinx.AudioFile, Pocketsphinx):
    """`pocketsphinx.AudioFile`, with repair and with `Decoder`'s further arguments."""

    def __init__(self, audio_file: Any = None, **options: Any) -> None:
        super().__init__(audio_file, **options)
        self.segmenter = pocketsphinx.Segmenter(sample_rate=self._front_ends.audio_hz)


class LiveSpeech(pocketsphinx.LiveSpeech, Pocketsphinx):
    """`pocketsphinx.LiveSpeech`, likewise. The microphone's `sampling_rate` is the decoder's `samprate` too."""

    def __init__(self, **options: Any) -> None:
        rate_hz = round(options.get("sampling_rate") or options.get("samprate") or STOCK_RATE_HZ)
        options.update(sampling_rate=rate_hz, samprate=rate_hz)
        super().__init__(**options)
