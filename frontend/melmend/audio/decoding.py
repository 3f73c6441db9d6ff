"""A file's parts as one run of (samples, channels) blocks at 16-bit scale, in the first part's rate and channels."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from melmend.audio import source
from melmend.audio.parts import UNKNOWN_LENGTH, Part, Sound, open_part
from melmend.audio.resampling import Resampler
from melmend.base.errors import InputError

SEGMENT_OVERSHOOT_S = 0.5  # as Kaldi allows
MISSING_MP3_ALLOWED_S = 0.2  # a stream that was cut out of another starts with frames that cannot be decoded
_MANY_CHANNELS = 8
Blocks = Iterator[np.ndarray]


def _between(blocks: Iterable[np.ndarray], start: int, end: int) -> Blocks:
    """The samples from `start` up to `end`."""
    position = 0
    for block in blocks:
        if position + len(block) > start:
            yield block[max(start - position, 0) : end - position]
        position += len(block)
        if position >= end:
            return


def _read(sound: Sound, wanted_samples: int = UNKNOWN_LENGTH) -> Blocks:
    # Blocks hold the same stretch whatever the channel count, unless that would be very large.
    size = source.BLOCK_SAMPLES
    if sound.channels > _MANY_CHANNELS:
        size //= _MANY_CHANNELS
    size = min(size, wanted_samples, sound.frames)
    size += size % 2  # ADPCM has two samples to a byte
    is_int16 = sound.subtype == "PCM_16"
    while True:
        block = sound.read(size, "int16" if is_int16 else "float32", always_2d=True)
        if not len(block):
            return
        yield block.astype(np.float32) if is_int16 else source.scaled(block)


def _read_whole_part(sound: Sound, part: Part) -> Blocks:
    """Drops the encoder's delay and padding, and raises InputError if the part is shorter than it claims."""
    claimed = part.samples
    if sound.format == "FLAC" and sound.frames < UNKNOWN_LENGTH:
        claimed = sound.frames
    end = UNKNOWN_LENGTH if claimed is None else part.lead_samples + claimed
    count = 0
    for block in _between(_read(sound), part.lead_samples, end):
        count += len(block)
        yield block
    allowed_missing = MISSING_MP3_ALLOWED_S * sound.samplerate if sound.format == "MP3" else 0
    if claimed and count < claimed - allowed_missing:
        raise InputError(f"damaged or truncated: it should have {claimed:,} samples, but {count:,} can be read")


class Decoding:
    def __init__(self, path: Path, parts: list[Part], stack: ExitStack) -> None:
        self.path = path
        self._parts = parts
        self._first_sound = stack.enter_context(open_part(path, parts[0]))
        self.rate_hz = self._first_sound.samplerate
        self.channels = self._first_sound.channels
        self.can_seek = self._first_sound.can_seek()
        self.fallback: Callable[[str], Decoding] | None = None  # another way to decode it, given what went wrong

    def _conformed(self, blocks: Blocks, rate_hz: int) -> Blocks:
        """Another part's blocks, in the first part's rate and channels."""
        resamplers = [Resampler(rate_hz, self.rate_hz) for _ in range(self.channels)]
        for block in blocks:
            if block.shape[1] != self.channels:
                block = np.repeat(block.mean(axis=1, keepdims=True), self.channels, axis=1)
            yield np.column_stack([resample(channel) for resample, channel in zip(resamplers, block.T, strict=True)])
        yield np.column_stack([resample(np.zeros(0, np.float32), last=True) for resample in resamplers])

    def _from_the_start(self) -> Blocks:
        yield from _read_whole_part(self._first_sound, self._parts[0])
        for part in self._parts[1:]:
            with open_part(self.path, part) as sound:
                yield from self._conformed(_read_whole_part(sound, part), sound.samplerate)

    def _stretch(self, start: int, end: int) -> Blocks:
        position = start
        try:
            if 0 < start < self._first_sound.frames and self.can_seek:
                self._first_sound.seek(start)
                blocks = _between(_read(self._first_sound, end - start), 0, end - start)
            else:
                blocks = _between(self._from_the_start(), start, end)
            for block in blocks:
                position += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            cause = f"damaged or truncated ({error.error_string.rstrip('.')})"
            if self.fallback is None:
                raise InputError(cause) from None
            other = self.fallback(cause)
            yield from _between(self._conformed(other.blocks(), other.rate_hz), position, end)

    def _sample_at(self, time_s: float) -> int:
        return int(time_s * self.rate_hz + 0.5)  # halves go up, as in Kaldi's extract-segments

    def blocks(self, start_s: float = 0.0, end_s: float | None = None) -> Blocks:
        start = self._sample_at(start_s)
        end = UNKNOWN_LENGTH if end_s is None else self._sample_at(end_s)
        position = start
        for block in self._stretch(start, end):
            position += len(block)
            yield block
        starts_too_late = start != 0 and position == start
        ends_too_late = bool(end_s) and end > position + SEGMENT_OVERSHOOT_S * self.rate_hz
        if starts_too_late or ends_too_late:
            length_s = (self._first_sound.frames if self.can_seek else position) / self.rate_hz
            edge = f"start at {start_s:g} s" if starts_too_late else f"end at {end_s:g} s"
            raise InputError(f"the segment's {edge} lies past the end of the recording, which lasts {length_s:.2f} s")

    def write(self, target: Path) -> float:
        """A conversion into a file in which one can seek."""
        with soundfile.SoundFile(target, "w", self.rate_hz, self.channels, "FLOAT", format="RF64") as file:
            for block in self.blocks():
                file.write(block / source.FULL_SCALE)
        return 0.0
