"""A file as one or more parts, each of which libsndfile can decode from start to end."""

import io
import os
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

UNKNOWN_LENGTH = 1 << 62  # samples; libsndfile reports at least this many when it cannot tell


class RawFormat(NamedTuple):
    """What libsndfile must be told about samples with no header, by soundfile's names."""

    samplerate: int
    channels: int
    subtype: str
    endian: str
    format: str = "RAW"


@dataclass
class Part:
    spans: list[tuple[int, int]] = field(default_factory=list)  # of bytes; none: the whole file
    raw_format: RawFormat | None = None
    lead_samples: int = 0  # the encoder's delay, to be dropped
    samples: int | None = None  # after those, if known
    reported_bytes: int = 0  # a length to report, where libsndfile would stop at what it estimates from the true one

    def add(self, start: int, end: int) -> None:
        """Adds a span of bytes, which joins the last one if they meet."""
        if self.spans and self.spans[-1][1] == start:
            start, _ = self.spans.pop()
        self.spans.append((start, end))


class _Spliced(io.RawIOBase):
    """A part's spans, as if they were a file."""

    def __init__(self, file: io.BufferedReader, part: Part) -> None:
        self._file = file
        self._spans = part.spans
        self._position = 0
        self._span_ends = list(accumulate(end - start for start, end in part.spans))  # in the spliced file
        self._true_length = self._span_ends[-1]
        self._reported_length = max(self._true_length, part.reported_bytes)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._reported_length}
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer)
        is_padded = self._true_length < self._reported_length - len(view)
        if is_padded and self._position > self._true_length:  # libsndfile is looking for a tag at the reported end
            view[:] = bytes(len(view))
            return len(view)
        filled = 0
        while filled < len(view) and self._position < self._true_length:
            index = bisect_right(self._span_ends, self._position)
            left_in_span = self._span_ends[index] - self._position
            _, end_in_file = self._spans[index]
            self._file.seek(end_in_file - left_in_span)
            count = self._file.readinto(view[filled : filled + left_in_span])
            if not count:
                break
            filled += count
            self._position += count
        return filled


class Sound(soundfile.SoundFile):
    """soundfile seeks after every read, which garbles MP3 and fails on FLAC of unknown length. This never does."""

    def seekable(self) -> bool:
        return False

    def can_seek(self) -> bool:
        return super().seekable() and self.format not in ("MP3", "OGG") and self.frames < UNKNOWN_LENGTH


@contextmanager
def open_part(path: Path, part: Part) -> Iterator[Sound]:
    """Opens it by its content, so that a misleading name does not count."""
    with path.open("rb") as file:
        # libsndfile gets a descriptor of its own to close: after a failure, version 1.2.0 closes it in any case.
        source = _Spliced(file, part) if part.spans else os.dup(file.fileno())
        raw_format = part.raw_format._asdict() if part.raw_format else {}
        with Sound(source, "r", closefd=True, **raw_format) as sound:
            yield sound
