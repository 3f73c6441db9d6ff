"""Lists of files: one on each line, or HCopy's `-S` pairs of source and target."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from melmend import ConfigError, CorpusReader, Recording, read_lines
from melmend_integration.listed_files import find_listed_file, listed_path

SUFFIXES = (".scp", ".list", ".lst", ".flist", ".txt", ".script")
_FIELD = re.compile(r"\"([^\"]*)\"|(?<!\S)'([^']*)'(?!\S)|(\S+)")  # in double quotes, in single quotes, or bare


def _holds_several_pairs(fields: list[str], exists: Callable[[str], bool]) -> bool:
    if len(fields) <= 2 or len(fields) % 2:
        return False
    later_sources = fields[2::2]
    first_name_has_a_space = exists(" ".join(fields[:2]))
    return any(map(exists, later_sources)) and not first_name_has_a_space


def _sources_and_targets(line: str, place: str, exists: Callable[[str], bool]) -> list[tuple[str, str | None]]:
    """Names may hold spaces without quotes, so the files that exist decide where a line is split."""
    if exists(line):
        return [(line, None)]
    fields = ["".join(groups) for groups in _FIELD.findall(line)]
    if "+" in fields[1:] and (exists(fields[0]) or len(fields) > 3):
        raise ConfigError(f"{place}: joining files with + is not supported")
    if _holds_several_pairs(fields, exists):
        return list(zip(fields[::2], fields[1::2], strict=True))
    for gap in re.finditer(r"\s+", line):
        source = line[: gap.start()]
        if exists(source):
            return [(source, line[gap.end() :].strip("\"'"))]
    if len(fields) == 2:
        return [(fields[0], fields[1])]
    return [(fields[0] if len(fields) == 1 else line, None)]


def _target_path(name: str) -> Path:
    """The list may have been made on Windows."""
    return Path(name.replace("\\", "/"))


class ScriptList(CorpusReader):
    """A list of audio files, each with an optional target as for HCopy -S."""

    name = "list"

    def accepts(self, path: Path) -> bool:
        return path.is_file() and path.suffix.lower() in SUFFIXES and not path.name.lower().endswith("wav.scp")

    def read(self, path: Path, audio_dir: Path | None, frames_per_s: float) -> list[Recording]:
        def exists(name: str) -> bool:
            file_name, _, _ = Recording.split_name(name)  # without HTK's `id=` and `[first,last]`
            return any(find_listed_file(spelling, path, audio_dir) for spelling in (name, file_name))

        def locate(name: str) -> Path:
            return listed_path(name, path, audio_dir)

        recordings = []
        for place, line in read_lines(path):
            for source, target in _sources_and_targets(line, place, exists):
                recording = Recording.from_name(source, locate)
                recordings.append(replace(recording, target=_target_path(target) if target else None))
        return recordings
