"""From what the user names to a list of recordings, each with an id of its own."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend.audio.recording import Recording
from melmend.audio.suffixes import looks_like_audio
from melmend.base.errors import ConfigError, InputError
from melmend.base.reads import note_corpus_folder, note_read
from melmend.base.receipts import has_receipt
from melmend.base.text import read_table
from melmend.base.warp_table import read_warp_factors
from melmend.batch.ids import as_key, with_unique_ids
from melmend.batch.journal import Journal
from melmend.batch.references import is_listing, listed_recordings
from melmend.config.layers import method_for
from melmend.config.registry import Registry
from melmend.contract.formats import CorpusReader

# Hidden files, transcripts, numbered copies and licences: leaving them out is not worth a warning.
_PAPERWORK = re.compile(r"\..*|text|.*\.(transcription|trn|tsv|trans\.txt|~\d+~)|(?i:licen[cs]e|readme|credits).*")
_MACOS_METADATA_PREFIX = "._"
log = logging.getLogger("melmend")


def _refuse_unreadable(error: OSError) -> None:
    raise ConfigError(f"{error.filename}: {error.strerror}")


def _files_under(folder: Path) -> Iterator[Path]:
    """In order, outside hidden folders. Links are followed, but never in a circle."""
    visited = set()
    for root, subfolders, names in os.walk(folder, onerror=_refuse_unreadable, followlinks=True):
        real_root = Path(root).resolve()
        visited.add(real_root)
        visible = [name for name in subfolders if not name.startswith(".")]
        subfolders[:] = sorted(name for name in visible if (real_root / name).resolve() not in visited)
        for name in sorted(names):
            if not name.startswith(_MACOS_METADATA_PREFIX):
                yield Path(root, name)


def _without_earlier_output(recordings: list[Recording], output_folder: Path) -> list[Recording]:
    """A user's own recordings in that folder stay, so that none is left out in silence."""
    output_folder = output_folder.resolve()
    journal = Journal(output_folder)

    def is_output(path: Path) -> bool:
        if not path.is_relative_to(output_folder):
            return False
        return journal.name_of(path) in journal.entries or has_receipt(path)

    return [recording for recording in recordings if not (recording.path and is_output(recording.path.resolve()))]


def _folder_recordings(folder: Path, skipped_folder: Path | None) -> list[Recording]:
    recordings = []
    left_out: Counter[str] = Counter()
    for path in _files_under(folder):
        if looks_like_audio(path):
            recordings.append(Recording(path.stem, path))
        elif not _PAPERWORK.fullmatch(path.name):
            kind = f"*{path.suffix.lower()}" if path.suffix else "with no extension"
            left_out[kind] += 1
    if left_out:
        kinds = ", ".join(f"{count} {kind}" for kind, count in left_out.most_common())
        log.warning("%s: left out, as not known to be audio: %s; name such a file to have it tried", folder, kinds)
    if skipped_folder and folder.resolve() in skipped_folder.resolve().parents:
        return _without_earlier_output(recordings, skipped_folder)
    return recordings


def _corpus_readers(registry: Registry) -> list[CorpusReader]:
    methods = [entry.method() for entry in registry.entries("corpus-reader")]
    return [method for method in methods if isinstance(method, CorpusReader)]


def _note_reads(named: Path, recordings: Iterable[Recording]) -> None:
    audio_files = {recording.path for recording in recordings if recording.path}
    for path in (named, *audio_files):
        note_read(path)
        note_corpus_folder(path.parent)
    if os.path.isdir(named):  # noqa: PTH112, as it takes overlong names
        note_corpus_folder(named)


def find_recordings(
    inputs: Iterable[str | Path],
    registry: Registry,
    *,
    lists: Sequence[str] = (),
    audio_dir: Path | None = None,
    frames_per_s: float = 100.0,
    targets: Sequence[Path] = (),
    skipped_folder: Path | None = None,
) -> list[Recording]:
    """Returns the recordings that files, folders and lists stand for, and records their files as read.

    `lists` are read as lists whatever their names. `targets`, if there are any, has one for each of the `inputs`.
    If `skipped_folder` lies inside an input folder, the audio that melmend wrote there is no input.
    """
    readers = _corpus_readers(registry)
    list_reader = next((reader for reader in readers if reader.name == method_for("list-reader")), None)

    def recordings_of(name: str | Path, default_reader: CorpusReader | None) -> list[Recording]:
        path = Path(name)
        if is_listing(path):
            return listed_recordings(path, audio_dir)
        reader = next((reader for reader in readers if reader.accepts(path)), default_reader)
        if reader:
            return reader.read(path, audio_dir, frames_per_s)
        if path.is_dir():
            return _folder_recordings(path, skipped_folder)
        return [Recording.from_name(str(name))]

    names: list[tuple[str | Path, CorpusReader | None]] = [(name, None) for name in inputs]
    names += [(name, list_reader) for name in lists]
    recordings: list[Recording] = []
    for (name, default_reader), target in zip_longest(names, targets):
        found = recordings_of(name, default_reader)
        if not found:
            raise ConfigError(f"{Path(name)}: there is no audio in it")
        _note_reads(Path(name), found)
        if target:
            found = [replace(recording, target=recording.target or target) for recording in found]
        recordings += found
    without_repeats = list(dict.fromkeys(recordings))
    return with_unique_ids(without_repeats)


def by_key(recordings: Iterable[Recording]) -> dict[str, Recording]:
    return {as_key(recording.id): recording for recording in recordings}


def with_warp_factors(recordings: list[Recording], options: InputOptions) -> list[Recording]:
    """The factors of `input.warp_table`, if one is named, take the place of any that a data directory gave."""
    if options.warp_table is None:
        return recordings
    speakers = read_table(options.speaker_table) if options.speaker_table else {}
    factors = read_warp_factors(options.warp_table, [recording.id for recording in recordings], speakers)
    return [replace(recording, warp_factor=factors.get(recording.id)) for recording in recordings]


def _channel_count(recording: Recording, options: InputOptions) -> int:
    """A file that cannot be opened counts as mono, so that it stays in the run and fails in its turn."""
    first_channel = replace(recording, channel=1)  # as a part of the file, its conversion is kept for the others
    try:
        with open_audio(first_channel, options) as audio:
            return audio.channels
    except InputError:
        return 1


def _one_channel(recording: Recording, number: int) -> Recording:
    target = recording.target
    if target:
        target = target.with_stem(f"{target.stem}-{number}")
    source_id = recording.source_id or recording.id
    return replace(recording, id=f"{recording.id}-{number}", channel=number, source_id=source_id, target=target)


def channels_apart(recordings: Iterable[Recording], options: InputOptions) -> list[Recording]:
    """Returns each channel as a recording of its own, with the id `<id>-<number>`."""
    apart = []
    for recording in recordings:
        count = _channel_count(recording, options)
        if count > 1 and not recording.channel:
            apart += [_one_channel(recording, number) for number in range(1, count + 1)]
        else:
            apart.append(recording)
    return with_unique_ids(apart)


def refuse_commands(recordings: Iterable[Recording]) -> None:
    """Raises `ConfigError` if a recording is the output of a shell command."""
    for recording in recordings:
        if recording.command:
            command = recording.command.strip()
            raise ConfigError(f"'{recording.id}' is the output of `{command}`; --allow-commands lets it run")
