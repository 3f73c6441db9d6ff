"""From a client's chunks of bytes to blocks of samples."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from wyoming.audio import AudioChunk, AudioFormat

BLOCK_S = 0.05
MS_PER_S = 1000
_INT32_BYTES = 4
_INT32_FULL_SCALE = 2.0**31
_SIGN_BIT = 0x80


class Block(NamedTuple):
    samples: np.ndarray  # (samples, channels), with full scale at 1
    end_s: float
    timestamp_ms: int  # of the chunk that completed it; if that has none, of the block's own end


def _samples_in(raw: bytearray, audio: AudioFormat) -> np.ndarray:
    """Widens each sample to 32 bits. As in a WAV file, and in the package, a sample of one byte has no sign."""
    given = np.frombuffer(raw, np.uint8).reshape(-1, audio.width)
    widened = np.zeros((len(given), _INT32_BYTES), np.uint8)
    widened[:, -audio.width :] = given ^ _SIGN_BIT if audio.width == 1 else given
    return widened.view("<i4").reshape(-1, audio.channels) / _INT32_FULL_SCALE


def blocks_in(chunks: Iterable[AudioChunk], audio: AudioFormat) -> Iterator[Block]:
    """All but the last have one length, so it does not matter where the chunks were cut, even inside a sample."""
    sample_bytes = audio.width * audio.channels
    block_bytes = sample_bytes * round(BLOCK_S * audio.rate)
    pending = bytearray()
    sample_count = 0

    def take(byte_count: int, timestamp_ms: int | None) -> Block:
        nonlocal sample_count
        samples = _samples_in(pending[:byte_count], audio)
        del pending[:byte_count]
        sample_count += len(samples)
        end_s = sample_count / audio.rate
        return Block(samples, end_s, round(end_s * MS_PER_S) if timestamp_ms is None else timestamp_ms)

    timestamp_ms = None
    for chunk in chunks:
        pending += chunk.audio
        timestamp_ms = chunk.timestamp
        while len(pending) >= block_bytes:
            yield take(block_bytes, timestamp_ms)
    yield take(len(pending) - len(pending) % sample_bytes, timestamp_ms)
