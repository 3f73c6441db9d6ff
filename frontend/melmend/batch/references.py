"""Transcripts as people and corpora write them."""

import csv
import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from melmend.audio.recording import Recording
from melmend.audio.suffixes import looks_like_audio
from melmend.base.errors import ConfigError
from melmend.base.reads import file_identity
from melmend.base.text import composed, read_lines, read_table, read_text

LIBRISPEECH_SUFFIX = ".trans.txt"
_WORDS_THEN_ID = re.compile(r"(?P<words>.*?)\s*\((?P<id>[^\s()]+)(?: -?\d+)?\)")  # a score may follow the id
_COMMON_VOICE_COLUMNS = {"path", "sentence"}
_HEADING_WITHIN_BYTES = 4096
_CONVERTED_SUFFIXES = (".wav", ".flac", ".mp3", ".opus")


def _is_common_voice_heading(line: str) -> bool:
    cells = {cell.strip().strip('"') for cell in re.split(r"[\t,;]", line.lower())}
    return cells >= _COMMON_VOICE_COLUMNS


def _is_common_voice(path: Path) -> bool:
    if path.suffix.lower() != ".tsv" or not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(_HEADING_WITHIN_BYTES)
    letters = start.replace(b"\0", b"").decode("ascii", "ignore")  # the same in UTF-8 and UTF-16
    return any(map(_is_common_voice_heading, letters.splitlines()))


def _lines_from_heading(path: Path) -> list[tuple[int, str]]:
    """The numbered lines of a Common Voice table, without blank lines, Markdown fences and what precedes it."""
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        has_content = bool(line.strip().strip("`"))
        if has_content and (lines or _is_common_voice_heading(line)):
            lines.append((number, line))
    return lines


def _cells(line: str, is_quoted: bool) -> list[str]:
    cells = next(csv.reader([line], "excel-tab")) if is_quoted else line.split("\t")
    return [cell.strip() for cell in cells]


def _common_voice_sentences(path: Path) -> dict[str, str]:
    """By each clip's file name."""
    lines = _lines_from_heading(path)
    heading_number, heading = lines[0] if lines else (1, "")
    is_quoted = '"' in heading  # otherwise, quotation marks are the sentence's own
    columns = _cells(heading.lower(), is_quoted)
    if not set(columns) >= _COMMON_VOICE_COLUMNS:
        raise ConfigError(f"{path}:{heading_number}: expected the columns `path` and `sentence`, with tabs between")
    sentences = {}
    for number, line in lines[1:]:
        row = dict(zip(columns, _cells(line, is_quoted), strict=False))
        if not row.get("path") or "sentence" not in row:
            raise ConfigError(f"{path}:{number}: lacks its path or its sentence")
        sentences[composed(row["path"])] = row["sentence"]
    return sentences


def read_references(path: Path) -> dict[str, str]:
    """Returns each transcript by its id.

    It reads Kaldi's and LibriSpeech's `<id> <words>`, Sphinx's and sclite's `<words> (<id>)`, and Common Voice's table.
    """
    if _is_common_voice(path):
        sentences = _common_voice_sentences(path)
        return {re.sub(r"\s", "_", PurePosixPath(name).stem): text for name, text in sentences.items()}
    matches = []
    for place, line in read_lines(path):
        match = _WORDS_THEN_ID.fullmatch(line)
        if match is None:
            return read_table(path)
        matches.append((place, match))
    texts: dict[str, str] = {}
    for place, match in matches:
        key = composed(match["id"]).rpartition("/")[2]
        if key in texts:
            raise ConfigError(f"{place}: the id '{key}' appears twice")
        texts[key] = match["words"]
    return texts


def is_listing(path: Path) -> bool:
    """Whether it is a corpus's transcript file that also tells where the audio is."""
    is_librispeech = path.name.endswith(LIBRISPEECH_SUFFIX) and path.is_file()
    return is_librispeech or _is_common_voice(path)


def _named_or_converted(audio: Path) -> Path:
    """People convert a corpus's audio, and leave its listing as it is."""
    for suffix in (audio.suffix, *_CONVERTED_SUFFIXES):
        if audio.with_suffix(suffix).is_file():
            return audio.with_suffix(suffix)
    return audio


def listed_recordings(path: Path, audio_dir: Path | None) -> list[Recording]:
    """The recordings of a listing, each with its text."""
    folder = path.parent
    if path.name.endswith(LIBRISPEECH_SUFFIX):
        texts = {f"{key}.flac": text for key, text in read_table(path).items()}
    else:
        texts = _common_voice_sentences(path)
        if (folder / "clips").is_dir():
            folder = folder / "clips"
    recordings = []
    for name, text in texts.items():
        audio = (audio_dir or folder) / name
        recordings.append(Recording(audio.stem, _named_or_converted(audio), text=text))
    return recordings


def _own_references(folder: Path) -> list[Path]:
    candidates = [folder / "text", *sorted(folder.glob("*.transcription")), *sorted(folder.glob("*.trn"))]
    return [path for path in candidates if path.is_file()]


def references_files(folder: Path) -> list[Path]:
    """The folder's own file; or Common Voice's, which lie beside `clips`; or LibriSpeech's, at any depth."""
    own = _own_references(folder)
    if own:
        return own[:1]
    tables_folder = folder.absolute().parent if folder.absolute().name == "clips" else folder
    tables = [path for path in tables_folder.glob("*.tsv") if path.stem != "invalidated" and _is_common_voice(path)]
    if tables:
        return sorted(tables)
    return sorted(path for path in folder.rglob(f"*{LIBRISPEECH_SUFFIX}") if not path.name.startswith("._"))


def folder_references(folder: Path) -> dict[str, str]:
    """The transcripts of a folder, by `as_key` of the id. Empty if it has none, or is no folder."""
    texts: dict[str, str] = {}
    if folder.is_dir():
        for path in references_files(folder):
            texts |= read_references(path)
    return texts


def references_in_folders(names: Iterable[str | Path]) -> dict[str, str]:
    """The transcripts of all the names that are folders."""
    texts: dict[str, str] = {}
    for name in names:
        texts |= folder_references(Path(name))
    return texts


def _is_corpus_folder(folder: Path) -> bool:
    return any(path.name == "wav.scp" or looks_like_audio(path) for path in folder.iterdir())


def is_reference(path: Path, corpus_folders: Iterable[Path]) -> bool:
    """Whether an existing file is where a corpus keeps its transcripts, under any of its names.

    That corpus is one in `corpus_folders`, or the one in the file's own folder.
    """
    names = (path, Path(os.path.realpath(path)))
    if any(is_listing(name) or name.suffix == ".transcription" for name in names):
        return True
    own_folders = [name.parent for name in names if _is_corpus_folder(name.parent)]
    identity = file_identity(path)
    for folder in {*corpus_folders, *own_folders}:
        references = [*_own_references(folder), *folder.glob(f"*{LIBRISPEECH_SUFFIX}")]
        if identity in map(file_identity, references):
            return True
    return False
