"""What a command may not replace. Each asks the `Guard` about all its targets before it does any work.

The guard only refuses. Letting a file pass destroys no text: `atomic_write` still keeps what it cannot prove melmend's.
"""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.audio.suffixes import looks_like_audio
from melmend.base.atomic import is_stream
from melmend.base.errors import ConfigError
from melmend.base.reads import file_identity, was_read

TEXT_SUFFIXES = {
    ".txt", ".text", ".lab", ".trn", ".transcription", ".srt", ".vtt", ".textgrid", ".ctm", ".stm", ".tsv", ".csv",
    ".json", ".md", ".mlf", ".phn", ".wrd", ".yaml", ".yml", ".scp",
}  # fmt: skip
_EXTENSION = re.compile(r"\.(?=\w*[A-Za-z])\w{1,12}")  # short, and not a number
_WINDOWS_DRIVE = re.compile(r"[A-Za-z]:/")
START_BYTES = 1 << 16
IsOwn = Callable[[Path], bool]


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(START_BYTES)


def starts_with(pattern: bytes) -> IsOwn:
    """A test of whether a file's first bytes match the regular expression."""
    return lambda path: re.match(pattern, start_of(path), re.DOTALL) is not None


def why_no_name_for_features(target: Path, recording: Recording) -> str | None:
    """Why a name that was taken for a target, because of where it stood, is unlikely to be one. None if it is fit."""
    if os.name != "nt" and _WINDOWS_DRIVE.match(str(target)):
        return "lies on a Windows drive"
    if looks_like_audio(target):
        return "is the name of a recording"
    if target.suffix.lower() in TEXT_SUFFIXES:
        return "is the name of a text"
    source_name = recording.path.stem if recording.path else recording.id
    if _EXTENSION.fullmatch(target.suffix) or _names_a_folder(target) or _is_named_after(target, source_name):
        return None
    if os.path.lexists(target):
        return None
    return "reads like words; a file's name needs an extension or a folder"


def _names_a_folder(target: Path) -> bool:
    """Words may have a slash between them too, so a name with a space needs a folder that exists."""
    if len(target.parts) <= 1:
        return False
    return " " not in str(target) or os.path.isdir(target.parent)  # noqa: PTH112, as it takes overlong names


def _is_named_after(target: Path, source_name: str) -> bool:
    if target.name == source_name:
        return True
    has_other_words = " " in str(target).replace(source_name, "")
    return not has_other_words and source_name in re.split(r"[-_.]", target.name)


class Guard:
    """Refuses a target that the command reads, that is a folder, or that is plainly somebody else's file.

    It knows every file in `base.reads`. `more_inputs` are any that reach the command in another way.
    """

    def __init__(self, more_inputs: Iterable[str | Path | None] = ()) -> None:
        self._more_inputs = {file_identity(path) for path in more_inputs if path}

    def why_not(self, path: Path, is_own: IsOwn, kind: str) -> str | None:
        """Why `path` may not be written, in words that follow "it". None if it may.

        `is_own` is asked about a file that exists and is not empty. `kind` names what such a file would have to be.
        """
        is_input = was_read(path) or file_identity(path) in self._more_inputs
        if is_input and not path.is_char_device():
            return "is an input"
        if is_stream(path):
            return None
        if not os.path.exists(path):  # noqa: PTH110, as it takes overlong names
            path = Path(os.path.realpath(path))  # `missing/../file` leads there once the folder has been made
        if os.path.isdir(path):  # noqa: PTH112
            return "is a folder"
        has_content = os.path.isfile(path) and path.stat().st_size > 0  # noqa: PTH113
        if has_content and not is_own(path):
            return f"is there already, and is not {kind}; remove it or choose another name"
        return None

    def refuse_unless_own(self, path: Path, is_own: IsOwn, kind: str) -> None:
        """Raises `ConfigError` with the reason that `why_not` gives."""
        reason = self.why_not(path, is_own, kind)
        if reason:
            raise ConfigError(f"will not overwrite {path}: it {reason}")
