"""Transcripts as people and corpora write them."""

import re
from pathlib import Path

from melmend.base.errors import ConfigError
from melmend.base.text import composed, read_lines, read_table

_TRAILING_ID = re.compile(r"(.*?)\s*\(([^\s()]+)(?: -?\d+)?\)")
_SENTENCE_MARK = re.compile(r"</?s>|<sil>|(?<=\w)\(\d+\)", re.IGNORECASE)
# A word keeps the apostrophes and hyphens inside it, and the point or comma inside a number.
_WORD = re.compile(r"[^\W_](?:[^\W_]|[\u0300-\u036f\u0900-\u0963\u0966-\u0dff]|['-](?=[^\W_])|(?<=\d)[.,:](?=\d))*")


def words_of(text: str) -> list[str]:
    """Without punctuation and Sphinx's sentence marks. Capitals stay."""
    plain = composed(text).translate({0x2019: "'", 0x02BC: "'", 0x2010: "-", 0x2011: "-", 0xAD: None})
    return _WORD.findall(_SENTENCE_MARK.sub(" ", plain))


def read_references(path: Path) -> dict[str, str]:
    """Kaldi's `<id> <words>` lines, or the `<words> (<id>)` lines of Sphinx and sclite."""
    lines = [(place, _TRAILING_ID.fullmatch(line)) for place, line in read_lines(path)]
    if not all(match for _, match in lines):
        return read_table(path)
    texts: dict[str, str] = {}
    for place, match in lines:
        assert match
        if (key := composed(match[2]).rpartition("/")[2]) in texts:
            raise ConfigError(f"{place}: the id '{key}' appears twice")
        texts[key] = match[1]
    return texts


def references_file(folder: Path) -> Path | None:
    candidates = (folder / "text", *sorted(folder.glob("*.transcription")), *sorted(folder.glob("*.trn")))
    return next((path for path in candidates if path.is_file()), None)


def folder_references(folder: Path) -> dict[str, str]:
    """By `as_key` of the id; empty if the folder has none."""
    return read_references(path) if folder.is_dir() and (path := references_file(folder)) else {}
