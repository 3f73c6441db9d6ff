"""A grammar's bytes as text, in the encoding that its header declares."""

import re
from pathlib import Path

from melmend import ConfigError, read_text
from melmend_integration.sphinx.grammar.rules import GrammarError

MAX_GRAMMAR_BYTES = 32 << 20
_DECLARED_ENCODING = re.compile(rb"#JSGF\s+[^\s;]+[ \t]+([\w.:-]+)")
# Java's names, which JSGF uses, where Python does not know them.
_PYTHON_ENCODINGS = {"jis": "iso2022_jp", "ms874": "cp874", "ms950": "cp950", "euc_cn": "gb2312"}
_ESCAPE = "\x1b"  # starts each run of Japanese in JIS, whose bytes would otherwise pass for ASCII


def read_grammar_text(path: Path) -> str:
    """The file's text, with `\\n` at the ends of its lines."""
    try:
        text = read_text(path, MAX_GRAMMAR_BYTES)
    except ConfigError as error:
        return decode_grammar(_jsgf_bytes(path, error))
    if _ESCAPE in text:
        return decode_grammar(text.encode())
    return text


def _jsgf_bytes(path: Path, error: ConfigError) -> bytes:
    """The bytes of a JSGF file that is not Unicode text. For any other file, `error` stands."""
    try:
        is_readable = path.is_file() and path.stat().st_size <= MAX_GRAMMAR_BYTES
        raw = path.read_bytes() if is_readable else b""
    except OSError:
        raw = b""
    if b"#JSGF" not in raw or b"\0" in raw:
        raise GrammarError(str(error)) from None
    return raw


def decode_grammar(raw: bytes) -> str:
    """The text of a grammar. Bytes that fit no encoding become lone surrogates, which do no harm in a comment.

    Valid UTF-8 is taken as that, whatever the header says: headers are copied from other grammars, and PocketSphinx
    ignores them.
    """
    encodings = ["utf-8"]
    declared = _DECLARED_ENCODING.search(raw)
    if declared:
        name = declared[1].decode().lower()
        name = _PYTHON_ENCODINGS.get(name, name)
        encodings = [name, "utf-8"] if _ESCAPE.encode() in raw else ["utf-8", name]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except (LookupError, ValueError):
            continue
        if "#JSGF" in text or not declared:  # UTF-16 would decode any bytes, into nonsense
            return with_plain_line_ends(text)
    return with_plain_line_ends(raw.decode("utf-8", "surrogateescape"))


def with_plain_line_ends(text: str) -> str:
    """The text without a byte order mark, and with `\\n` at the ends of its lines."""
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
