"""The errors that a user is meant to read."""

import os
import traceback
from collections.abc import Iterable
from pathlib import Path

_LEAST_SIMILARITY = 0.5  # of a name that is worth suggesting, from 0 to 1
_LIBRARIES = {"numpy", "scipy", "pydantic", "pluggy", "importlib", "torch"}


class MelmendError(Exception):
    """The base class of melmend's errors. Its message names the cause, and is fit to show to a user."""


class ConfigError(MelmendError):
    """The call or the configuration is wrong, so no input can succeed."""


class InputError(MelmendError):
    """One input cannot be used."""


class PluginError(MelmendError):
    """A plugin broke its contract."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Returns a clause to end an error about the unknown name `word`.

    It suggests the nearest of the `known` names, or lists them all if none is near.
    """
    import difflib

    names = sorted(known)
    if not names:
        return "there are none to choose from"
    in_their_case = word.upper() if "".join(names).isupper() else word.lower()
    nearest = difflib.get_close_matches(in_their_case, names, n=1, cutoff=_LEAST_SIMILARITY)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}"


def one_line(error: BaseException) -> str:
    """The cause of any exception, fit to follow a file name."""
    if isinstance(error, MelmendError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(f"{type(error).__name__}: {error}".split())


def _is_plugin_code(filename: str) -> bool:
    """Whether the source file is neither the core's, a library's nor Python's own."""
    path = Path(filename)
    is_generated = filename.startswith("<")
    is_core = path.is_relative_to(Path(__file__).parents[1])
    is_standard = path.is_relative_to(Path(os.__file__).parent) and "site-packages" not in path.parts
    is_library = not _LIBRARIES.isdisjoint(path.parts)
    return not (is_generated or is_core or is_standard or is_library)


def where_raised(error: BaseException) -> str:
    """The last line of a plugin on the way to the error, as ` (file, line N)`. Empty if there is none."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if _is_plugin_code(frame.filename):
            return f" ({Path(frame.filename).name}, line {frame.lineno})"
    return ""
