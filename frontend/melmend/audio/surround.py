"""Surround sound, whose dialogue lies in the centre channel: its layout in a file, and whether that is true."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from melmend.audio.headers import MAGIC_BYTES, find_chunk

# A channel mask has a bit for each loudspeaker, and the channels are in the order of those bits.
_CENTRE_BIT = 0x4
_BASS_BIT = 0x8
_WAV_EXTENSIBLE = 0xFFFE
_WAV_FORMAT = struct.Struct("<H18xI")  # the format's tag and the channel mask
_FLAC_MASK = re.compile(rb"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x([0-9a-f]+)", re.IGNORECASE)
_OPUS_MAPPING = re.compile(rb"OpusHead.{10}(.)", re.DOTALL)
_OPUS_IN_VORBIS_ORDER = b"\x01"
_SEARCHED_BYTES = 1 << 16
_SURROUND_CHANNELS = (6, 7, 8)  # 5.1, 6.1 and 7.1

_SILENT_CENTRE_DB = 40.0  # under the strongest channel
_ABOVE_BASS_HZ = 400.0
_EMPTY_BASS_CHANNEL_DB = 15.0  # under the strongest channel, above _ABOVE_BASS_HZ
_SAME_SOUND_CORRELATION = 0.2


class Surround(NamedTuple):
    centre: int  # a column of the blocks
    bass: int  # that of the low-frequency effects
    is_stated: bool  # False: the format merely assumes this layout for so many channels


def _from_mask(mask: int, channels: int) -> Surround | None:
    if not (mask & _CENTRE_BIT and mask & _BASS_BIT) or mask.bit_count() != channels:
        return None
    centre = (mask & (_CENTRE_BIT - 1)).bit_count()
    return Surround(centre, centre + 1, is_stated=True)


def read_surround(path: Path, channels: int) -> Surround | None:
    """The layout of a WAV, FLAC or Ogg file, if it has a centre and a bass channel."""
    if channels <= 2:
        return None
    with path.open("rb") as file:
        start = file.read(_SEARCHED_BYTES)
        magic = start[:MAGIC_BYTES]
        if magic in (b"RIFF", b"RF64", b"riff"):
            chunk = find_chunk(file, magic, b"fmt ")
            content = file.read(_WAV_FORMAT.size)
            if chunk is None or min(chunk.length, len(content)) < _WAV_FORMAT.size:
                return None
            tag, mask = _WAV_FORMAT.unpack(content)
            return _from_mask(mask, channels) if tag == _WAV_EXTENSIBLE else None

    stated = _FLAC_MASK.search(start) if magic == b"fLaC" else None
    if stated:
        return _from_mask(int(stated[1], base=16), channels)
    if channels not in _SURROUND_CHANNELS:
        return None
    if magic == b"fLaC":
        return Surround(centre=2, bass=3, is_stated=False)
    opus = _OPUS_MAPPING.search(start)
    if magic == b"OggS" and (opus is None or opus[1] == _OPUS_IN_VORBIS_ORDER):
        return Surround(centre=1, bass=channels - 1, is_stated=False)
    return None


def centre_has_sound(block: np.ndarray, surround: Surround) -> bool:
    """Stereo is often stored as 5.1 with an empty centre."""
    powers = block.var(axis=0)
    return bool(powers[surround.centre] > powers.max() * 10 ** (-_SILENT_CENTRE_DB / 10))


def seems_microphones(block: np.ndarray, rate_hz: int, surround: Surround) -> bool:
    """Whether the layout is false: many programs label any six channels as 5.1.

    A true bass channel holds nothing above the bass. A stated layout is doubted only if that channel also holds
    the same sound as the centre, at some delay.
    """
    spectra = np.fft.rfft(block * np.hanning(len(block))[:, None], axis=0)
    spectra[np.fft.rfftfreq(len(block), 1 / rate_hz) < _ABOVE_BASS_HZ] = 0
    powers = np.square(np.abs(spectra)).sum(axis=0)
    if powers[surround.bass] <= powers.max() * 10 ** (-_EMPTY_BASS_CHANNEL_DB / 10):
        return False
    if not surround.is_stated:
        return True
    cross_spectrum = spectra[:, surround.centre] * spectra[:, surround.bass].conj()
    peak = np.abs(np.fft.ifft(cross_spectrum, norm="forward")).max()
    return bool(peak > _SAME_SOUND_CORRELATION * np.sqrt(powers[surround.centre] * powers[surround.bass]))
