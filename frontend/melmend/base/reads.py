"""The record of the files that a command reads, so that it never writes over one of them.

The places that all input passes through add to it: `read_text`, `find_recordings` and `Setup.of`.
Outside `recording_reads`, as when melmend is used as a library, nothing is recorded.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

FileIdentity = tuple[int, int] | str


@dataclass
class _Reads:
    files: dict[FileIdentity, str | Path] = field(default_factory=dict)
    corpus_folders: set[Path] = field(default_factory=set)


_current: ContextVar[_Reads | None] = ContextVar("reads", default=None)


@contextmanager
def recording_reads() -> Iterator[None]:
    """Keeps a fresh record for as long as the context lasts."""
    token = _current.set(_Reads())
    try:
        yield
    finally:
        _current.reset(token)


def file_identity(path: str | Path) -> FileIdentity:
    """A value that is the same for every name of one file: links, `..`, and letter case where the disk ignores it."""
    with suppress(OSError, ValueError):
        status = os.stat(path)  # noqa: PTH116, as it takes strings
        if status.st_ino:  # some network drives have no file numbers
            return status.st_dev, status.st_ino
    try:
        real_path = os.path.realpath(path)
    except ValueError:  # no file can have this name
        return str(path)
    if real_path != os.fspath(path) and os.path.exists(real_path):  # noqa: PTH110, as it takes overlong names
        return file_identity(real_path)  # `missing/../file` leads there once the folder has been made
    return os.path.normcase(real_path)


def note_read(path: str | Path) -> None:
    """Records that the command reads this file, or will."""
    reads = _current.get()
    if reads is not None:
        reads.files[file_identity(path)] = path


def was_read(path: Path) -> bool:
    """Whether the command reads this file, under any name."""
    reads = _current.get()
    if reads is None:
        return False
    identity = file_identity(path)
    if identity not in reads.files:
        return False
    # A temporary file may have been deleted since, and its number given to another.
    return file_identity(reads.files[identity]) == identity


def note_corpus_folder(folder: Path) -> None:
    """Records that the command takes recordings, or a list of them, from this folder."""
    reads = _current.get()
    if reads is not None:
        reads.corpus_folders.add(folder)


def corpus_folders() -> set[Path]:
    """The folders that the command takes recordings, or lists of them, from."""
    reads = _current.get()
    return set() if reads is None else reads.corpus_folders
