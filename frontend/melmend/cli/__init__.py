"""The `melmend` command. Each subcommand is a module with a `run`, imported only when it is called."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from melmend.base.errors import ConfigError, MelmendError, one_line
from melmend.base.memory import collect_garbage_rarely, keep_freed_memory
from melmend.cli.arguments import parse

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(arguments)
    if options.command != "train" and "numpy" not in sys.modules:
        # The matrices are small, and one thread gives the same bits with any number of workers.
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    log, handler = logging.getLogger("melmend"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("melmend: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        return import_module(f"melmend.cli.{options.command}").run(options)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return 141
    except (MelmendError, OSError) as error:
        log.error("%s", one_line(error))
        return 2 if isinstance(error, ConfigError) else 1
    except KeyboardInterrupt:
        log.error("interrupted")
        return 130
    finally:
        log.removeHandler(handler)


def command() -> int:
    """`main` in a process of its own."""
    collect_garbage_rarely()
    keep_freed_memory()
    status = main()
    gc.freeze()  # spares the last collection, as the process is about to end
    return status
