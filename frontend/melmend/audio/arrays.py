"""Samples that a program hands over: a whole array, or the chunks of a stream."""

import numpy as np

from melmend.audio import source
from melmend.audio.options import InputOptions
from melmend.audio.source import Audio, scaled
from melmend.base.errors import InputError

MAX_FLOAT_PEAK = 100.0  # 40 dB over full scale; past that, floats are integers in disguise


def _at_16_bit_scale(samples: np.ndarray) -> np.ndarray:
    if samples.dtype.kind == "i" and samples.dtype.itemsize == 2:
        return samples.astype(np.float32)
    if samples.dtype.kind != "f":
        raise InputError(f"the scale of {samples.dtype} samples is ambiguous: pass int16, or floats within ±1")
    if MAX_FLOAT_PEAK < (peak := float(np.abs(samples).max(initial=0))) < np.inf:
        raise InputError(f"the scale of floats that reach {peak:g} is ambiguous: divide by 32768, or pass int16")
    return scaled(samples)


def _in_columns(samples: np.ndarray, *, whole: bool) -> np.ndarray:
    samples = samples[:, None] if samples.ndim == 1 else samples
    if (
        samples.ndim != 2
        or not samples.shape[1]
        or (whole and samples.shape[1] > 1 and 0 < len(samples) <= samples.shape[1])
    ):
        raise InputError(f"the shape {samples.shape} is ambiguous: pass (samples,) or (samples, channels)")
    return samples


def _whole_hz(rate_hz: float) -> int:
    if rate_hz != int(rate_hz):
        raise InputError(f"the sample rate must be a whole number of Hz, not {rate_hz}")
    return int(rate_hz)


def array_audio(samples: np.ndarray, rate_hz: int, options: InputOptions) -> Audio:
    """int16, or floats with full scale at 1; (samples,) or (samples, channels)."""
    samples = _in_columns(samples, whole=True)
    size = source.BLOCK_SAMPLES
    blocks = (_at_16_bit_scale(samples[at : at + size]) for at in range(0, len(samples) or 1, size))
    return Audio("samples", _whole_hz(rate_hz), samples.shape[1], blocks, options)


class ChunkReader:
    """Each chunk of a stream as mono samples. Bytes may be cut in the middle of a sample."""

    def __init__(self, rate_hz: int, options: InputOptions) -> None:
        self._options, self._odd_byte = options, b""
        self.rate_hz = Audio("samples", _whole_hz(rate_hz), 1, (), options, channel=1).rate_hz

    def __call__(self, chunk: np.ndarray | bytes) -> np.ndarray:
        if isinstance(chunk, (bytes, bytearray, memoryview)):
            raw = self._odd_byte + bytes(chunk)
            self._odd_byte = raw[len(raw) & ~1 :]
            return np.frombuffer(raw, "<i2", len(raw) // 2).astype(np.float32)
        block = _at_16_bit_scale(_in_columns(np.asarray(chunk), whole=False))
        return Audio("samples", self.rate_hz, block.shape[1], (), self._options).mono(block)
