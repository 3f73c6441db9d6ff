"""Walking the pages of an Ogg file. libsndfile reads only the first link of a chain, and takes any end for the end."""

import logging
from pathlib import Path

from melmend.audio.parts import Part
from melmend.base.errors import InputError

_HEAD_BYTES = 27  # the last of them counts the page's segments, whose lengths follow
_FLAGS_AT = 5
_BEGINS_STREAM = 2
_ENDS_STREAM = 4
_TRAILING_TAG_BYTES = 1024
log = logging.getLogger("melmend")


def ogg_parts(path: Path, origin: str) -> list[Part]:
    """One part for each link of the chain."""
    size = path.stat().st_size
    parts: list[Part] = []
    position = 0
    last_flags = 0
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            head = file.read(_HEAD_BYTES)
            is_page = head.startswith(b"OggS")
            if not is_page and last_flags & _ENDS_STREAM and size - position < _TRAILING_TAG_BYTES:
                break
            segment_count = head[-1]
            end = position + _HEAD_BYTES + segment_count + sum(file.read(segment_count))
            if not is_page or end > size:
                raise InputError(f"damaged or truncated: the Ogg page at byte {position:,} is not whole")
            flags = head[_FLAGS_AT]
            starts_link = flags & _BEGINS_STREAM and not last_flags & _BEGINS_STREAM
            if starts_link or not parts:
                parts.append(Part())
            parts[-1].add(position, end)
            position = end
            last_flags = flags
    if not last_flags & _ENDS_STREAM:
        log.warning("%s: its last Ogg page does not end the stream, so it may be truncated", origin)
    return parts
