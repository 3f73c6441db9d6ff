"""Copies of files that are about to be replaced, named as GNU's tools name theirs: `notes.txt.~1~`."""

import filecmp
import itertools
import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

log = logging.getLogger("melmend")


def keep_numbered_copy(path: Path) -> None:
    """Copies the file to the first free number, and warns. It raises `OSError` if there can be no copy."""
    for number in itertools.count(1):
        copy = path.with_name(f"{path.name}.~{number}~")
        try:
            _copy_to_new_file(path, copy)
            break
        except FileExistsError:
            if _is_copy_of(path, copy):
                break
    log.warning("%s: melmend has no record of writing the file that was there, so it is kept as %s", path, copy)


def _is_copy_of(path: Path, copy: Path) -> bool:
    return copy.is_file() and not copy.is_symlink() and filecmp.cmp(path, copy, shallow=False)


def _open_privately(name: str, flags: int) -> int:
    return os.open(name, flags, 0o600)


def _copy_to_new_file(path: Path, copy: Path) -> None:
    with path.open("rb") as source, open(copy, "xb", opener=_open_privately) as target:
        try:
            shutil.copyfileobj(source, target)
            target.flush()
            os.fsync(target.fileno())  # the original is about to go
        except BaseException:
            with suppress(OSError):
                copy.unlink()
            raise
    with suppress(OSError):  # some file systems keep no permissions
        shutil.copystat(path, copy)
