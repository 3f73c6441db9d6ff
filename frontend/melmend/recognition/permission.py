"""A configuration may come from anybody, so it runs no program without the user's word."""

from collections.abc import Iterable

from melmend.contract.recognizer import Recognizer

COMMAND_KEY = "recognizer.command"


def needs_permission(recognizer: Recognizer, overrides: Iterable[str]) -> bool:
    """Whether the recognizer runs a command that the user has not given in these `key=value` overrides."""
    keys = [override.partition("=")[0].strip() for override in overrides]
    return type(recognizer).runs_command and COMMAND_KEY not in keys
