"""Reading Kaldi data directories: `wav.scp`, and `segments`, `text` and the warp factors where they exist."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from melmend import ConfigError, CorpusReader, Recording, read_table, read_warp_factors
from melmend_integration.listed_files import find_listed_file, listed_path

_ARCHIVE_MEMBER = re.compile(r"(.+):(\d{1,15})")
_UNTIL_THE_END = -1


@dataclass(frozen=True, kw_only=True)
class DataDirRecording(Recording):
    """A recording that remembers where it was listed, so that the directory's tables can follow its features."""

    wav_scp: Path
    utterance_id: str  # in that directory; `id` changes if another input shares it


def optional_table(path: Path) -> dict[str, str]:
    return read_table(path) if path.is_file() else {}


def _whole_recording(name: str, source: str, wav_scp: Path, audio_dir: Path | None) -> DataDirRecording:
    """From a line of wav.scp, whose source is a command, a place in an archive, or a file."""
    if source.endswith("|"):
        return DataDirRecording(name, command=source[:-1], wav_scp=wav_scp, utterance_id=name)
    file_name = source.strip('"')
    offset = None
    member = _ARCHIVE_MEMBER.fullmatch(file_name)
    if member and not find_listed_file(file_name, wav_scp, audio_dir):
        file_name = member[1]
        offset = int(member[2])
    path = listed_path(file_name, wav_scp, audio_dir)
    return DataDirRecording(name, path, offset=offset, wav_scp=wav_scp, utterance_id=name)


def _segment(name: str, line: str, wholes: dict[str, DataDirRecording], path: Path) -> DataDirRecording:
    """From a line of `segments`, whose optional last field is a channel, counted from 0."""
    try:
        source_id, start, end, *more_fields = line.split()
        start_s = float(start)
        end_s = float(end)
        (channel_index,) = [int(field) for field in more_fields] or [-1]
    except ValueError:
        raise ConfigError(f"{path}: '{name}': expected `recording start end`, not `{line}`") from None
    if source_id not in wholes:
        raise ConfigError(f"{path}: '{name}' is part of '{source_id}', which wav.scp does not list")
    has_valid_end = 0 <= end_s < math.inf or end_s == _UNTIL_THE_END
    if not (0 <= start_s < math.inf and has_valid_end):
        raise ConfigError(f"{path}: '{name}' cannot run from {start} to {end} s")
    return replace(
        wholes[source_id],
        id=name,
        utterance_id=name,
        source_id=source_id,
        start_s=start_s,
        end_s=None if end_s == _UNTIL_THE_END else end_s,
        channel=None if channel_index == -1 else channel_index + 1,
    )


def _warp_factors(folder: Path, utterance_ids: list[str]) -> dict[str, float]:
    """By utterance. As in Kaldi's scripts, spk2warp wins over utt2warp."""
    if (folder / "spk2warp").is_file():
        return read_warp_factors(folder / "spk2warp", utterance_ids, optional_table(folder / "utt2spk"))
    if (folder / "utt2warp").is_file():
        return read_warp_factors(folder / "utt2warp", utterance_ids, {})
    return {}


class DataDir(CorpusReader):
    """A Kaldi data directory, or its wav.scp."""

    name = "kaldi"

    def accepts(self, path: Path) -> bool:
        if path.is_dir():
            return (path / "wav.scp").is_file()
        return path.name.lower().endswith("wav.scp")

    def read(self, path: Path, audio_dir: Path | None, frames_per_s: float) -> list[Recording]:
        wav_scp = path / "wav.scp" if path.is_dir() else path
        folder = wav_scp.parent
        sources = read_table(wav_scp)
        utterances = {name: _whole_recording(name, source, wav_scp, audio_dir) for name, source in sources.items()}
        segments = folder / "segments"
        if segments.is_file():
            wholes = utterances
            utterances = {name: _segment(name, line, wholes, segments) for name, line in read_table(segments).items()}

        texts = optional_table(folder / "text")
        warp_factors = _warp_factors(folder, list(utterances))
        return [
            replace(recording, text=texts.get(name), warp_factor=warp_factors.get(name))
            for name, recording in utterances.items()
        ]
