"""From flags to configurations, jobs and progress, as the subcommands share them."""

import logging
import os
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError
from melmend.base.strict_yaml import parse_yaml
from melmend.batch.attempts import Job, Outcome
from melmend.batch.inputs import as_key, by_key, channels_apart, find_recordings, refuse_commands, with_warp_factors
from melmend.batch.workers import Workers
from melmend.cli.recognizer_flags import as_yaml, recognizer_assignments
from melmend.config.layers import ConfigSource, method_for
from melmend.config.registry import Registry
from melmend.config.resolved import Config, resolve
from melmend.recognition.permission import COMMAND_KEY, needs_permission

T = TypeVar("T")
log = logging.getLogger("melmend")
# The configuration's key for each flag. Their values are read as YAML.
_INPUT_FLAGS = {
    "raw_channels": "input.raw_channels",
    "channel": "input.channel",
    "track": "input.track",
    "raw_rate": "input.raw_rate_hz",
    "raw_encoding": "input.raw_encoding",
}


def load_registry(options: Namespace) -> Registry:
    """The installed plugins and those of `--plugin`. Each one that fails to load gets a warning."""
    registry = Registry(getattr(options, "plugin", ()))
    for failure in registry.failures:
        log.warning("%s", failure)
    return registry


def load_config(options: Namespace, registry: Registry, source: ConfigSource, extra: Sequence[str] = ()) -> Config:
    """A preset or a file, overridden by the `key=value` items of `extra`, then by the flags, and then by `--set`."""
    assignments = list(getattr(options, "set", ()))
    # Naming a recognizer drops the options so far. The flags come after that, or they would be lost without a word.
    early_count = 0
    for number, assignment in enumerate(assignments, 1):
        if _chooses_recognizer(assignment):
            early_count = number
    overrides = [*extra, *assignments[:early_count], *_flags_as_assignments(options), *assignments[early_count:]]
    config = resolve(source, overrides, registry)
    can_recognize = "recognizer_command" in options
    if can_recognize and not options.allow_commands and needs_permission(config.recognizer, overrides):
        command = getattr(config.recognizer, "command", "")
        raise ConfigError(f"the configuration would run `{command}`; give --allow-commands if you trust it")
    return config


def load_live_config(options: Namespace) -> Config:
    """Without `-c` it is `live`. Commands must be right, though, so under a grammar `auto` gives their result."""
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "live")
    changes_front_end = any(not assignment.lstrip().startswith("recognizer") for assignment in options.set)
    if options.config or changes_front_end or not config.recognizer.hears_whole_recordings():
        return config
    return load_config(options, registry, "auto")


def _chooses_recognizer(assignment: str) -> bool:
    """Whether a `--set` says which recognizer to use, and does not only change its options."""
    key, _, text = assignment.partition("=")
    key = key.strip()
    if key != "recognizer":
        return key == "recognizer.name"
    value = parse_yaml(text, f"--set {key}")
    return not isinstance(value, dict) or "name" in value


def _flags_as_assignments(options: Namespace) -> list[str]:
    """The flags that were given, as `key=value` with the value in YAML."""
    flags = vars(options)
    assignments = [f"{key}={flags[flag]}" for flag, key in _INPUT_FLAGS.items() if flags.get(flag)]
    if flags.get("recognizer_command") is not None:
        assignments.append(f"recognizer={method_for('program-recognizer')}")
        assignments.append(f"{COMMAND_KEY}={as_yaml(options.recognizer_command)}")
    return [*assignments, *recognizer_assignments(options)]


def workers_of(options: Namespace) -> Workers:
    """The workers that `-j` and `--scheduler` ask for."""
    return Workers(options.jobs, options.scheduler)


def find(
    inputs: Iterable[str | Path], options: Namespace, config: Config, registry: Registry, **more: Any
) -> list[Recording]:
    """The recordings in these files, folders and lists. `more` goes to `find_recordings`."""
    frames_per_s = 1000 / config.profile.shift_ms
    recordings = find_recordings(inputs, registry, audio_dir=options.audio_dir, frames_per_s=frames_per_s, **more)
    if not options.allow_commands:
        refuse_commands(recordings)
    if getattr(options, "scheduler", None):  # its workers started in other folders
        recordings = [_with_absolute_path(recording) for recording in recordings]
    recordings = with_warp_factors(recordings, config.input)
    if config.input.channel == "each":
        return channels_apart(recordings, config.input)
    return recordings


def _with_absolute_path(recording: Recording) -> Recording:
    if recording.path is None:
        return recording
    return replace(recording, path=recording.path.absolute())


@contextmanager
def named_inputs(
    options: Namespace, config: Config, registry: Registry, targets: Sequence[Path] = (), **more: Any
) -> Iterator[list[Recording]]:
    """The recordings of INPUT and -S. A pipe is copied to a file that lasts as long as the context.

    `more` goes to `find_recordings`.
    """
    if not options.inputs and not options.lists:
        raise ConfigError("name at least one INPUT")
    with ExitStack() as stack:
        inputs = []
        for name in options.inputs:
            if _is_pipe(name):
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="melmend-"))
                inputs.append(_copy_pipe(name, Path(scratch)))
            else:
                inputs.append(name)
        yield find(inputs, options, config, registry, lists=options.lists, targets=targets, **more)


def _is_pipe(name: str) -> bool:
    if name == "-":
        return True
    return os.path.exists(name) and Path(name).is_fifo()  # noqa: PTH110, as it takes overlong names


def _copy_pipe(name: str, folder: Path) -> Path:
    """Reads a pipe, or `-`, to its end. Returns the file in `folder` that holds it."""
    is_stdin = name == "-"
    copy = folder / ("stdin" if is_stdin else Path(name).name)
    pipe = sys.stdin.buffer if is_stdin else Path(name).open("rb")  # noqa: SIM115, as the next line closes it
    with pipe, copy.open("ab") as file:
        shutil.copyfileobj(pipe, file)
    return copy


def with_clean(recordings: Sequence[Recording], options: Namespace, config: Config, registry: Registry) -> list[Job]:
    """A job for each recording, with the one of the same id in `--clean` if that is given."""
    if options.clean is None:
        if config.needs_clean:
            raise ConfigError("an oracle needs the clean recordings: --clean DIR")
        return [Job(recording) for recording in recordings]
    if not options.clean.exists():
        raise ConfigError(f"{options.clean}: no such folder")
    cleans = by_key(find([options.clean], options, config, registry))
    jobs = []
    for recording in recordings:
        # A missing one fails only its own job, with an error that names this path.
        missing = Recording(recording.id, options.clean / f"{recording.id}.*")
        jobs.append(Job(recording, cleans.get(as_key(recording.id), missing)))
    return jobs


def with_progress(items: Iterable[T], total: int | None, label: str = "") -> Iterator[T]:
    """Yields the items, with a progress bar if stderr is a terminal and there are several."""
    if not sys.stderr.isatty() or total == 1:
        yield from items
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    with logging_redirect_tqdm([log]):
        yield from tqdm(items, total=total, desc=label, unit="file", leave=False)


class Tally(Generic[T]):
    """Reports warnings and failures as they come, and counts them."""

    def __init__(self) -> None:
        self.done = 0
        self.failed = 0

    def fail(self, message: str) -> None:
        log.warning("%s", message)
        self.failed += 1

    def successes(
        self, jobs: Sequence[Job], outcomes: Iterable[Outcome[T]], label: str = ""
    ) -> Iterator[tuple[Job, T]]:
        """Yields each job that worked with its result, and reports the others."""
        for outcome, job in zip(with_progress(outcomes, len(jobs), label), jobs, strict=True):
            for message in outcome.warnings:
                log.warning("%s", message)
            if outcome.value is None:
                self.fail(str(outcome.error))
            else:
                self.done += 1
                yield job, outcome.value

    def summarise(self, up_to_date: int, audio_s: float, elapsed_s: float) -> None:
        """Logs one line on a run that wrote a file for each recording."""
        message = "%d written, %d up to date, %d failed: %.1f min of audio in %.1f s"
        log.info(message, self.done, up_to_date, self.failed, audio_s / 60, elapsed_s)

    @property
    def status(self) -> int:
        """The command's exit status."""
        return 1 if self.failed else 0
