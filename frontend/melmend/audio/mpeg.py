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
_RATES_HZ = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_KBITS_PER_S = {
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
log = logging.getLogger("melmend")


class _Frame(NamedTuple):
    size: int
    samples: int
    kind: tuple[int, int, bool]  # rate, layer, mono
    tag_at: int  # where a Xing tag would start


@cache
def _parsed(head: bytes) -> _Frame | None:
    version, layer, speed, rate = head[0] >> 3 & 3, 4 - (head[0] >> 1 & 3), head[1] >> 4, head[1] >> 2 & 3
    if head[0] < 0xE0 or version == 1 or layer not in (2, 3) or speed in (0, 15) or rate == 3:
        return None
    rate_hz, samples, mono = _RATES_HZ[version][rate], 576 if layer == 3 and version != 3 else 1152, head[2] >= 0xC0
    size = samples * 125 * _KBITS_PER_S[version == 3, layer][speed - 1] // rate_hz + (head[1] >> 1 & 1)
    return _Frame(size, samples, (rate_hz, layer, mono), 4 + ((17, 9), (32, 17))[version == 3][mono])


def _frame_at(file: BinaryIO, position: int) -> _Frame | None:
    file.seek(position)
    head = file.read(4)
    return _parsed(bytes((head[1], head[2], head[3] & 0xC0))) if len(head) == 4 and head[0] == 0xFF else None


def _starts_a_run(file: BinaryIO, position: int, size: int) -> bool:
    kinds = set()
    for _ in range(CONFIRMING_FRAMES):
        if not (frame := _frame_at(file, position)):
            return False
        kinds.add(frame.kind)
        if (position := position + frame.size) == size:
            break
    return len(kinds) == 1


def _next_run(file: BinaryIO, position: int, size: int, limit: int) -> int | None:
    """Past any tags and junk, of which there may be `limit` bytes."""
    while position < size and limit > 0:
        file.seek(position)
        block = file.read(min(limit, SEARCH_BYTES) + 10)
        if block[:3] == b"ID3" and len(block) >= 10 and max(block[6:10]) < 0x80 and block[3] < 5:
            position += 10 + sum(byte << 7 * place for place, byte in enumerate(block[9:5:-1]))
            continue
        end = tag if (tag := block.find(b"ID3", 1)) > 0 else max(1, len(block) - 10)
        at = -1
        while (at := block.find(b"\xff", at + 1, end)) >= 0:
            if _starts_a_run(file, position + at, size):
                return position + at
        position, limit = position + end, limit - end
    return None


def _encoders_note(file: BinaryIO, position: int, frame: _Frame) -> tuple[int, int, int] | None:
    """From a first frame that holds no audio: the frames that follow (0: unknown), the delay and the padding."""
    file.seek(position)
    content = file.read(frame.size)
    if content[36:40] == b"VBRI":
        return int.from_bytes(content[50:54]), 0, 0
    tag = content[frame.tag_at :]
    if tag[:4] not in (b"Xing", b"Info") or len(tag) < 12:
        return None
    lame = tag[8 + sum(size for bit, size in enumerate((4, 4, 100, 4)) if tag[7] >> bit & 1) :]
    frames, (delay, padding) = int.from_bytes(tag[8:12]) * (tag[7] & 1), divmod(int.from_bytes(lame[21:24]), 4096)
    if lame[:4] not in (b"LAME", b"Lavf", b"Lavc"):
        return frames, 0, 0
    return frames, delay + DECODER_DELAY_SAMPLES, max(0, padding - DECODER_DELAY_SAMPLES)


def mpeg_parts(path: Path, origin: str, *, expected: bool) -> list[Part]:
    """None if it is not MPEG audio. Unless that is `expected`, the frames must start straight after any tag."""
    size, parts, kind, frames = path.stat().st_size, list[Part](), None, 0
    with path.open("rb") as file:
        position = _next_run(file, 0, size, SEARCH_BYTES if expected else 1)
        if position is None or not (frame := _frame_at(file, position)):
            return []
        note = _encoders_note(file, position, frame)
        position += frame.size if note else 0
        while position is not None:
            if not (frame := _frame_at(file, position)):
                position = _next_run(file, position, size, size)
                continue
            if frame.kind != kind:
                parts.append(Part(samples=0, seeming_bytes=1 << 40))
            parts[-1].add(position, min(position := position + frame.size, size))
            if position > size:
                break
            parts[-1].samples = (parts[-1].samples or 0) + frame.samples
            kind, frames = frame.kind, frames + 1
    claimed, delay, padding = note or (0, 0, 0)
    if frames < claimed - 1 or not frames:
        raise InputError(f"truncated: its header claims {claimed:,} frames, but it holds {frames:,}")
    if position is not None:
        log.warning("%s: it ends in the middle of a frame, so it may be truncated", origin)
    parts[0].lead_samples = delay
    parts[0].samples = max(0, (parts[0].samples or 0) - delay - padding * (frames == claimed))
    return [part for part in parts if part.samples or part is parts[0]]
