"""The one way in which melmend writes a file: whole or not at all, and never at the cost of somebody's text."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from melmend.base.errors import ConfigError
from melmend.base.numbered_copies import keep_numbered_copy
from melmend.base.reads import was_read
from melmend.base.receipts import add_receipt, content_hash, has_receipt
from melmend.base.text import as_utf8, holds_text

PARTIAL_SUFFIX = ".melmend-partial"
_OPEN_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/self/fd/\d+")


def is_stream(path: Path) -> bool:
    """Whether it is a device, a pipe or an open descriptor, which is written into: a rename would destroy it."""
    if _OPEN_DESCRIPTOR.fullmatch(str(path)):
        return True
    try:
        return path.is_char_device() or path.is_fifo()
    except OSError:  # such as an overlong name, which the writing will report
        return False


def atomic_write(path: Path, *, kind: str | None = None, is_own: bool = False) -> AbstractContextManager[BinaryIO]:
    """Opens a file that takes the place of `path` once all is written.

    A file that the command has read is refused. Text that was there is kept as a numbered copy, unless it equals the
    new bytes, or has a receipt, or the caller has its own proof that melmend wrote it (`is_own`).
    New text gets a receipt. With a `kind`, any content gets one, of that kind.
    """

    def protect_and_record(partial: Path) -> None:
        if was_read(path):
            raise ConfigError(f"will not overwrite {path}: it is an input")
        new_hash = content_hash(partial) if kind or holds_text(partial) else None
        if not is_own and _is_unproven_text(path) and content_hash(path) != new_hash:
            keep_numbered_copy(path)
        if new_hash:
            # Before the rename, so that another run never finds the file without it.
            add_receipt(path, new_hash, kind or "text")

    return _write_and_rename(path, protect_and_record)


def save_text(path: Path, text: str, *, kind: str | None = None, is_own: bool = False) -> None:
    """Writes the text as UTF-8, under the rules of `atomic_write`."""
    with atomic_write(path, kind=kind, is_own=is_own) as file:
        file.write(as_utf8(text))


def save_bookkeeping(path: Path, content: bytes) -> None:
    """Writes one of melmend's own records, whose name no user chose. It needs neither a copy nor a receipt."""
    with _write_and_rename(path, before_rename=lambda partial: None) as file:
        file.write(content)


def remove_output(path: Path, successor: bytes) -> None:
    """Removes a file whose `successor` will be written later. Text is kept as `atomic_write` would keep it."""
    if _is_unproven_text(path) and path.read_bytes() != successor:
        keep_numbered_copy(path)
    path.unlink(missing_ok=True)


def _is_unproven_text(path: Path) -> bool:
    return path.is_file() and holds_text(path) and not has_receipt(path)


@contextmanager
def _write_and_rename(path: Path, before_rename: Callable[[Path], None]) -> Iterator[BinaryIO]:
    if is_stream(path):
        with tempfile.TemporaryFile() as file, path.open("ab") as stream:
            yield file
            file.seek(0)
            shutil.copyfileobj(file, stream)
        return
    partial = path.with_name(f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("w+b") as file:
            yield file
        before_rename(partial)
        partial.replace(path)
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError) and error.filename in (None, str(partial)):
            error.filename = str(path)
        raise


def remove_partial_files(output_folder: Path, targets: Iterable[Path]) -> None:
    """Removes what a killed run left of its unfinished files, in that folder and beside those targets."""
    folders = {output_folder, *(target.parent for target in targets)}
    for folder in folders:
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)
