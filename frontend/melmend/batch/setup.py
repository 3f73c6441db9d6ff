"""A configuration in the form in which it travels to workers, and the files that it depends on."""

import hashlib
import json
import os
import shlex
import shutil
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from melmend import __version__
from melmend.audio.recording import Recording
from melmend.base.memory import keep_freed_memory
from melmend.base.reads import note_read
from melmend.batch.sources import source_files
from melmend.config.registry import Registry
from melmend.config.resolved import TYPICAL_RATE_HZ, Config, resolve
from melmend.contract.recognizer import Recognizer
from melmend.contract.trainable import Trainable

DIGEST_DIGITS = 24


def digest(*parts: object) -> str:
    """A short hash of the parts' `repr`."""
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:DIGEST_DIGITS]


def file_stamp(path: Path | None) -> tuple[object, ...]:
    """A value that changes when the file does."""
    if path is None:
        return ()
    try:
        status = path.stat()
    except OSError:
        return (str(path),)
    return str(path.absolute()), status.st_size, status.st_mtime_ns


def source_stamp(recording: Recording | None) -> tuple[object, ...]:
    """A value that changes when the recording's audio does."""
    if recording is None:
        return ()
    return (
        file_stamp(recording.path),
        recording.command,
        recording.start_s,
        recording.end_s,
        recording.channel,
        recording.offset,
        recording.samples,
    )


def _paths_in(option: object) -> Iterator[Path]:
    """The paths in a method's options, at any depth."""
    if isinstance(option, Path):
        yield option
    elif isinstance(option, BaseModel):
        for name in type(option).model_fields:
            yield from _paths_in(getattr(option, name))
    elif isinstance(option, list | tuple):
        for item in option:
            yield from _paths_in(item)
    elif isinstance(option, dict):
        for value in option.values():
            # Options that are passed on to another program have no types, so any of them may name a file.
            names_a_file = isinstance(value, str) and os.path.isfile(value)  # noqa: PTH113, as it takes overlong names
            yield from _paths_in(Path(value) if names_a_file else value)


def _files_of_command(recognizer: Recognizer) -> list[Path]:
    """The program that a recognizer runs, and the arguments that are files, such as a script or a model."""
    if not recognizer.runs_command:
        return []
    try:
        program, *arguments = shlex.split(getattr(recognizer, "command", ""))
    except ValueError:  # the recognizer's own check says what is wrong
        return []
    names = [shutil.which(program) or program, *arguments]
    return [Path(name) for name in names if os.path.isfile(name)]  # noqa: PTH113, as it takes overlong names


def note_files_of(*methods: BaseModel) -> None:
    """Records the files that the methods' options name as read, as a library may open them unseen."""
    for path in _paths_in(methods):
        note_read(path)


@dataclass(frozen=True)
class Setup:
    settings: str  # JSON
    plugins: tuple[Path, ...]
    fingerprint: str  # changes with anything that could change a result

    @classmethod
    def of(cls, config: Config, plugins: tuple[Path, ...]) -> "Setup":
        """It also records the files that the configuration depends on as read, so call it before asking a `Guard`."""
        methods = (*config.stages(), config.recognizer, config.output)
        profile = config.profile.at_rate(TYPICAL_RATE_HZ)
        models = [stage.model_path(profile) for stage in config.stages() if isinstance(stage, Trainable)]
        sources = sorted({path for method in (*methods, config.profile) for path in source_files(type(method))})
        code_and_models = (*models, *sources, *plugins)
        note_files_of(*methods)
        for path in code_and_models:
            note_read(path)

        settings = json.dumps(config.settings())
        recognizer_files = [value for value in vars(config.recognizer).values() if isinstance(value, Path)]
        recognizer_files += _files_of_command(config.recognizer)
        stamps = [file_stamp(path) for path in recognizer_files]
        checksums = [zlib.crc32(path.read_bytes()) for path in code_and_models]
        fingerprint = digest(__version__, settings, *stamps, *checksums)

        setup = cls(settings, tuple(path.absolute() for path in plugins), fingerprint)
        _configs[setup] = config
        return setup

    @property
    def config(self) -> Config:
        """The configuration, which each process resolves once."""
        if self not in _configs:
            keep_freed_memory()
            _configs[self] = resolve(json.loads(self.settings), (), Registry(self.plugins))
        return _configs[self]


_configs: dict[Setup, Config] = {}
