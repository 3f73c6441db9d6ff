"""From flags to configurations, jobs and progress, as the subcommands share them."""

import json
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
from melmend.batch.attempts import Job, Outcome
from melmend.batch.inputs import as_key, by_key, channels_apart, find_recordings, refuse_commands
from melmend.batch.workers import Workers
from melmend.config.layers import ConfigSource
from melmend.config.registry import Registry
from melmend.config.resolved import Config, resolve

T = TypeVar("T")
log = logging.getLogger("melmend")
_VALUE_FLAGS = {
    "keyword_threshold": "recognizer.keyword_threshold",
    "reject_threshold": "recognizer.reject_threshold",
    "raw_channels": "input.raw_channels",
    "channel": "input.channel",
    "track": "input.track",
    "raw_rate": "input.raw_rate_hz",
    "raw_encoding": "input.raw_encoding",
}
_TEXT_FLAGS = {
    "hmm": "recognizer.hmm",
    "lm": "recognizer.lm",
    "dict": "recognizer.dictionary",
    "language": "recognizer.language",
    "jsgf": "recognizer.jsgf",
    "commands": "recognizer.commands",
    "mllr": "recognizer.mllr",
    "keyword": "recognizer.keywords",
}


def load_registry(options: Namespace) -> Registry:
    registry = Registry(getattr(options, "plugin", ()))
    for failure in registry.failures:
        log.warning("%s", failure)
    return registry


def load_config(options: Namespace, registry: Registry, source: ConfigSource, extra: Sequence[str] = ()) -> Config:
    flags = vars(options)
    overrides = [f"{key}={flags[flag]}" for flag, key in _VALUE_FLAGS.items() if flags.get(flag)]
    overrides += [
        f"{key}={json.dumps(flags[flag], ensure_ascii=False)}" for flag, key in _TEXT_FLAGS.items() if flags.get(flag)
    ]
    if flags.get("reject") is not None:
        overrides.append(f"recognizer.reject={flags['reject']}")
    if own := dict(entry.partition("=")[::2] for entry in flags.get("pronounce") or ()):
        overrides.append(f"recognizer.pronunciations={json.dumps(own, ensure_ascii=False)}")
    overrides += [f"recognizer.options.{option}" for option in flags.get("decoder", ())]
    return resolve(source, [*extra, *overrides, *flags.get("set", ())], registry)


def workers_of(options: Namespace) -> Workers:
    return Workers(options.jobs, options.scheduler)


def find(
    inputs: Iterable[str | Path], options: Namespace, config: Config, registry: Registry, **more: Any
) -> list[Recording]:
    frames_per_s = 1000 / config.profile.shift_ms
    recordings = find_recordings(inputs, registry, audio_dir=options.audio_dir, frames_per_s=frames_per_s, **more)
    if not options.allow_commands:
        refuse_commands(recordings)
    if getattr(options, "scheduler", None):  # its workers started in other folders
        recordings = [replace(recording, path=recording.path and recording.path.absolute()) for recording in recordings]
    return channels_apart(recordings, config.input) if config.input.channel == "each" else recordings


@contextmanager
def named_inputs(
    options: Namespace, config: Config, registry: Registry, targets: Sequence[Path] = ()
) -> Iterator[list[Recording]]:
    """The recordings of INPUT and -S. A pipe is copied to a file that lasts as long as the context."""
    if not options.inputs and not options.lists:
        raise ConfigError("name at least one INPUT")
    with ExitStack() as stack:
        inputs = []
        for name in options.inputs:
            if name == "-" or (os.path.exists(name) and Path(name).is_fifo()):  # noqa: PTH110, as it takes overlong names
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="melmend-"))
                copy = Path(scratch, "stdin" if name == "-" else Path(name).name)
                with copy.open("ab") as file, sys.stdin.buffer if name == "-" else Path(name).open("rb") as pipe:
                    shutil.copyfileobj(pipe, file)
                name = copy
            inputs.append(name)
        yield find(inputs, options, config, registry, lists=options.lists, targets=targets)


def with_clean(recordings: Sequence[Recording], options: Namespace, config: Config, registry: Registry) -> list[Job]:
    """Pair by id. A recording whose clean one is missing gets a path that names it when its turn comes."""
    if options.clean is None:
        if config.needs_clean:
            raise ConfigError("an oracle needs the clean recordings: --clean DIR")
        return [Job(recording) for recording in recordings]
    if not options.clean.exists():
        raise ConfigError(f"{options.clean}: no such folder")
    cleans = by_key(find([options.clean], options, config, registry))
    return [Job(r, cleans.get(as_key(r.id), Recording(r.id, options.clean / f"{r.id}.*"))) for r in recordings]


def with_progress(items: Iterable[T], total: int | None, label: str = "") -> Iterator[T]:
    """A bar on a terminal, and nothing elsewhere."""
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
        self.done = self.failed = 0

    def fail(self, message: str) -> None:
        log.warning("%s", message)
        self.failed += 1

    def successes(
        self, jobs: Sequence[Job], outcomes: Iterable[Outcome[T]], label: str = ""
    ) -> Iterator[tuple[Job, T]]:
        for outcome, job in zip(with_progress(outcomes, len(jobs), label), jobs, strict=True):
            for message in outcome.warnings:
                log.warning("%s", message)
            if outcome.value is None:
                self.fail(str(outcome.error))
            else:
                self.done += 1
                yield job, outcome.value

    @property
    def status(self) -> int:
        return 1 if self.failed else 0
