"""Sphinx control files: `name`, or `name first_frame last_frame [id]`, where names lack their extension."""

import re
from pathlib import Path

from melmend import CorpusReader, Recording, read_lines
from melmend_integration.listed_files import find_listed_file, listed_path

_WITH_RANGE = re.compile(r"(.+?)\s+(\d{1,12})\s+(-?\d{1,12})(?:\s+(.+))?")
_EXTENSIONS = ("wav", "flac", "sph", "nist", "raw", "mp3", "ogg")
_ENDINGS = [f".{spelling}" for extension in _EXTENSIONS for spelling in (extension, extension.upper())]


def _audio_path(name: str, control_file: Path, audio_dir: Path | None) -> Path:
    for ending in (*_ENDINGS, ""):
        path = find_listed_file(name + ending, control_file, audio_dir)
        if path:
            return path
    return listed_path(f"{name}.wav", control_file, audio_dir)


def _recording(line: str, control_file: Path, audio_dir: Path | None, frames_per_s: float) -> Recording:
    match = _WITH_RANGE.fullmatch(line)
    name, first_frame, last_frame, given_id = match.groups() if match else (line, "0", "-1", None)
    path = _audio_path(name, control_file, audio_dir)
    has_extension = Path(name).name == path.name
    file_id = path.stem if has_extension or Path(name).is_absolute() else name

    start_s = int(first_frame) / frames_per_s
    end_s = None if int(last_frame) < 0 else int(last_frame) / frames_per_s
    if start_s == 0 and end_s is None:
        return Recording(given_id or file_id, path)
    part_id = given_id or f"{file_id}_{first_frame}_{last_frame}"
    return Recording(part_id, path, start_s=start_s, end_s=end_s, source_id=file_id)


class ControlFile(CorpusReader):
    """A Sphinx control file, with frame ranges."""

    name = "control"

    def accepts(self, path: Path) -> bool:
        return path.is_file() and path.suffix.lower() in (".ctl", ".fileids")

    def read(self, path: Path, audio_dir: Path | None, frames_per_s: float) -> list[Recording]:
        lines = [line for _, line in read_lines(path) if not line.startswith("#")]
        return [_recording(line, path, audio_dir, frames_per_s) for line in lines]
