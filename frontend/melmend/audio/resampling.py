"""Changing the sample rate of a stream."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from melmend.base.native import kernel

PROMPT_REACH_PERIODS = 40  # of the lower rate, on each side
PROMPT_PASS_BAND = 0.94
KAISER_BETA = 9.0
MAX_TAPS = 1 << 22
SOXR_DELAY_SAMPLES = 960  # the most that it holds back, in periods of the lower rate
_resample = kernel(Path(__file__).with_suffix(".c"), "resample")


def _reach(up: int, down: int) -> int:
    """How many input samples the filter sees on each side."""
    return math.ceil(PROMPT_REACH_PERIODS * max(1, down / up))


@lru_cache(maxsize=8)
def _taps(up: int, down: int) -> np.ndarray:
    """A windowed sinc for each of the `up` places between two input samples: (up, 2 × reach)."""
    reach = _reach(up, down)
    cutoff = PROMPT_PASS_BAND * min(1, up / down)
    fractions = np.arange(up)[:, None] / up
    lags = np.arange(1 - reach, reach + 1) - fractions
    kaiser_window = np.i0(KAISER_BETA * np.sqrt(1 - (lags / reach) ** 2))
    taps = np.sinc(cutoff * lags) * kaiser_window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


class _PolyphaseStream:
    def __init__(self, up: int, down: int) -> None:
        self._up = up
        self._down = down
        self._reach = _reach(up, down)
        self._pending = np.zeros(self._reach - 1, np.float32)
        self._phase = 0  # where the next output lies in the pending samples, in steps of 1 / up

    def __call__(self, samples: np.ndarray, last: bool) -> np.ndarray:
        closing_silence = np.zeros(self._reach if last else 0)
        signal = np.concatenate([self._pending, samples, closing_silence], dtype=np.float32)
        taps = _taps(self._up, self._down)
        resampled = signal[:0]
        samples_for_one_output = self._phase // self._up + taps.shape[1]
        if len(signal) >= samples_for_one_output:
            resampled = _resample(x=signal, taps=taps, down=self._down, phase=self._phase)
        used, self._phase = divmod(self._phase + len(resampled) * self._down, self._up)
        self._pending = signal[used:]
        return resampled


class _SoxrStream:
    def __init__(self, from_hz: int, to_hz: int) -> None:
        import soxr

        self._stream = soxr.ResampleStream(from_hz, to_hz, 1, dtype="float64")

    def __call__(self, samples: np.ndarray, last: bool) -> np.ndarray:
        return self._stream.resample_chunk(samples.astype(np.float64), last=last)


class Resampler:
    """Call it on consecutive blocks of mono samples at 16-bit scale. How they are cut changes nothing.

    The result is rounded to 16-bit steps, as a recognizer would get it, but never clipped. soxr does the work, but it
    holds back up to 120 ms; `prompt` takes a short filter that holds back 5 ms at most from 8 kHz up.
    """

    def __init__(self, from_hz: int, to_hz: int, *, prompt: bool = False) -> None:
        self._stream: _PolyphaseStream | _SoxrStream | None = None
        self.delay_s = 0.0
        if from_hz == to_hz:
            return
        common_hz = math.gcd(from_hz, to_hz)
        up = to_hz // common_hz
        down = from_hz // common_hz
        tap_count = 2 * up * _reach(up, down)
        if prompt and tap_count <= MAX_TAPS:
            self._stream = _PolyphaseStream(up, down)
            self.delay_s = _reach(up, down) / from_hz
        else:
            self._stream = _SoxrStream(from_hz, to_hz)
            self.delay_s = SOXR_DELAY_SAMPLES / min(from_hz, to_hz)

    def __call__(self, samples: np.ndarray, last: bool = False) -> np.ndarray:
        """Takes the next block, and returns the resampled samples that are final. With `last`, it returns all."""
        if self._stream is None:
            return samples
        return self._stream(samples, last).round().astype(np.float32)
