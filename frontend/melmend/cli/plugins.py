"""`melmend plugins`: listing the methods and profiles, or describing one."""

import inspect
import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

from melmend.base.errors import ConfigError, did_you_mean
from melmend.cli.common import load_registry
from melmend.config.registry import Entry, ProfileEntry

_SETTING_COLUMNS = 30


def _option_lines(options: dict[str, dict]) -> Iterator[str]:
    for name, option in options.items():
        default = json.dumps(option["default"]) if "default" in option else "(required)"
        setting = f"{name}: {default}"
        choices = " | ".join(map(str, option.get("enum", ())))
        notes = ". ".join(note for note in (choices, option.get("description")) if note)
        yield f"  {setting:<{_SETTING_COLUMNS}}  {notes}".rstrip()


def _nested_options(option: dict[str, Any], schema: dict[str, Any]) -> dict[str, dict] | None:
    """The options inside one that is a section of its own. None for an ordinary option."""
    if "$ref" not in option:
        return None
    name = option["$ref"].rpartition("/")[2]
    return schema["$defs"][name].get("properties")


def _method_description(entry: Entry) -> str:
    method = entry.method
    lines = [f"{method.name} ({method.kind}, from {entry.package})", inspect.cleandoc(method.__doc__ or "")]
    if method.paper:
        lines.append(f"Paper: {method.paper}")

    schema = method.model_json_schema()
    options = schema.get("properties", {})
    training_options = _nested_options(options.get("training", {}), schema)
    if training_options is not None:
        del options["training"]
    lines.append("Options:" if options else "No options.")
    lines += _option_lines(options)
    if training_options:
        lines.append("Under `training`, for `melmend train`:")
        lines += _option_lines(training_options)
    return "\n".join(lines)


def _profile_description(entry: ProfileEntry) -> str:
    options = entry.family.model_json_schema()["properties"]
    for name, value in entry.keys.items():
        options[name]["default"] = value
    lines = [f"{entry.name} (profile, from {entry.package})", inspect.cleandoc(entry.family.__doc__ or "")]
    return "\n".join([*lines, "Options:", *_option_lines(options)])


def _print_table(methods: Sequence[Entry], profiles: Sequence[ProfileEntry]) -> None:
    rows = [(entry.method.kind, entry.method.name, entry.package, entry.summary) for entry in methods]
    rows += [("profile", entry.name, entry.package, entry.summary) for entry in profiles]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        print("  ".join(cells).rstrip())


def run(options: Namespace) -> int:
    registry = load_registry(options)
    methods = registry.entries()
    profiles = registry.profiles()
    if options.name is None:
        _print_table(methods, profiles)
        return 0
    descriptions = [_method_description(entry) for entry in methods if entry.method.name == options.name]
    descriptions += [_profile_description(entry) for entry in profiles if entry.name == options.name]
    if not descriptions:
        names = {entry.method.name for entry in methods} | {entry.name for entry in profiles}
        raise ConfigError(f"unknown method or profile '{options.name}'; {did_you_mean(options.name, names)}")
    print("\n\n".join(descriptions))
    return 0
