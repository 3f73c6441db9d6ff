"""An output folder's record of its finished files. It tells them from missing, stale and damaged ones, and a user's."""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from melmend.base.atomic import atomic_write, save_bookkeeping

JOURNAL_NAME = ".melmend-done"
_BLOCK_BYTES = 1 << 22


class Entry(NamedTuple):
    stamp: str  # of the input and the configuration
    file: str  # relative to the journal's folder, unless it lies outside
    offset: int | None  # None: the whole file
    size: int
    crc: int


def _crc_of(blocks: Iterable[bytes]) -> int:
    crc = 0
    for block in blocks:
        crc = zlib.crc32(block, crc)
    return crc


def blocks_of(entry: Entry, file: BinaryIO) -> Iterator[bytes]:
    """The entry's bytes, from its file."""
    file.seek(entry.offset or 0)
    for start in range(0, entry.size, _BLOCK_BYTES):
        yield file.read(min(_BLOCK_BYTES, entry.size - start))


class Journal:
    """The entries of one folder, by the name of each output."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.entries: dict[str, Entry] = {}
        try:
            lines = (folder / JOURNAL_NAME).read_bytes().splitlines()
        except (FileNotFoundError, NotADirectoryError):
            lines = []
        for line in lines:
            with suppress(ValueError, TypeError):  # a kill can cut the last line short
                name, *fields = json.loads(line)
                self.entries[name] = Entry(*fields)

    def name_of(self, path: Path) -> str:
        """The name under which the journal lists a file."""
        try:
            return str(path.relative_to(self._folder))
        except ValueError:  # it lies outside
            return str(path)

    def content(self, entry: Entry) -> Iterator[bytes]:
        """The bytes that are now where the entry says, in blocks."""
        with (self._folder / entry.file).open("rb") as file:
            yield from blocks_of(entry, file)
            if entry.offset is None:
                yield file.read(1)  # so that a file that has grown fails its check

    def holds(self, name: str, stamp: str | None) -> bool:
        """Whether the output is as it was written, and was made under this stamp. None stands for any stamp."""
        entry = self.entries.get(name)
        if entry is None or stamp not in (None, entry.stamp):
            return False
        try:
            return _crc_of(self.content(entry)) == entry.crc
        except OSError:
            return False

    def wrote(self, path: Path) -> bool:
        """Whether the file is as melmend wrote it."""
        return self.holds(self.name_of(path), None)

    def save(self, path: Path, content: bytes) -> None:
        """Writes a file and lists it, so that a later run may replace it."""
        with atomic_write(path, is_own=self.wrote(path)) as file:
            file.write(content)
        name = self.name_of(path)
        self.add(name, Entry("", name, None, len(content), zlib.crc32(content)))

    def add_file(self, path: Path, stamp: str = "") -> None:
        """Lists a file that has just been written, as by a worker."""
        with path.open("rb") as file:
            crc = _crc_of(iter(lambda: file.read(_BLOCK_BYTES), b""))
            size = file.tell()
        name = self.name_of(path)
        self.add(name, Entry(stamp, name, None, size, crc))

    def add(self, name: str, entry: Entry) -> None:
        """Lists an output, on disk at once, so that an interrupted run keeps it."""
        self.entries[name] = entry
        with (self._folder / JOURNAL_NAME).open("ab") as file:
            file.write(b"\n" + json.dumps([name, *entry]).encode())

    def tidy(self) -> None:
        """Rewrites the journal with one line for each output, in an order that does not depend on how the run went."""
        lines = [json.dumps([name, *self.entries[name]]) for name in sorted(self.entries)]
        save_bookkeeping(self._folder / JOURNAL_NAME, "\n".join(lines).encode())
