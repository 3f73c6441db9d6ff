"""The record of finished outputs, which lets `--resume` tell them from missing, stale and damaged ones."""

import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from melmend.base.atomic import atomic_write

JOURNAL_NAME = ".melmend-done"
_CHUNK_BYTES = 1 << 22


class Entry(NamedTuple):
    stamp: str  # of the input and the configuration
    file: str  # relative to the journal's folder, unless it lies outside
    offset: int | None  # None: the whole file
    size: int
    crc: int


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder, self.entries = folder, dict[str, Entry]()
        with suppress(FileNotFoundError):
            for line in (folder / JOURNAL_NAME).read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a kill can cut the last line short
                    name, *fields = json.loads(line)
                    self.entries[name] = Entry(*fields)

    def content(self, entry: Entry) -> Iterator[bytes]:
        with (self._folder / entry.file).open("rb") as file:
            file.seek(entry.offset or 0)
            for start in range(0, entry.size, _CHUNK_BYTES):
                yield file.read(min(_CHUNK_BYTES, entry.size - start))
            if entry.offset is None:
                yield file.read(1)  # so that a file that has grown fails its check

    def holds(self, name: str, stamp: str) -> bool:
        if (entry := self.entries.get(name)) is None or entry.stamp != stamp:
            return False
        crc = 0
        try:
            for chunk in self.content(entry):
                crc = zlib.crc32(chunk, crc)
        except OSError:
            return False
        return crc == entry.crc

    def add(self, name: str, entry: Entry) -> None:
        self.entries[name] = entry
        with (self._folder / JOURNAL_NAME).open("ab") as file:
            file.write(b"\n" + json.dumps([name, *entry]).encode())

    def tidy(self) -> None:
        """One line for each output, in an order that does not depend on how the run went."""
        lines = [json.dumps([name, *self.entries[name]]) for name in sorted(self.entries)]
        with atomic_write(self._folder / JOURNAL_NAME) as file:
            file.write("\n".join(lines).encode())
