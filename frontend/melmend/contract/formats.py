"""The kinds of method that read and write other tools' files."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np

from melmend.audio.recording import Recording
from melmend.contract.method import Method
from melmend.features.profile import Profile


class Writer(Method):
    """A format of feature files, for `melmend extract`. A subclass gives `name`, `suffix` and `write`.

    If all recordings go into one file, `archive` is that file's name, and `index` may name a file that lists
    `<id> <archive>:<offset>` for each.
    """

    kind = "writer"
    suffix: ClassVar[str]
    archive: ClassVar[str | None] = None
    index: ClassVar[str | None] = None

    @abstractmethod
    def write(self, file: BinaryIO, features: np.ndarray, profile: Profile) -> None:
        """Write one recording's features, (frames, columns). In an archive, its id and a space come before them."""

    def could_have_written(self, path: Path) -> bool:
        """Whether an existing file may be replaced. By default its name decides; override this to judge its content."""
        return path.suffix == self.suffix or path.name == self.archive

    def companion_files(self, archive: Path, offsets: Mapping[Recording, int], profile: Profile) -> dict[str, bytes]:
        """Return the content of further files, by name, to put beside the finished archive. One may be the index.

        `offsets` gives the byte at which each recording's features start.
        """
        return {}


class ConfigReader(Method):
    """Lets `-c` take another tool's configuration as it is. A subclass gives `name`, `accepts` and `read`."""

    kind = "config-reader"

    @abstractmethod
    def accepts(self, text: str) -> bool:
        """Whether a file with this text is in the tool's format."""

    @abstractmethod
    def read(self, path: Path) -> dict[str, Any]:
        """Return the file's settings as melmend's YAML would hold them."""

    def read_together(self, paths: Sequence[Path]) -> dict[str, Any]:
        """Return the settings of several files, as after several `-c`. By default the last one counts."""
        return self.read(paths[-1])


class CorpusReader(Method):
    """Lets INPUT be another tool's list or data folder. A subclass gives `name`, `accepts` and `read`."""

    kind = "corpus-reader"

    @abstractmethod
    def accepts(self, path: Path) -> bool:
        """Whether the file or folder is in the tool's format."""

    @abstractmethod
    def read(self, path: Path, audio_dir: Path | None, frames_per_s: float) -> list[Recording]:
        """Return the recordings that it lists.

        `audio_dir` is where the user says that relative names start. `frames_per_s` serves lists that count in frames.
        """
