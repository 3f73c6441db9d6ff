"""The errors that a user is meant to read."""

import os
import traceback
from collections.abc import Iterable
from pathlib import Path


class MelmendError(Exception):
    """The root of every error that names its own cause."""


class ConfigError(MelmendError):
    """The call or the configuration is wrong, so no input can succeed."""


class InputError(MelmendError):
    """One input cannot be used."""


class PluginError(MelmendError):
    """A plugin broke its contract."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A clause that ends an error about an unknown name."""
    import difflib

    names = sorted(known)
    if nearest := difflib.get_close_matches(word.upper() if "".join(names).isupper() else word.lower(), names, 1, 0.5):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none to choose from"


def one_line(error: BaseException) -> str:
    """The cause of any exception, fit to follow a file name."""
    if isinstance(error, MelmendError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(f"{type(error).__name__}: {error}".split())


def where_raised(error: BaseException) -> str:
    """The last line on the way to a plugin's error that is neither the core's, a library's nor Python's own."""
    foreign = (str(Path(__file__).parents[1]) + os.sep, "<")
    libraries = {"numpy", "scipy", "pydantic", "pluggy", "importlib", "torch"}
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        is_standard = path.is_relative_to(Path(os.__file__).parent) and "site-packages" not in path.parts
        if not (frame.filename.startswith(foreign) or is_standard or libraries & set(path.parts)):
            return f" ({path.name}, line {frame.lineno})"
    return ""
