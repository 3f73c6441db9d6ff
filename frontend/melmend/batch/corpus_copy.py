"""A folder that gets a changed copy of each recording, with the transcripts, so that it is a corpus too."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError, InputError
from melmend.base.reads import file_identity, was_read
from melmend.base.receipts import has_receipt
from melmend.base.text import as_utf8
from melmend.batch.extraction import path_for_id
from melmend.batch.ids import as_key
from melmend.batch.journal import Journal
from melmend.batch.references import references_in_folders
from melmend.batch.replacing import Guard

AUDIO_SUFFIX = ".wav"
TRANSCRIPTS_NAME = "text"


def audio_target(folder: Path, recording: Recording) -> Path:
    """Where the recording's copy goes. It raises `InputError` if its id would lead outside the folder."""
    target = path_for_id(folder, recording.id, AUDIO_SUFFIX)
    if target is None:
        raise InputError(f"the id '{recording.id}' would lead outside the output folder")
    return target


class CorpusCopy:
    """Checks every target when it is made, and raises `ConfigError` if one may not be replaced.

    `inputs` are the names that the user gave, whose folders may hold transcripts. `command` is named in errors, and is
    the kind of receipt that counts as proof. `other_audio`, such as noise, is read but not copied.
    Write each copy with `journal.save`, or list it with `journal.add_file`, and then call `finish`.
    """

    def __init__(
        self,
        folder: Path,
        recordings: Sequence[Recording],
        inputs: Sequence[str | Path],
        command: str,
        other_audio: Sequence[Recording] = (),
    ) -> None:
        self._transcripts_path = folder / TRANSCRIPTS_NAME
        self.journal = Journal(folder)

        possible_targets = [path_for_id(folder, recording.id, AUDIO_SUFFIX) for recording in recordings]
        targets = [target for target in possible_targets if target]
        if _is_input_folder(folder, [*recordings, *other_audio], inputs) or any(map(was_read, targets)):
            raise ConfigError(f"{folder}: holds the inputs; choose another folder for the output")

        self._references = references_in_folders(inputs)
        if self._references or any(recording.text for recording in recordings):
            targets.append(self._transcripts_path)

        def is_own(path: Path) -> bool:
            # A run may be killed after a worker has written a file, and before the journal lists it.
            return self.journal.wrote(path) or has_receipt(path, command)

        guard = Guard()
        for target in targets:
            guard.refuse_unless_own(target, is_own, f"one that `melmend {command}` wrote")

    def finish(self, copied: Iterable[Recording]) -> None:
        """Writes the transcripts of the copied recordings, as `<id> <words>` lines, and tidies the journal."""
        own_texts = {as_key(recording.id): recording.text for recording in copied}
        lines = []
        for key, own_text in own_texts.items():
            text = own_text or self._references.get(key)
            if text is not None:
                lines.append(f"{key} {text}\n")
        if lines:
            self.journal.save(self._transcripts_path, as_utf8("".join(lines)))
        if own_texts:
            self.journal.tidy()


def _is_input_folder(folder: Path, recordings: Iterable[Recording], inputs: Iterable[str | Path]) -> bool:
    audio_folders = {recording.path.resolve().parent for recording in recordings if recording.path}
    return file_identity(folder) in map(file_identity, [*audio_folders, *inputs])
