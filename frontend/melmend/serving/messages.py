"""Reading what a client sends. The package's own reader believes any length, and fails on JSON of the wrong shape."""

import asyncio
import io
import json
import reprlib
from typing import Any

from wyoming.audio import AudioFormat
from wyoming.event import Event, write_event

from melmend.audio.options import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ
from melmend.base.errors import InputError
from melmend.serving import limits

MAX_WIDTH_BYTES = 4


def _json_object(text: bytes, what: str) -> dict[str, Any]:
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = None
    if not isinstance(parsed, dict):
        raise InputError(f"{what} must be a JSON object, not {reprlib.repr(text)}")
    return parsed


def _whole_number(value: Any, name: str, lowest: int, highest: int) -> int:
    """JSON has one kind of number, so 16000.0 counts."""
    is_number = type(value) in (int, float)
    if not (is_number and lowest <= value <= highest and value == int(value)):
        raise InputError(f"`{name}` must be a whole number from {lowest} to {highest}, not {reprlib.repr(value)}")
    return int(value)


async def _first_line(reader: asyncio.StreamReader) -> bytes:
    try:
        return await reader.readuntil(b"\n")
    except asyncio.IncompleteReadError as end:
        if not end.partial.rstrip().endswith(b"}"):  # the last line needs no line end
            raise
        return end.partial
    except asyncio.LimitOverrunError:
        raise InputError(f"an event's first line is past the limit of {limits.MAX_JSON_BYTES} bytes") from None


async def read_head(reader: asyncio.StreamReader) -> tuple[Event, int]:
    """Returns the next event and the length of its payload, which is left unread. Raises EOFError at the end."""
    line = await _first_line(reader)
    if line.isspace():
        return Event("blank-line"), 0  # ignored, as any unknown event is
    header = _json_object(line, "an event's first line")
    event_type = header.get("type")
    data = header.get("data") or {}
    if not (isinstance(event_type, str) and isinstance(data, dict)):
        raise InputError("an event's `type` must be text, and its `data` an object")
    data_bytes = _whole_number(header.get("data_length") or 0, "data_length", 0, limits.MAX_JSON_BYTES)
    payload_bytes = _whole_number(header.get("payload_length") or 0, "payload_length", 0, limits.MAX_PAYLOAD_BYTES)
    if data_bytes:
        data |= _json_object(await reader.readexactly(data_bytes), "an event's data")
    return Event(event_type, data), payload_bytes


def audio_format_of(event: Event) -> AudioFormat:
    return AudioFormat(
        rate=_whole_number(event.data.get("rate"), "rate", MIN_RATE_HZ, MAX_RATE_HZ),
        width=_whole_number(event.data.get("width"), "width", 1, MAX_WIDTH_BYTES),
        channels=_whole_number(event.data.get("channels"), "channels", 1, MAX_CHANNELS),
    )


def timestamp_of(event: Event) -> int | None:
    """In milliseconds. It is only ever handed back, so one that makes no sense is ignored."""
    try:
        return int(event.data["timestamp"])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def wake_names_of(event: Event) -> list[str]:
    names = event.data.get("names") or []
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(f"`names` must be a list of texts, not {reprlib.repr(names)}")
    return names


def ping_text_of(event: Event) -> str | None:
    text = event.data.get("text")
    if not isinstance(text, str):
        return None
    return text.encode(errors="replace").decode()  # JSON can spell half a character, which UTF-8 cannot


def encoded(event: Event) -> bytes:
    """In one piece, so that it takes one write."""
    buffer = io.BytesIO()
    write_event(event, buffer)
    return buffer.getvalue()
