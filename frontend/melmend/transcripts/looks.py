"""Whether an existing file looks like a transcript of melmend's.

Looks prove nothing, and never let text be destroyed. They only decide what becomes of a file that has no receipt:
one that is plainly somebody else's is refused, and one that might be melmend's is kept as a numbered copy.
"""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.audio.suffixes import looks_like_audio
from melmend.batch.replacing import start_of

_SUBTITLES = re.compile(rb"WEBVTT\n\n|\d+\n\d\d:\d\d:\d\d,\d{3} --> ")
# Praat's own lines end in a space.
_TEXTGRID = re.compile(rb'File type = "ooTextFile"\nObject class = "TextGrid"\n\nxmin = 0\nxmax')
_JSON_LINES = re.compile(rb'{"id": ')
_CTM = re.compile(rb"\S+ \d+ \d+\.\d\d \d+\.\d\d \S+ \d\.\d{3}\n")
_CAPITALS_OR_PUNCTUATION = re.compile(rb"[A-Z][a-z]|[,;:!?.]\s")
_TYPED_BY_HAND = re.compile(
    rb"""
    \r | \0 | \xef\xbb\xbf      # an editor's line ending, UTF-16 or a byte order mark
    | [,;:!?]\s | [a-z]{3}\.\s  # punctuation, other than an abbreviation's point
    | [ ][A-Z][a-z]             # a capitalised word
    | [ ]\n | [ ][ ] | \t       # loose spacing
    | ^\n | ^\#                 # a blank line or a comment
    """,
    re.VERBOSE,
)
_LIKE_AN_ID = re.compile(r"[\d_-]|^stdin$")


def is_bare_document(content: bytes) -> bool:
    """Whether it is subtitles with no capitals or punctuation, or a TextGrid in melmend's layout."""
    if _SUBTITLES.match(content):
        return not _CAPITALS_OR_PUNCTUATION.search(content)
    return bool(_TEXTGRID.match(content))


def is_ass(path: Path) -> bool:
    """Whether it is ASS or SSA subtitles as melmend would write them. Anybody's may look the same."""
    return path.suffix.lower() in (".ass", ".ssa") and start_of(path).startswith(b"[Script Info]\n")


def looks_like_transcript(path: Path, recordings: Sequence[Recording], keeps_text: bool) -> bool:
    """Whether the file is in one of melmend's formats. With `keeps_text`, subtitles may have any wording."""
    content = start_of(path)
    if _SUBTITLES.match(content):
        return keeps_text or is_bare_document(content)
    if _JSON_LINES.match(content) or _CTM.match(content) or _TEXTGRID.match(content):
        return True
    if path.suffix.lower() == ".scp":  # its lines start with ids too
        return False
    whole_lines = content.split(b"\n")[:-1]
    return bool(whole_lines) and _are_ids_and_words(whole_lines, path, recordings)


def _is_typed_by_hand(line: bytes) -> bool:
    return bool(_TYPED_BY_HAND.search(line + b"\n"))


def _has_audio(folder: Path, stem: str) -> bool:
    return "/" not in stem and any(map(looks_like_audio, folder.glob(f"{glob.escape(stem)}.*")))


def _are_ids_and_words(lines: Sequence[bytes], path: Path, recordings: Sequence[Recording]) -> bool:
    first_line = lines[0]
    for recording in recordings:
        recording_id = recording.id.encode(errors="backslashreplace")
        if first_line == recording_id or first_line.startswith(recording_id + b" "):
            return not _is_typed_by_hand(first_line.removeprefix(recording_id))

    # It is not of this run's recordings, but it may be of an earlier run's.
    if _has_audio(path.parent, path.stem) or any(map(_is_typed_by_hand, lines)):
        return False
    first_word = first_line.partition(b" ")[0].decode(errors="replace")
    if _LIKE_AN_ID.search(first_word):
        return True
    folders = {path.parent, *(recording.path.parent for recording in recordings if recording.path)}
    return any(_has_audio(folder, first_word) for folder in folders)
