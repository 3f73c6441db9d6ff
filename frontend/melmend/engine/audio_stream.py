"""Repaired audio for a recording that has not ended yet."""

import numpy as np

from melmend.audio.arrays import ChunkReader
from melmend.base.errors import InputError
from melmend.config.resolved import Config
from melmend.engine.audio_repair import AudioRepair, AudioRequest
from melmend.engine.stream import refuse_unless_live, stages_delay_s


class AudioStream:
    """Takes audio in chunks and returns it repaired. `FrontEnd.repair_stream` makes one.

    A chunk is int16, floats within ±1, or the bytes of little-endian int16, as (samples,) or (samples, channels).
    The result is mono int16 at `rate_hz`, at most `delay_s` behind. How the audio is cut into chunks changes no bit.
    Use it from one thread at a time.
    """

    def __init__(self, config: Config, rate_hz: int, request: AudioRequest) -> None:
        refuse_unless_live(config)
        self._read = ChunkReader(rate_hz, config.input)
        self._repair = AudioRepair(config, self._read.rate_hz, request)
        self._is_closed = False
        self.rate_hz = self._repair.out_rate_hz
        profile = config.profile.at_rate(self._read.rate_hz)
        self.delay_s = stages_delay_s(config, profile) + self._repair.added_delay_s

    def _advance(self, samples: np.ndarray | bytes, last: bool) -> np.ndarray:
        if self._is_closed:
            raise InputError("the stream is closed")
        mono = self._read(samples)
        self._is_closed = last
        return self._repair(mono, last)

    def feed(self, samples: np.ndarray | bytes) -> np.ndarray:
        """Takes the next chunk, and returns the repaired samples that are now final."""
        return self._advance(samples, last=False)

    def close(self) -> np.ndarray:
        """Ends the stream, and returns the samples that were held back."""
        return self._advance(b"", last=True)
