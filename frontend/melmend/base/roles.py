"""The tables beside the presets that say what stands in by default. The core itself names no plugin."""

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from melmend.base.strict_yaml import parse_yaml
from melmend.base.text import read_text


@cache
def role_table(name: str) -> Any:
    """The content of `roles/<name>.yaml`."""
    path = Path(import_module("melmend_presets").__path__[0], "roles", f"{name}.yaml")
    return parse_yaml(read_text(path), str(path))
