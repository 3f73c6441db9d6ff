"""Where a stretch of audio comes from."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_EXTENDED_NAME = re.compile(r"(?:(?P<id>[^=]+)=)?(?P<file>.+)\[(?P<first>\d{1,15}),(?P<last>\d{1,15})\]")


@dataclass(frozen=True)
class Recording:
    """One input: a file or a command's output, or a stretch of either."""

    id: str
    path: Path | None = None
    command: str | None = None  # a shell command that prints audio; it runs only if the user allows commands
    start_s: float = 0.0
    end_s: float | None = None
    channel: int | None = None  # from 1; None: as configured
    target: Path | None = None  # where its features go, if its list says so
    text: str | None = None
    source_id: str | None = None  # the whole recording's id, if this is a part of it
    offset: int | None = None  # the byte at which it starts, if `path` is an archive
    samples: tuple[int, int] | None = None  # the first and the last, in place of the times
    warp_factor: float | None = None  # its speaker's vocal-tract warping, if its data directory gives one

    @staticmethod
    def split_name(name: str) -> tuple[str, str | None, tuple[int, int] | None]:
        """The file, the id and the samples of `id=file[first,last]`, where the id and the samples may be left out."""
        match = _EXTENDED_NAME.fullmatch(name)
        if match is None:
            return name, None, None
        return match["file"], match["id"], (int(match["first"]), int(match["last"]))

    @classmethod
    def from_name(cls, name: str, locate: Callable[[str], Path] = Path) -> "Recording":
        """Returns the recording that a list names, as a path or as HTK's `id=path[first,last]`.

        `locate` turns a name into its path.
        """
        file, given_id, samples = cls.split_name(name)
        if samples is None or os.path.exists(locate(name)):  # noqa: PTH110, as it takes overlong names
            path = locate(name)
            return cls(path.stem, path)
        path = locate(file)
        first, last = samples
        recording_id = Path(given_id).stem if given_id else f"{path.stem}_{first}_{last}"
        return cls(recording_id, path, samples=samples)

    @property
    def origin(self) -> str:
        """How messages name it."""
        if self.path is None:
            return self.id
        return str(self.path) if self.offset is None else f"{self.path}:{self.offset}"
