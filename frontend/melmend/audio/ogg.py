"""Walking the pages of an Ogg file. libsndfile reads only the first link of a chain, and takes any end for the end."""

import logging
from pathlib import Path

from melmend.audio.parts import Part
from melmend.base.errors import InputError

_HEAD_BYTES = 27
_BEGINS, _ENDS = 2, 4
_TRAILING_TAG_BYTES = 1024
log = logging.getLogger("melmend")


def ogg_parts(path: Path, origin: str) -> list[Part]:
    size, position, flags, parts = path.stat().st_size, 0, 0, list[Part]()
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            head = file.read(_HEAD_BYTES)
            if head[:4] != b"OggS" and flags & _ENDS and size - position < _TRAILING_TAG_BYTES:
                break
            end = position + _HEAD_BYTES + head[-1] + sum(file.read(head[-1]))
            if head[:4] != b"OggS" or end > size:
                raise InputError(f"damaged or truncated: the Ogg page at byte {position:,} is not whole")
            if not parts or (head[5] & _BEGINS and not flags & _BEGINS):
                parts.append(Part())
            parts[-1].add(position, end)
            position, flags = end, head[5]
    if not flags & _ENDS:
        log.warning("%s: its last Ogg page does not end the stream, so it may be truncated", origin)
    return parts
