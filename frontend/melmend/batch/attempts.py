"""One item of work, and what came of trying it."""

import errno
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError, MelmendError, one_line

T = TypeVar("T")
log = logging.getLogger("melmend")


class DiskFullError(MelmendError):
    """No later output could be written either."""


@dataclass(frozen=True)
class Job:
    """One recording, with its clean partner if the run has any."""

    recording: Recording
    clean: Recording | None = None


Task = Callable[[Job], T]


@dataclass
class Outcome(Generic[T]):
    """A job's value, or else its error, and the warnings that it gave."""

    value: T | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


@contextmanager
def _warnings_into(messages: list[str]) -> Iterator[None]:
    """Collects what this thread logs, so that the parent can print it in the jobs' order."""
    thread = threading.get_ident()

    def divert(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        messages.append(record.getMessage())
        return False

    log.addFilter(divert)
    try:
        yield
    finally:
        log.removeFilter(divert)


def attempt(task: Task[T], job: Job) -> Outcome[T]:
    """Runs the task on one job. It raises only the errors that every other job would meet too."""
    outcome: Outcome[T] = Outcome()
    try:
        with _warnings_into(outcome.warnings):
            outcome.value = task(job)
    except (ConfigError, DiskFullError):
        raise
    except MelmendError as error:
        outcome.error = str(error)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFullError(f"{one_line(error)}; make room and run again with --resume") from None
        outcome.error = f"{job.recording.origin}: {one_line(error)}"
    return outcome


def died_on(job: Job) -> Outcome:
    """The outcome of a job that killed its worker."""
    return Outcome(error=f"{job.recording.origin}: the worker died on it")
