"""Everything that takes time is made once, and kept in the work folder."""

import shutil
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock


def made(work: Path, name: str, make: Callable[[Path], object]) -> Path:
    """Returns the file or folder of that name, and first has `make` write it if it is not there.

    It appears whole or not at all, so that a killed run resumes. Only one process makes it.
    """
    path = work / name.replace(" ", "")
    if path.exists():
        return path
    unfinished = path.parent / "unfinished" / path.name
    unfinished.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{unfinished}.lock"):
        if not path.exists():
            shutil.rmtree(unfinished, ignore_errors=True)
            make(unfinished)
            unfinished.rename(path)
    return path
