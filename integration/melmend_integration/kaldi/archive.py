"""Writing Kaldi's binary archives, and the data directory around one."""

import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from melmend import Profile, Recording, Writer
from melmend_integration.kaldi.data_dir import DataDirRecording
from melmend_integration.kaldi.tables import table_bytes, tables_for, warn_of_stale_tables

_FLOAT_MATRIX = b"\0BFM "
_SHAPE = struct.Struct("<bibi")  # the rows and the columns, each after its size in bytes
_INT_BYTES = 4
_FIRST_ENTRY = re.compile(rb"\S+ \0B[FDC]M")  # a key, then a matrix of floats or doubles, or a compressed one
_JUDGED_BYTES = 4096


def _frames_at(archive: BinaryIO, offset: int) -> int:
    archive.seek(offset + len(_FLOAT_MATRIX))
    _, rows, _, _ = _SHAPE.unpack(archive.read(_SHAPE.size))
    return rows


class KaldiWriter(Writer):
    """One binary Kaldi archive of float matrices, with its index. A data directory in gives one out."""

    name = "kaldi"
    suffix = ".mat"
    archive = "feats.ark"
    index = "feats.scp"

    def write(self, file: BinaryIO, features: np.ndarray, profile: Profile) -> None:
        rows, columns = features.shape if len(features) else (0, 0)  # Kaldi's only empty matrix
        file.write(_FLOAT_MATRIX + _SHAPE.pack(_INT_BYTES, rows, _INT_BYTES, columns))
        file.write(np.ascontiguousarray(features, "<f4").ravel().data)

    def could_have_written(self, path: Path) -> bool:
        with path.open("rb") as file:
            return _FIRST_ENTRY.match(file.read(_JUDGED_BYTES)) is not None

    def companion_files(self, archive: Path, offsets: Mapping[Recording, int], profile: Profile) -> dict[str, bytes]:
        recordings = [recording for recording in offsets if isinstance(recording, DataDirRecording)]
        if len(recordings) < len(offsets):
            return {}
        with archive.open("rb", buffering=0) as file:
            frames = {recording: _frames_at(file, offsets[recording]) for recording in recordings}
        recordings = [recording for recording in recordings if frames[recording]]  # Kaldi's scripts refuse the others

        files = {name: table_bytes(table) for name, table in tables_for(recordings).items()}
        source_folders = {recording.wav_scp.parent for recording in recordings}
        if any(archive.parent.samefile(folder) for folder in source_folders):
            # The features went into the data directory itself, whose own tables stay as they are.
            speaker_files = [name for name in ("utt2spk", "spk2utt") if not archive.with_name(name).exists()]
            files = {name: files[name] for name in speaker_files}
        else:
            warn_of_stale_tables(archive.parent, files)

        files["feats.scp"] = table_bytes({recording.id: f"{archive}:{offsets[recording]}" for recording in recordings})
        files["utt2num_frames"] = table_bytes({recording.id: frames[recording] for recording in recordings})
        files["frame_shift"] = f"{profile.shift_ms / 1000:g}\n".encode()
        return files
