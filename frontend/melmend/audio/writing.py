"""Mono audio out, block by block: WAV with the plain 44-byte header, or the samples alone."""

import io
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from melmend.audio.source import FULL_SCALE
from melmend.base.errors import InputError

HEADER_BYTES = 44
UNKNOWN_SIZE = 0xFFFFFFFF  # what a stream's header says, as ffmpeg's does
MOST_DATA_BYTES = UNKNOWN_SIZE - HEADER_BYTES


class Encoding(NamedTuple):
    wav_tag: int
    sample_bytes: int
    subtype: str  # libsndfile's name


OUTPUT_ENCODINGS = {
    "s16le": Encoding(wav_tag=1, sample_bytes=2, subtype="PCM_16"),
    "s32le": Encoding(wav_tag=1, sample_bytes=4, subtype="PCM_32"),
    "f32le": Encoding(wav_tag=3, sample_bytes=4, subtype="FLOAT"),
    "alaw": Encoding(wav_tag=6, sample_bytes=1, subtype="ALAW"),
    "ulaw": Encoding(wav_tag=7, sample_bytes=1, subtype="ULAW"),
}


@dataclass(frozen=True)
class AudioFormat:
    rate_hz: int
    encoding: str = "s16le"
    has_header: bool = True

    @property
    def suffix(self) -> str:
        return ".wav" if self.has_header else ".raw"

    def header(self, data_bytes: int | None) -> bytes:
        """None: the length is not known yet."""
        if not self.has_header:
            return b""
        tag, sample_bytes, _ = OUTPUT_ENCODINGS[self.encoding]
        data_size = UNKNOWN_SIZE if data_bytes is None else data_bytes
        riff_size = min(UNKNOWN_SIZE, data_size + HEADER_BYTES - 8)
        channels = 1
        layout = struct.pack(
            "<HHIIHH", tag, channels, self.rate_hz, self.rate_hz * sample_bytes, sample_bytes, 8 * sample_bytes
        )
        riff = struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE")
        return riff + struct.pack("<4sI", b"fmt ", len(layout)) + layout + struct.pack("<4sI", b"data", data_size)

    def encode(self, samples: np.ndarray) -> bytes:
        """From int16."""
        if self.encoding == "s16le":
            return samples.astype("<i2").tobytes()
        if self.encoding == "f32le":
            return (samples / FULL_SCALE).astype("<f4").tobytes()
        encoded = io.BytesIO()
        subtype = OUTPUT_ENCODINGS[self.encoding].subtype
        soundfile.write(encoded, samples, self.rate_hz, subtype, endian="LITTLE", format="RAW")
        return encoded.getvalue()


def write_audio(file: BinaryIO, blocks: Iterable[np.ndarray], audio_format: AudioFormat) -> None:
    """Writes blocks of int16 to a new file, which must be able to seek."""
    file.write(audio_format.header(None))
    data_bytes = 0
    for block in blocks:
        data_bytes += file.write(audio_format.encode(block))
        if audio_format.has_header and data_bytes > MOST_DATA_BYTES:
            raise InputError("the audio is too long for a WAV file, which ends at 4 GB; `--format raw` has no limit")
    file.seek(0)
    file.write(audio_format.header(data_bytes))
