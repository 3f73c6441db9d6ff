import inspect
import json
from argparse import Namespace
from collections.abc import Iterator

from melmend.base.errors import ConfigError, did_you_mean
from melmend.cli.common import load_registry
from melmend.config.registry import Entry


def _option_lines(options: dict[str, dict]) -> Iterator[str]:
    for name, option in options.items():
        default = json.dumps(option["default"]) if "default" in option else "(required)"
        notes = filter(None, [" | ".join(map(str, option.get("enum", ()))), option.get("description")])
        yield f"  {f'{name}: {default}':<30}  {'. '.join(notes)}".rstrip()


def _described(entry: Entry) -> str:
    method = entry.method
    lines = [f"{method.name} ({method.kind}, from {entry.package})", inspect.cleandoc(method.__doc__ or "")]
    lines += [f"Paper: {method.paper}"] if method.paper else []
    schema = method.model_json_schema()
    options = schema.get("properties", {})
    training = options.pop("training") if "$ref" in options.get("training", {}) else None
    lines += ["Options:" if options else "No options.", *_option_lines(options)]
    if training:
        own = schema["$defs"][training["$ref"].rpartition("/")[2]]["properties"]
        lines += ["Under `training`, for `melmend train`:", *_option_lines(own)]
    return "\n".join(lines)


def run(options: Namespace) -> int:
    entries = load_registry(options).entries()
    if options.name is None:
        rows = [(entry.method.kind, entry.method.name, entry.package) for entry in entries]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row, entry in zip(rows, entries, strict=True):
            print(*map(str.ljust, row, widths), entry.summary, sep="  ")
    elif matches := [entry for entry in entries if entry.method.name == options.name]:
        print(*map(_described, matches), sep="\n\n")
    else:
        raise ConfigError(
            f"unknown method '{options.name}'; {did_you_mean(options.name, {e.method.name for e in entries})}"
        )
    return 0
