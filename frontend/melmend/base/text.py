"""Text files as people save them."""

import codecs
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from melmend.base.errors import ConfigError, one_line

MAX_TEXT_BYTES = 1 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even_nulls, odd_nulls = raw[:200:2].count(0), raw[1:200:2].count(0)
    if abs(even_nulls - odd_nulls) > min(len(raw), 200) / 4:  # UTF-16 without its mark
        return "utf-16-be" if even_nulls > odd_nulls else "utf-16-le"
    return "utf-8"


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ending."""
    try:
        if path.stat().st_size > max_bytes:
            raise ConfigError(f"{path}: larger than the limit of {max_bytes >> 20} MB for this kind of file")
        raw = path.read_bytes()
        text = raw.decode(_encoding(raw))
    except OSError as error:
        raise ConfigError(one_line(error)) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    if "\0" in text:
        raise ConfigError(f"{path}: not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_lines(path: Path) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, trimmed, after its place (`file:line`) for messages."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.strip():
            yield f"{path}:{number}", line


def composed(text: str) -> str:
    """One spelling of accents: macOS stores them apart from their letters."""
    return unicodedata.normalize("NFC", text)


def read_table(path: Path) -> dict[str, str]:
    """Kaldi's `<id> <anything>` lines."""
    table: dict[str, str] = {}
    for place, line in read_lines(path):
        key, *rest = line.split(None, 1)
        if (key := composed(key)) in table:
            raise ConfigError(f"{place}: the id '{key}' appears twice")
        table[key] = rest[0] if rest else ""
    return table
