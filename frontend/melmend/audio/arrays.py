"""Samples that a program hands over: a whole array, or the chunks of a stream."""

import numpy as np

from melmend.audio import source
from melmend.audio.options import InputOptions
from melmend.audio.source import Audio, scaled
from melmend.base.errors import InputError

MAX_FLOAT_PEAK = 100.0  # 40 dB over full scale; past that, floats are integers in disguise
_INT16_BYTES = 2


def _at_16_bit_scale(samples: np.ndarray) -> np.ndarray:
    if samples.dtype.kind == "i" and samples.dtype.itemsize == _INT16_BYTES:
        return samples.astype(np.float32)
    if samples.dtype.kind != "f":
        raise InputError(f"the scale of {samples.dtype} samples is ambiguous: pass int16, or floats within ±1")
    peak = float(np.abs(samples).max(initial=0))
    if MAX_FLOAT_PEAK < peak < np.inf:
        raise InputError(f"the scale of floats that reach {peak:g} is ambiguous: divide by 32768, or pass int16")
    return scaled(samples)


def _in_columns(samples: np.ndarray, *, is_whole: bool) -> np.ndarray:
    """As (samples, channels). A whole recording with no more samples than channels is probably transposed."""
    if samples.ndim == 1:
        return samples[:, None]
    if samples.ndim == 2:
        length, channels = samples.shape
        seems_transposed = is_whole and channels > 1 and 0 < length <= channels
        if channels and not seems_transposed:
            return samples
    raise InputError(f"the shape {samples.shape} is ambiguous: pass (samples,) or (samples, channels)")


def _whole_hz(rate_hz: float) -> int:
    if rate_hz != int(rate_hz):
        raise InputError(f"the sample rate must be a whole number of Hz, not {rate_hz}")
    return int(rate_hz)


def array_audio(samples: np.ndarray, rate_hz: int, options: InputOptions) -> Audio:
    """Takes int16, or floats with full scale at 1, in the shape (samples,) or (samples, channels)."""
    samples = _in_columns(samples, is_whole=True)
    size = source.BLOCK_SAMPLES
    starts = range(0, max(len(samples), 1), size)  # an empty array is one empty block
    blocks = (_at_16_bit_scale(samples[start : start + size]) for start in starts)
    return Audio("samples", _whole_hz(rate_hz), samples.shape[1], blocks, options)


class ChunkReader:
    """Turns each chunk of a stream into mono samples. Bytes are int16, and may be cut in the middle of a sample."""

    def __init__(self, rate_hz: int, options: InputOptions) -> None:
        self._options = options
        self._odd_byte = b""
        # Audio checks the rate, and relabels it if the options say so.
        self.rate_hz = Audio("samples", _whole_hz(rate_hz), 1, (), options, channel=1).rate_hz

    def __call__(self, chunk: np.ndarray | bytes) -> np.ndarray:
        if isinstance(chunk, (bytes, bytearray, memoryview)):
            raw = self._odd_byte + bytes(chunk)
            count = len(raw) // _INT16_BYTES
            self._odd_byte = raw[count * _INT16_BYTES :]
            return np.frombuffer(raw, "<i2", count).astype(np.float32)
        block = _at_16_bit_scale(_in_columns(np.asarray(chunk), is_whole=False))
        return Audio("samples", self.rate_hz, block.shape[1], (), self._options).mono(block)
