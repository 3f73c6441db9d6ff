"""Transcripts on disk: which files they may replace, and writing them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.base.atomic import save_text
from melmend.base.errors import ConfigError
from melmend.base.reads import corpus_folders
from melmend.base.receipts import has_receipt
from melmend.base.text import as_utf8
from melmend.batch.journal import Journal
from melmend.batch.references import is_reference
from melmend.batch.replacing import Guard, start_of
from melmend.transcripts.looks import is_ass, is_bare_document, looks_like_transcript

# The kinds of receipt. An alignment holds a person's wording, so its receipt does not let `decode` replace it.
RECOGNIZED = "recognized"
ALIGNED = "aligned"


class TranscriptFiles:
    """The files of one run. It raises `ConfigError` when it is made, if one of them may not be replaced.

    `out` is the one file, or else the folder of the `documents`, of which each source has one.
    `keeps_text` says that the command writes a user's own words, with their capitals and punctuation.
    """

    def __init__(self, out: Path, documents: Sequence[Path], recordings: Sequence[Recording], keeps_text: bool) -> None:
        self._recordings = recordings
        self._keeps_text = keeps_text
        self._journal = Journal(out) if documents else None
        self._must_stay_the_same: set[Path] = set()
        guard = Guard()
        for path in documents:
            guard.refuse_unless_own(path, self._may_be_own_document, "melmend's")
        if not documents:
            guard.refuse_unless_own(out, self._may_be_own_transcript, "a transcript of melmend's")

    def _has_receipt(self, path: Path) -> bool:
        return has_receipt(path, RECOGNIZED) or (self._keeps_text and has_receipt(path, ALIGNED))

    def _is_in_journal(self, path: Path) -> bool:
        return self._journal is not None and self._journal.wrote(path)

    def _may_be_own_document(self, path: Path) -> bool:
        """The user did not name this file, so less is enough to refuse it."""
        return self._has_receipt(path) or self._is_in_journal(path) or is_bare_document(start_of(path))

    def _may_be_own_transcript(self, path: Path) -> bool:
        if self._has_receipt(path):
            return True
        if is_reference(path, corpus_folders()):
            raise ConfigError(f"will not overwrite {path}: it holds a corpus's transcripts; choose another name")
        if is_ass(path):  # only the new bytes can tell whether this is a rerun
            self._must_stay_the_same.add(path.resolve())
            return True
        return looks_like_transcript(path, self._recordings, self._keeps_text)

    def save(self, pieces: Iterable[str], path: Path) -> None:
        """Writes the pieces of text, joined, as one of the run's files."""
        text = "".join(pieces)
        if path.resolve() in self._must_stay_the_same and path.resolve().read_bytes() != as_utf8(text):
            raise ConfigError(f"will not overwrite {path}: it holds other subtitles; remove it or choose another name")
        kind = ALIGNED if self._keeps_text else RECOGNIZED
        save_text(path, text, kind=kind, is_own=self._is_in_journal(path))
        # Receipts stay behind when a folder goes to another machine, where this file would be refused for its looks.
        if self._journal and path.is_file() and not is_bare_document(start_of(path)):
            self._journal.add_file(path)
