"""Walking MPEG audio frames. libsndfile stops at an estimated length, and at the end of the first joined file."""

import logging
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

from melmend.audio.parts import Part
from melmend.base.errors import InputError

DECODER_DELAY_SAMPLES = 529
SEARCH_BYTES = 1 << 16
CONFIRMING_FRAMES = 3
_ENDLESS_BYTES = 1 << 40

# A frame's header: eleven set bits, then its fields.
_HEAD_BYTES = 4
_SYNC_BYTE = 0xFF
_MPEG_1 = 3
_MPEG_2 = 2
_MPEG_2_5 = 0
_MONO = 3
_RATES_HZ = {_MPEG_1: (44100, 48000, 32000), _MPEG_2: (22050, 24000, 16000), _MPEG_2_5: (11025, 12000, 8000)}
_KBITS_PER_S = {  # by whether it is MPEG-1, and the layer
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_GRANULE_SAMPLES = 576
_BYTES_PER_KBIT = 125
_SIDE_INFO_BYTES = {(True, False): 32, (True, True): 17, (False, False): 17, (False, True): 9}  # by MPEG-1, and mono

_ID3_HEAD_BYTES = 10
_ID3_BITS_PER_DIGIT = 7
_NEWEST_ID3_VERSION = 4

# The encoder's tags, in a first frame that holds no audio.
_VBRI_NAME = slice(36, 40)
_VBRI_FRAMES = slice(50, 54)
_XING_FLAGS_AT = 7
_XING_FIELDS_AT = 8
_XING_FIELD_BYTES = (4, 4, 100, 4)  # frames, bytes, seek table and quality; a flag says whether each is there
_XING_FRAMES = slice(8, 12)
_LAME_DELAY_AND_PADDING = slice(21, 24)
_LAME_PADDING_BITS = 12
log = logging.getLogger("melmend")


class _Frame(NamedTuple):
    size: int
    samples: int
    kind: tuple[int, int, bool]  # rate, layer, mono
    tag_at: int  # where a Xing tag would start


class _EncoderTag(NamedTuple):
    frames: int = 0  # that follow it; 0 if unknown
    delay_samples: int = 0
    padding_samples: int = 0


@cache
def _parse_header(version_byte: int, rate_byte: int, channel_mode: int) -> _Frame | None:
    """From a header's second and third bytes. None if they are not those of layer 2 or 3 at a stated bit rate."""
    has_sync_bits = version_byte >> 5 == 0b111
    version = (version_byte >> 3) & 0b11
    layer = 4 - ((version_byte >> 1) & 0b11)
    if not has_sync_bits or version not in _RATES_HZ or layer not in (2, 3):
        return None
    is_mpeg_1 = version == _MPEG_1
    bit_rates = _KBITS_PER_S[is_mpeg_1, layer]
    bit_rate_index = (rate_byte >> 4) - 1
    rate_index = (rate_byte >> 2) & 0b11
    padding_bytes = (rate_byte >> 1) & 1
    if not 0 <= bit_rate_index < len(bit_rates) or rate_index >= len(_RATES_HZ[version]):
        return None

    rate_hz = _RATES_HZ[version][rate_index]
    samples = _GRANULE_SAMPLES if layer == 3 and not is_mpeg_1 else 2 * _GRANULE_SAMPLES
    size = samples * _BYTES_PER_KBIT * bit_rates[bit_rate_index] // rate_hz + padding_bytes
    is_mono = channel_mode == _MONO
    return _Frame(size, samples, (rate_hz, layer, is_mono), _HEAD_BYTES + _SIDE_INFO_BYTES[is_mpeg_1, is_mono])


def _frame_at(file: BinaryIO, position: int) -> _Frame | None:
    file.seek(position)
    head = file.read(_HEAD_BYTES)
    if len(head) < _HEAD_BYTES or head[0] != _SYNC_BYTE:
        return None
    channel_mode = head[3] >> 6
    return _parse_header(head[1], head[2], channel_mode)


def _starts_a_run(file: BinaryIO, position: int, size: int) -> bool:
    """Whether several frames of one kind start here. One header alone may be chance."""
    kinds = set()
    for _ in range(CONFIRMING_FRAMES):
        frame = _frame_at(file, position)
        if frame is None:
            return False
        kinds.add(frame.kind)
        position += frame.size
        if position == size:
            break
    return len(kinds) == 1


def _id3_tag_bytes(block: bytes) -> int:
    """The size of the ID3v2 tag with which the block starts, or 0."""
    if not block.startswith(b"ID3") or len(block) < _ID3_HEAD_BYTES:
        return 0
    version = block[3]
    length_digits = block[6:_ID3_HEAD_BYTES]
    if version > _NEWEST_ID3_VERSION or not length_digits.isascii():
        return 0
    length = 0
    for digit in length_digits:
        length = (length << _ID3_BITS_PER_DIGIT) + digit
    return _ID3_HEAD_BYTES + length


def _next_run(file: BinaryIO, position: int, size: int, junk_limit_bytes: int) -> int | None:
    """Where the next run of frames starts, past any tags and junk."""
    while position < size and junk_limit_bytes > 0:
        file.seek(position)
        block = file.read(min(junk_limit_bytes, SEARCH_BYTES) + _ID3_HEAD_BYTES)
        tag_bytes = _id3_tag_bytes(block)
        if tag_bytes:
            position += tag_bytes
            continue
        searched_bytes = block.find(b"ID3", 1)
        if searched_bytes < 0:
            searched_bytes = max(1, len(block) - _ID3_HEAD_BYTES)
        candidate = block.find(b"\xff", 0, searched_bytes)
        while candidate >= 0:
            if _starts_a_run(file, position + candidate, size):
                return position + candidate
            candidate = block.find(b"\xff", candidate + 1, searched_bytes)
        position += searched_bytes
        junk_limit_bytes -= searched_bytes
    return None


def _encoder_tag(file: BinaryIO, position: int, frame: _Frame) -> _EncoderTag | None:
    """None if the frame holds audio."""
    file.seek(position)
    content = file.read(frame.size)
    if content[_VBRI_NAME] == b"VBRI":
        return _EncoderTag(int.from_bytes(content[_VBRI_FRAMES]))
    xing = content[frame.tag_at :]
    if not xing.startswith((b"Xing", b"Info")) or len(xing) < _XING_FRAMES.stop:
        return None

    flags = xing[_XING_FLAGS_AT]
    frames = int.from_bytes(xing[_XING_FRAMES]) if flags & 1 else 0
    field_bytes = sum(size for bit, size in enumerate(_XING_FIELD_BYTES) if flags & (1 << bit))
    lame = xing[_XING_FIELDS_AT + field_bytes :]
    if not lame.startswith((b"LAME", b"Lavf", b"Lavc")):
        return _EncoderTag(frames)
    both = int.from_bytes(lame[_LAME_DELAY_AND_PADDING])
    delay, padding = divmod(both, 1 << _LAME_PADDING_BITS)
    return _EncoderTag(frames, delay + DECODER_DELAY_SAMPLES, max(0, padding - DECODER_DELAY_SAMPLES))


def _walk_frames(file: BinaryIO, start: int, size: int) -> tuple[list[Part], int, bool]:
    """A part for each run of one kind of frame, the count of whole frames, and whether the last frame is cut off."""
    parts: list[Part] = []
    frames = 0
    kind = None
    position: int | None = start
    while position is not None:
        frame = _frame_at(file, position)
        if frame is None:
            position = _next_run(file, position, size, junk_limit_bytes=size)
            continue
        if frame.kind != kind:
            parts.append(Part(samples=0, reported_bytes=_ENDLESS_BYTES))
            kind = frame.kind
        part = parts[-1]
        end = position + frame.size
        part.add(position, min(end, size))
        if end > size:
            return parts, frames, True
        part.samples = (part.samples or 0) + frame.samples
        frames += 1
        position = end
    return parts, frames, False


def mpeg_parts(path: Path, origin: str, *, expected: bool) -> list[Part]:
    """Empty if it is not MPEG audio. Unless that is `expected`, the frames must start straight after any tag."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = _next_run(file, 0, size, junk_limit_bytes=SEARCH_BYTES if expected else 1)
        first_frame = None if start is None else _frame_at(file, start)
        if start is None or first_frame is None:
            return []
        tag = _encoder_tag(file, start, first_frame)
        if tag is None:
            tag = _EncoderTag()
        else:
            start += first_frame.size
        parts, frames, is_cut_off = _walk_frames(file, start, size)

    if frames < tag.frames - 1 or not frames:
        raise InputError(f"truncated: its header claims {tag.frames:,} frames, but it holds {frames:,}")
    if is_cut_off:
        log.warning("%s: it ends in the middle of a frame, so it may be truncated", origin)
    first, *others = parts
    # If more was joined on, the padding no longer lies at the end.
    padding_samples = tag.padding_samples if frames == tag.frames else 0
    first.lead_samples = tag.delay_samples
    first.samples = max(0, (first.samples or 0) - tag.delay_samples - padding_samples)
    return [first, *(part for part in others if part.samples)]
