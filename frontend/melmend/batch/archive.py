"""One file for all recordings' features. They are gathered in a spool as they come, and joined at the end."""

import os
import shutil
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import BinaryIO

from melmend.audio.recording import Recording
from melmend.base.atomic import atomic_write, remove_output
from melmend.batch.ids import as_key
from melmend.batch.journal import Journal, blocks_of
from melmend.contract.formats import Writer
from melmend.contract.method import own_hook
from melmend.features.profile import Profile

PARTS_FOLDER = ".melmend-parts"


class Spool:
    """A temporary file that takes one recording's features after another, which is quicker than a file for each.

    It outlives a run that is killed, so that `--resume` finds what was done.
    """

    def __init__(self, folder: Path) -> None:
        self.name = f"{PARTS_FOLDER}/{os.urandom(8).hex()}.spool"
        self._path = folder / self.name
        self._file: BinaryIO | None = None

    def append(self, content: bytes) -> int:
        """Returns the offset at which the content starts."""
        try:
            if self._file is None:
                self._path.parent.mkdir(exist_ok=True)
                self._file = self._path.open("xb")
            offset = self._file.tell()
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            error.filename = error.filename or str(self._path)
            raise
        return offset

    def close(self) -> None:
        if self._file:
            self._file.close()


def remove_parts(folder: Path) -> None:
    shutil.rmtree(folder / PARTS_FOLDER, ignore_errors=True)


def write_archive(
    folder: Path, recordings: Mapping[str, Recording], journal: Journal, writer: Writer, profile: Profile
) -> None:
    """Joins the new parts, and those that the old archive still holds, in the order of their ids.

    `recordings` are those of the run, by their names in the journal.
    """
    keys = {name: os.fsencode(as_key(recordings[name].id)) for name in recordings if name in journal.entries}
    if not keys:
        return
    archive = folder / str(writer.archive)
    moved_entries = {}
    index = bytearray()
    with atomic_write(archive) as file:
        names = sorted(keys, key=keys.__getitem__)
        for source_name, neighbours in groupby(names, key=lambda name: journal.entries[name].file):
            with (folder / source_name).open("rb") as source:
                for name in neighbours:
                    entry = journal.entries[name]
                    file.write(keys[name] + b" ")
                    offset = file.tell()
                    file.writelines(blocks_of(entry, source))
                    moved_entries[name] = entry._replace(file=str(writer.archive), offset=offset)
                    index += b"%s %s:%d\n" % (keys[name], bytes(archive), offset)
        if writer.index:  # never an old index beside a new archive
            remove_output(folder / writer.index, bytes(index))
    journal.entries |= moved_entries

    files = {writer.index: bytes(index)} if writer.index else {}
    offsets = {recordings[name]: entry.offset for name, entry in moved_entries.items()}
    files |= own_hook(writer, Writer, "companion_files")(archive, offsets, profile)
    for name, content in files.items():
        with atomic_write(folder / name) as file:
            file.write(content)
