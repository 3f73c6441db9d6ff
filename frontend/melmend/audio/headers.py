"""What libsndfile passes over in silence: lengths that a header claims, and headers that a pipe left open."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from melmend.base.errors import InputError

MAGIC_BYTES = 4
_START_BYTES = 1024  # all of a SPHERE header
_AUDIO_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"NIST", b"fLaC", b"OggS", b".snd", b"caff")
_MAX_CHUNKS = 10_000

# What writers put as a length when they cannot seek back: zero, or nearly the largest one that fits.
OPEN_WAV_LENGTH_FROM = 0x7FFF0000
_OPEN_32_BIT_LENGTH_FROM = 0x7F000000
_OPEN_64_BIT_LENGTH_FROM = 1 << 48
_LONGEST_WAV_BYTES = 1 << 32

_RF64_DATA_LENGTH = struct.Struct("<28xQ")
_AU_DATA = struct.Struct(">4x2I")  # where the samples start, and their length
_HTK_HEADER = struct.Struct(">I4x4s")  # the samples, their period, and their size and kind
_HTK_WAVEFORM = b"\0\2\0\0"
_HTK_SAMPLE_BYTES = 2


@dataclass(frozen=True)
class Header:
    magic: bytes = b""  # empty if it has none that is known
    open_data_at: int | None = None  # a WAV's samples start here and run to the end, whatever it says
    is_shorten: bool = False


class Chunk(NamedTuple):
    start: int  # of its content
    length: int  # as stated


class _ChunkLayout(NamedTuple):
    head: str  # unpacks a chunk's name and length
    first_at: int = 12
    alignment: int = 2
    length_counts_head: bool = False


_CHUNK_LAYOUTS = {
    b"RIFF": _ChunkLayout("<4sI"),
    b"RF64": _ChunkLayout("<4sI"),
    b"RIFX": _ChunkLayout(">4sI"),
    b"FORM": _ChunkLayout(">4sI"),  # AIFF
    b"caff": _ChunkLayout(">4sQ", first_at=8, alignment=1),
    b"riff": _ChunkLayout("<4s12xQ", first_at=40, alignment=8, length_counts_head=True),  # Wave64
}


def _refuse_if_short(claimed_bytes: int, held_bytes: int) -> None:
    if claimed_bytes > held_bytes + 1:  # some writers count a pad byte that they leave out
        raise InputError(f"truncated: its header claims {claimed_bytes:,} bytes of audio, but it holds {held_bytes:,}")


def find_chunk(file: BinaryIO, magic: bytes, name: bytes) -> Chunk | None:
    """The first chunk of that name in a file that starts with `magic`. The file is left at the chunk's content."""
    layout = _CHUNK_LAYOUTS[magic]
    head_bytes = struct.calcsize(layout.head)
    position = layout.first_at
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        head = file.read(head_bytes)
        if len(head) < head_bytes:
            break
        found, length = struct.unpack(layout.head, head)
        if layout.length_counts_head:
            length -= head_bytes
        if found == name:
            return Chunk(position + head_bytes, length)
        if not 0 <= length < _OPEN_64_BIT_LENGTH_FROM:
            break
        padding = -length % layout.alignment
        position += head_bytes + length + padding
    return None


def _wav_header(file: BinaryIO, start: bytes, size: int) -> Header:
    magic = start[:MAGIC_BYTES]
    data = find_chunk(file, magic, b"data")
    if data is None:
        return Header(magic)
    claimed_bytes = data.length
    held_bytes = size - data.start
    if magic == b"RF64" and len(start) >= _RF64_DATA_LENGTH.size:
        (claimed_bytes,) = _RF64_DATA_LENGTH.unpack_from(start)
    elif claimed_bytes >= OPEN_WAV_LENGTH_FROM and (claimed_bytes > held_bytes or held_bytes >= _LONGEST_WAV_BYTES):
        return Header(magic, open_data_at=data.start)
    if claimed_bytes == 0 and held_bytes > 0:
        only_tags_follow = file.read(MAGIC_BYTES) in (b"LIST", b"id3 ", b"ID3 ")
        if not only_tags_follow:
            return Header(magic, open_data_at=data.start)
    _refuse_if_short(claimed_bytes, held_bytes)
    return Header(magic)


def _sphere_header(start: bytes, size: int) -> Header:
    magic = start[:MAGIC_BYTES]
    if b"shorten" in start:
        return Header(magic, is_shorten=True)
    fields = {key: int(value) for key, value in re.findall(rb"(\w+) -i (\d+)", start)}
    samples = fields.get(b"sample_count", 0) * fields.get(b"channel_count", 1)
    _refuse_if_short(samples * fields.get(b"sample_n_bytes", 1), size - _START_BYTES)
    return Header(magic)


def _claimed_data(file: BinaryIO, start: bytes) -> Chunk | None:
    """The samples of an AIFF, AU, CAF or Wave64 file, unless the writer left their length open."""
    magic = start[:MAGIC_BYTES]
    data = None
    open_from = _OPEN_32_BIT_LENGTH_FROM
    if magic == b"FORM":
        data = find_chunk(file, magic, b"SSND")
    elif magic == b".snd" and len(start) >= _AU_DATA.size:
        data = Chunk(*_AU_DATA.unpack_from(start))
    elif magic in (b"caff", b"riff"):
        data = find_chunk(file, magic, b"data")
        open_from = _OPEN_64_BIT_LENGTH_FROM
    return data if data and data.length < open_from else None


def _is_htk_waveform(start: bytes, size: int) -> bool:
    if size <= _HTK_HEADER.size:
        return False
    samples, kind = _HTK_HEADER.unpack_from(start)
    return kind == _HTK_WAVEFORM and size == _HTK_HEADER.size + samples * _HTK_SAMPLE_BYTES


def has_audio_header(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(MAGIC_BYTES) in _AUDIO_MAGIC


def read_header(path: Path) -> Header:
    """Raises InputError if the file is empty, or holds less than its header claims."""
    size = path.stat().st_size
    if not size:
        raise InputError("the file is empty")
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        magic = start[:MAGIC_BYTES]
        if magic in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
            return _wav_header(file, start, size)
        data = _claimed_data(file, start)
        if data:
            _refuse_if_short(data.length, size - data.start)
    if start.startswith(b"NIST_1A"):
        return _sphere_header(start, size)
    if _is_htk_waveform(start, size):
        return Header(_HTK_WAVEFORM)
    return Header(magic if magic in _AUDIO_MAGIC else b"")
