"""HTK parameter files, compressed (_C) and check-summed (_K) ones included."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from pydantic import Field

from melmend import InputError, Profile, Writer

BASE_KINDS = {"MFCC": 6, "FBANK": 7, "MELSPEC": 8, "USER": 9, "PLP": 11}
QUALIFIERS = {
    "E": 0x40,
    "N": 0x80,
    "D": 0x100,
    "A": 0x200,
    "C": 0x400,
    "Z": 0x800,
    "K": 0x1000,
    "0": 0x2000,
    "T": 0x8000,
}
_BASE_KIND_BITS = 0x3F  # base kind 0 is a waveform
_HEADER_FORMAT = "iihH"
_HEADER_BYTES = 12
_UNITS_PER_MS = 10_000  # HTK counts time in units of 100 ns
_LONGEST_USUAL_PERIOD = 100 * _UNITS_PER_MS
_BLOCK_FRAMES = 1 << 15
_CRC_BYTES = 2
_CRC_MODULUS = 36897
_CRC_BLOCK_BYTES = 8192
_COMPRESSION_ROWS = 4  # the two float vectors, counted as frames of int16
_LARGEST_STEP = 32767


@dataclass(frozen=True, eq=False)
class HtkFile:
    """What `read_htk` returns: the features as (frames, coefficients), the frame period, and HTK's code of the kind."""

    features: np.ndarray  # float32
    period_100ns: int
    kind: int


class _Header(NamedTuple):
    rows: int
    period_100ns: int
    row_bytes: int
    kind: int


def _header_of(content: bytes, order: str) -> _Header:
    return _Header(*struct.unpack_from(order + _HEADER_FORMAT, content))


def checksum(data: bytes, order: str = ">", crc: int = 0) -> int:
    """crc = (crc·65536 + word) mod 36897 over the 16-bit words, which is the whole read as one number."""
    big_endian = np.frombuffer(data, f"{order}u2").astype(">u2").tobytes()
    for start in range(0, len(big_endian), _CRC_BLOCK_BYTES):
        block = big_endian[start : start + _CRC_BLOCK_BYTES]
        crc = int.from_bytes(crc.to_bytes(_CRC_BYTES) + block) % _CRC_MODULUS
    return crc


def kind_of(profile: Profile) -> int:
    """HTK's code for the profile's features."""
    has_energy = profile.energy != "none"
    if profile.c0 == "first" or (has_energy and profile.energy_first):  # HTK has no name for these column orders
        return BASE_KINDS["USER"]
    is_present = {
        "E": has_energy,
        "D": len(profile.delta_windows) > 0,
        "A": len(profile.delta_windows) > 1,
        "T": len(profile.delta_windows) > 2,
        "Z": profile.zero_mean,
        "0": profile.c0 == "last",
    }
    qualifiers = sum(QUALIFIERS[letter] for letter in is_present if is_present[letter])
    return BASE_KINDS[profile.output.upper()] + qualifiers


def _compressed(features: np.ndarray, order: str) -> bytes:
    """Each column's scale and offset, then scale × value − offset as int16."""
    low = features.min(axis=0).astype(np.float64)
    high = features.max(axis=0).astype(np.float64)
    varies = high - low > 1e-5 * np.abs(high) + 1e-20  # with a smaller span, float32 could not hold the offset
    span = np.where(varies, high - low, 2 * _LARGEST_STEP)
    scale = (2 * _LARGEST_STEP / span).astype(f"{order}f4")
    offset = (scale * (high + low) / 2).astype(f"{order}f4")
    steps = np.rint(features * scale.astype(np.float64) - offset).clip(-_LARGEST_STEP, _LARGEST_STEP)
    return scale.tobytes() + offset.tobytes() + steps.astype(f"{order}i2").tobytes()


def _decompressed(body: bytes, columns: int, order: str, path: str | Path) -> np.ndarray:
    scale, offset = np.frombuffer(body, f"{order}f4", count=2 * columns).reshape(2, columns)
    steps = np.frombuffer(body, f"{order}i2", offset=scale.nbytes + offset.nbytes).reshape(-1, columns)
    with np.errstate(all="ignore"):
        features = ((steps + offset.astype(np.float64)) / scale).astype(np.float32)
    if not np.isfinite(features).all():
        raise InputError(f"{path}: the scales of its compression are damaged")
    return features


def _float_blocks(features: np.ndarray, order: str) -> Iterator[bytes]:
    """A block at a time, so that a long recording is not held twice."""
    for start in range(0, len(features), _BLOCK_FRAMES):
        yield features[start : start + _BLOCK_FRAMES].astype(f"{order}f4").tobytes()


def _describes_features(header: _Header, body_bytes: int) -> bool:
    """A file that is shorter than its header says counts only if that header is a very ordinary one."""
    is_features = 0 < header.kind & _BASE_KIND_BITS <= max(BASE_KINDS.values())
    if not (is_features and header.period_100ns > 0 and header.row_bytes > 0):
        return False
    extra_bytes = body_bytes - header.rows * header.row_bytes
    if extra_bytes >= 0:
        return extra_bytes in (0, _CRC_BYTES)
    has_usual_period = header.period_100ns % _UNITS_PER_MS == 0 and header.period_100ns <= _LONGEST_USUAL_PERIOD
    return has_usual_period and header.row_bytes % 2 == 0


class HtkWriter(Writer):
    """HTK parameter files."""

    name = "htk"
    suffix = ".htk"

    compress: bool = Field(False, description="_C: 16 bits for each value")
    checksum: bool = Field(False, description="_K: a CRC at the end")
    little_endian: bool = Field(False, description="As HTK's NATURALWRITEORDER gives on today's processors")

    def write(self, file: BinaryIO, features: np.ndarray, profile: Profile) -> None:
        order = "<" if self.little_endian else ">"
        compresses = self.compress and len(features) > 0
        rows, columns = features.shape
        kind = kind_of(profile)
        if compresses:
            kind |= QUALIFIERS["C"]
            rows += _COMPRESSION_ROWS
        if self.checksum:
            kind |= QUALIFIERS["K"]
        value_bytes = 2 if compresses else 4
        header = _Header(rows, round(profile.shift_ms * _UNITS_PER_MS), columns * value_bytes, kind)
        file.write(struct.pack(order + _HEADER_FORMAT, *header))

        blocks = [_compressed(features, order)] if compresses else _float_blocks(features, order)
        crc = 0
        for block in blocks:
            file.write(block)
            if self.checksum:
                crc = checksum(block, order, crc)
        if self.checksum:
            file.write(struct.pack(f"{order}H", crc))

    def could_have_written(self, path: Path) -> bool:
        """HCopy's files too, also where a kill has cut one short."""
        with path.open("rb") as file:
            start = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\xff")
        body_bytes = path.stat().st_size - _HEADER_BYTES
        return any(_describes_features(_header_of(start, order), body_bytes) for order in "<>")


def _parsed(content: bytes, order: str, path: str | Path) -> HtkFile | None:
    """None if the header, read in that byte order, does not fit the content."""
    if len(content) < _HEADER_BYTES:
        return None
    header = _header_of(content, order)
    is_compressed = bool(header.kind & QUALIFIERS["C"])
    has_checksum = bool(header.kind & QUALIFIERS["K"])
    body = content[_HEADER_BYTES:-_CRC_BYTES] if has_checksum else content[_HEADER_BYTES:]
    columns, odd_bytes = divmod(header.row_bytes, 2 if is_compressed else 4)
    least_rows = _COMPRESSION_ROWS if is_compressed else 0
    if columns <= 0 or odd_bytes or not header.kind & _BASE_KIND_BITS:
        return None
    if header.rows < least_rows or len(body) != header.rows * header.row_bytes:
        return None

    if has_checksum and struct.pack(f"{order}H", checksum(body, order)) != content[-_CRC_BYTES:]:
        raise InputError(f"{path}: its checksum is wrong")
    if is_compressed:
        features = _decompressed(body, columns, order, path)
    else:
        features = np.frombuffer(body, f"{order}f4").reshape(header.rows, columns).astype(np.float32)
    return HtkFile(features, header.period_100ns, header.kind)


def read_htk(path: str | Path) -> HtkFile:
    """Reads an HTK parameter file in either byte order, compressed or not. Raises InputError if it is damaged."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for order in "><":
        parsed = _parsed(content, order, path)
        if parsed:
            return parsed
    raise InputError(f"{path}: not an HTK parameter file, or a truncated one")
