"""The `melmend` command. Each subcommand is a module with a `run`, imported only when it is called."""

import gc
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TextIO

from melmend.base.errors import ConfigError, MelmendError, one_line
from melmend.base.memory import collect_garbage_rarely, keep_freed_memory
from melmend.base.reads import note_read, recording_reads
from melmend.cli.arguments import parse

STATUS_FAILED = 1
STATUS_WRONG_CALL = 2
STATUS_INTERRUPTED = 130  # as a shell reports SIGINT
STATUS_BROKEN_PIPE = 141  # and SIGPIPE
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
log = logging.getLogger("melmend")


def _set_encoding(stream: TextIO) -> None:
    """A file or a pipe gets the bytes that `-o` would write, whatever the locale. A terminal keeps its own encoding."""
    reconfigure = getattr(stream, "reconfigure", None)
    if reconfigure is None:
        return
    if stream.isatty():
        reconfigure(errors="backslashreplace")
    else:
        reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("melmend: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _note_named_files(options: Namespace) -> None:
    """Every flag that takes a path, other than `-o`, names something that the command reads."""
    for flag, given in vars(options).items():
        values = given if isinstance(given, list) else [given]
        for value in values:
            if isinstance(value, Path) and flag != "out":
                note_read(value)


def _run_subcommand(options: Namespace) -> int:
    subcommand = import_module(f"melmend.cli.{options.command}")
    with recording_reads():
        _note_named_files(options)
        return subcommand.run(options)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command with these arguments, or else the process's, and returns its exit status."""
    _set_encoding(sys.stdout)
    _set_encoding(sys.stderr)
    options = parse(arguments)
    if options.command != "train" and "numpy" not in sys.modules:
        # The matrices are small, and one thread gives the same bits with any number of workers.
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    with _logging_to_stderr():
        try:
            return _run_subcommand(options)
        except BrokenPipeError:
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, sys.stdout.fileno())  # or Python complains again as it exits
            return STATUS_BROKEN_PIPE
        except (MelmendError, OSError) as error:
            log.error("%s", one_line(error))
            return STATUS_WRONG_CALL if isinstance(error, ConfigError) else STATUS_FAILED
        except KeyboardInterrupt:
            log.error("interrupted")
            return STATUS_INTERRUPTED


def command() -> int:
    """`main` in a process of its own."""
    collect_garbage_rarely()
    keep_freed_memory()
    status = main()
    gc.freeze()  # spares the last collection, as the process is about to end
    return status
