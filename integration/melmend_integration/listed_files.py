"""Finding the audio file that a line of a list names."""

import os
import unicodedata
from pathlib import Path


def _spellings(name: str) -> list[str]:
    """The list may come from Windows, or from a system that stores accents in the other way."""
    spellings = []
    for text in (name, name.replace("\\", "/")):
        spellings += [text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)]
    return list(dict.fromkeys(spellings))


def find_listed_file(name: str, list_path: Path, audio_dir: Path | None) -> Path | None:
    """It looks in `audio_dir` if given; else in the working folder, as the original tools do, then in the list's."""
    folders = [audio_dir] if audio_dir else [Path(), list_path.parent]
    for folder in folders:
        for spelling in _spellings(name):
            path = folder / spelling
            if os.path.isfile(path):  # noqa: PTH113, as it takes overlong names
                return path
    return None


def listed_path(name: str, list_path: Path, audio_dir: Path | None) -> Path:
    """The same, but a file that is not there keeps its name, and fails on its own when its turn comes."""
    return find_listed_file(name, list_path, audio_dir) or (audio_dir or Path()) / name
