"""The flags that set a recognizer's options. They are data beside the presets, since the core knows no engine."""

import json
import tomllib
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

_REPEATED_KINDS = ("texts", "pairs", "settings")


@cache
def _flags() -> dict[str, dict[str, Any]]:
    presets_folder = Path(import_module("melmend_presets").__path__[0])
    return tomllib.loads((presets_folder / "roles" / "flags.toml").read_text("utf-8"))


def add_recognizer_flags(parser: ArgumentParser, like: str = "") -> None:
    """Adds those of the parser's own subcommand, or of the one that it is `like`."""
    subcommand = like or parser.prog.split()[-1]
    group = parser.add_argument_group("recognizer")
    for name, flag in _flags().items():
        if subcommand not in flag.get("commands", [subcommand]):
            continue
        if flag.get("kind") == "switch":
            group.add_argument(f"--{name}", action=BooleanOptionalAction, help=flag["help"])
        else:
            action = "append" if flag.get("kind") in _REPEATED_KINDS else "store"
            group.add_argument(f"--{name}", action=action, metavar=flag["metavar"], help=flag["help"])


def as_yaml(value: Any) -> str:
    """Quoted, so that a word such as `on` stays text."""
    return json.dumps(value, ensure_ascii=False)


def _assignments(key: str, kind: str, value: Any) -> Iterator[str]:
    if kind == "settings":
        yield from (f"{key}.{setting}" for setting in value)
    elif kind == "pairs":
        parts = [entry.partition("=") for entry in value]
        pairs = {name: text for name, _, text in parts}
        yield f"{key}={as_yaml(pairs)}"
    elif kind == "yaml":
        yield f"{key}={value}"
    else:
        yield f"{key}={as_yaml(value)}"


def recognizer_assignments(options: Namespace) -> Iterator[str]:
    """The flags that were given, as `key=value` with the value in YAML."""
    for name, flag in _flags().items():
        value = getattr(options, name.replace("-", "_"), None)
        if value not in (None, ""):
            yield from _assignments(f"recognizer.{flag['option']}", flag.get("kind", "text"), value)
