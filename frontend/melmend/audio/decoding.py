"""A file's parts as one run of (samples, channels) blocks at 16-bit scale, in the first part's rate and channels."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from melmend.audio import source
from melmend.audio.parts import Part, Sound, open_part
from melmend.audio.resampling import Resampler
from melmend.base.errors import InputError

SEGMENT_OVERSHOOT_S = 0.5  # as Kaldi allows
MISSING_FRAMES_ALLOWED_S = 0.2  # a stream that was cut out of another starts with frames that cannot be decoded
_ENDLESS = 1 << 62
Blocks = Iterator[np.ndarray]


def _between(blocks: Iterable[np.ndarray], first: int, last: int) -> Blocks:
    position = 0
    for block in blocks:
        if position + len(block) > first:
            yield block[max(first - position, 0) : last - position]
        if (position := position + len(block)) >= last:
            return


def _read(sound: Sound, wanted: int = _ENDLESS) -> Blocks:
    # Blocks hold the same stretch whatever the channel count, unless that would be very large.
    size = min(source.BLOCK_SAMPLES // (1 if sound.channels <= 8 else 8), wanted, sound.frames)
    size += size % 2  # ADPCM has two samples to a byte
    is_whole_numbers = sound.subtype == "PCM_16"
    while len(block := sound.read(size, "int16" if is_whole_numbers else "float32", always_2d=True)):
        yield block.astype(np.float32) if is_whole_numbers else source.scaled(block)


class Decoding:
    def __init__(self, path: Path, parts: list[Part], stack: ExitStack) -> None:
        self._path, self._parts, self._first = path, parts, stack.enter_context(open_part(path, parts[0]))
        self.rate_hz, self.channels = self._first.samplerate, self._first.channels
        self.can_seek = self._first.can_seek()
        self.rescue: Callable[[str], Decoding] | None = None  # another way to decode it, given what went wrong

    def _conformed(self, blocks: Blocks, rate_hz: int) -> Blocks:
        resamplers = [Resampler(rate_hz, self.rate_hz) for _ in range(self.channels)]
        for block in blocks:
            if block.shape[1] != self.channels:
                block = np.repeat(block.mean(axis=1, keepdims=True), self.channels, axis=1)
            yield np.column_stack([resample(x) for resample, x in zip(resamplers, block.T, strict=True)])
        yield np.column_stack([resample(np.zeros(0, np.float32), last=True) for resample in resamplers])

    def _checked(self, sound: Sound, part: Part) -> Blocks:
        claimed = sound.frames if sound.format == "FLAC" and sound.frames < _ENDLESS else part.samples
        count = 0
        for block in _between(
            _read(sound), part.lead_samples, part.lead_samples + (_ENDLESS if claimed is None else claimed)
        ):
            count += len(block)
            yield block
        if count < (claimed or 0) - MISSING_FRAMES_ALLOWED_S * sound.samplerate * (sound.format == "MP3"):
            raise InputError(f"damaged or truncated: it should have {claimed:,} samples, but {count:,} can be read")

    def _from_the_start(self) -> Blocks:
        yield from self._checked(self._first, self._parts[0])
        for part in self._parts[1:]:
            with open_part(self._path, part) as sound:
                yield from self._conformed(self._checked(sound, part), sound.samplerate)

    def _stretch(self, first: int, last: int) -> Blocks:
        count = 0
        try:
            if 0 < first < self._first.frames and self.can_seek:
                self._first.seek(first)
                blocks = _between(_read(self._first, last - first), 0, last - first)
            else:
                blocks = _between(self._from_the_start(), first, last)
            for block in blocks:
                count += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            cause = f"damaged or truncated ({error.error_string.rstrip('.')})"
            if self.rescue is None:
                raise InputError(cause) from None
            other = self.rescue(cause)
            yield from _between(self._conformed(other.blocks(), other.rate_hz), first + count, last)

    def blocks(self, start_s: float = 0.0, end_s: float | None = None) -> Blocks:
        first, last = round(start_s * self.rate_hz), _ENDLESS if end_s is None else round(end_s * self.rate_hz)
        position = first
        for block in self._stretch(first, last):
            position += len(block)
            yield block
        if (first and position == first) or (end_s and last > position + SEGMENT_OVERSHOOT_S * self.rate_hz):
            end = f", at {(self._first.frames if self.can_seek else position) / self.rate_hz:.2f} s"
            raise InputError(f"the segment from {start_s:g} s lies past the end{end}")

    def write(self, target: Path) -> float:
        with soundfile.SoundFile(target, "w", self.rate_hz, self.channels, "FLOAT", format="RF64") as file:
            for block in self.blocks():
                file.write(block / source.FULL_SCALE)
        return 0.0
