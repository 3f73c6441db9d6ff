"""Text files as people save them."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from melmend.base.errors import ConfigError, one_line
from melmend.base.reads import note_read

MEGABYTE = 1 << 20
MAX_TEXT_BYTES = 1024 * MEGABYTE
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTES_THAT_TELL_ENCODING = 200
_BYTES_THAT_TELL_TEXT = 4096
_DOS_END_OF_FILE = "\x1a"


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without its mark shows itself by a zero in every other byte.
    start = raw[:_BYTES_THAT_TELL_ENCODING]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def holds_text(path: Path) -> bool:
    """Whether the file starts as text, in any script or code page. An empty file holds none."""
    with path.open("rb") as file:
        start = file.read(_BYTES_THAT_TELL_TEXT)
    return bool(start) and "\0" not in start.decode(_encoding(start), errors="replace")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Reads a UTF-8, UTF-16 or UTF-32 file, and returns its text with every line ending as a newline.

    It raises `ConfigError` if the file is missing, is not such text, or is larger than `max_bytes`.
    A command never overwrites a file that was read in this way.
    """
    note_read(path)
    try:
        if path.stat().st_size > max_bytes:
            raise ConfigError(f"{path}: larger than the limit of {max_bytes // MEGABYTE} MB for this kind of file")
        raw = path.read_bytes()
        text = raw.decode(_encoding(raw))
    except OSError as error:
        raise ConfigError(one_line(error)) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    if "\0" in text:
        raise ConfigError(f"{path}: not a text file")
    text = text.replace("\ufeff", "")  # files that were joined have a byte order mark each
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix(_DOS_END_OF_FILE)


def read_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Yields `(place, line)` for each line of a text file that is not blank.

    The line is trimmed. The place is `file:number`, for use in messages.
    """
    for number, line in enumerate(read_text(path).split("\n"), 1):
        trimmed = line.strip()
        if trimmed:
            yield f"{path}:{number}", trimmed


def composed(text: str) -> str:
    """The text with one spelling of accents (NFC): macOS stores them apart from their letters."""
    return unicodedata.normalize("NFC", text)


def as_utf8(text: str) -> bytes:
    """The text as melmend writes it. A byte of a file name that is no character becomes a backslash escape."""
    return text.encode(errors="backslashreplace")


def read_table(path: Path) -> dict[str, str]:
    """Reads Kaldi's `<id> <anything>` lines, and returns the rest of each line by its id.

    It raises `ConfigError` if an id appears twice.
    """
    table: dict[str, str] = {}
    for place, line in read_lines(path):
        fields = line.split(maxsplit=1)
        key = composed(fields[0])
        if key in table:
            raise ConfigError(f"{place}: the id '{key}' appears twice")
        table[key] = fields[1] if len(fields) > 1 else ""
    return table
