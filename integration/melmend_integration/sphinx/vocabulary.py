"""The words of a language model's file. PocketSphinx has no call that lists them."""

import bz2
import gzip
import os
import re
from pathlib import Path
from typing import IO

MOST_VOCABULARY_BYTES = 1 << 24
_BINARY_MARKS = (b"Trie Language Model", b"Darpa Trigram LM")
_MARK_BYTES = 32
_FIRST_TAIL_BYTES = 1 << 20


def _opened(path: Path) -> IO[bytes] | gzip.GzipFile:
    if path.suffix == ".gz":
        return gzip.open(path)
    if path.suffix == ".bz2":
        return bz2.open(path)
    return path.open("rb")


def _arpa_words(file: IO[bytes] | gzip.GzipFile) -> list[bytes]:
    """Anything may stand before the data mark. The CMU toolkit's notes there even quote the sections' headings."""
    for line in file:
        if line.strip() == b"\\data\\":
            break
    words = []
    is_in_unigrams = False
    for line in file:
        fields = line.split()
        if fields and fields[0].startswith(b"\\"):
            if is_in_unigrams:
                break
            is_in_unigrams = fields[0] == b"\\1-grams:"
        elif is_in_unigrams and len(fields) > 1:
            words.append(fields[1])
    return words


def _binary_words(file: IO[bytes] | gzip.GzipFile) -> list[bytes]:
    """Both binary formats end with the words' total length in four bytes, and then each word and a zero byte."""
    file_bytes = file.seek(0, os.SEEK_END)
    for tail_bytes in (_FIRST_TAIL_BYTES, MOST_VOCABULARY_BYTES):
        file.seek(max(0, file_bytes - tail_bytes))
        tail = file.read()
        # The length's highest byte is zero. Words hold no control characters, so it is near the last of those.
        trailing_words = re.match(rb"(?:\0[^\0-\x1f]++)*+", tail[::-1])
        start = len(tail) - (trailing_words.end() if trailing_words else 0)
        for first in range(max(4, start - 4), start + 8):
            if int.from_bytes(tail[first - 4 : first], "little") == len(tail) - first:
                return tail[first:].split(b"\0")
    return []


def read_vocabulary(path: Path) -> set[str]:
    """Without marks such as `<s>` and `<unk>`. Empty if the file cannot be read, which PocketSphinx will report."""
    try:
        with _opened(path) as file:
            start = file.read(_MARK_BYTES)
            file.seek(0)
            is_binary = any(mark in start for mark in _BINARY_MARKS)
            words = _binary_words(file) if is_binary else _arpa_words(file)
    except (OSError, EOFError, ValueError):
        return set()
    text = b"\n".join(words).decode("utf-8", "surrogateescape")
    return {word for word in text.split("\n") if word and word[0] not in "<["}
