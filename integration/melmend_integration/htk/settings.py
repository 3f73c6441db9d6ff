"""The syntax of HTK's configuration files, and which of its modules hears which key."""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from melmend import ConfigError, did_you_mean, read_lines

LINE = re.compile(r"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(\"[^\"]*\"|'[^']*'|[^\s#]+)\s*(?:#.*)?")
INCLUDE = re.compile(r"#\s*include\s+\"([^\"]+)\"")
# In the order in which they win; "" is no prefix. Every other key is HParm's.
_MODULES = {
    **dict.fromkeys(("BYTEORDER", "STEREOMODE", "HEADERSIZE"), ("HWAVE", "")),
    **dict.fromkeys(("SOURCERATE", "NATURALWRITEORDER"), ("HPARM", "", "HWAVE")),
    **dict.fromkeys(("SOURCEFORMAT", "TARGETFORMAT"), ("HCOPY", "HPARM", "", "HWAVE")),
}
log = logging.getLogger("melmend")


def _entries(path: Path, depth: int = 0) -> dict[tuple[str, str], tuple[str, str]]:
    """The value and place of each module's each key. As in HTK, the last one wins."""
    if depth > 15:
        raise ConfigError(f"{path}: its #include lines go round in a circle")
    entries: dict[tuple[str, str], tuple[str, str]] = {}
    for place, line in read_lines(path):
        if include := INCLUDE.match(line):
            entries |= _entries(path.parent / include[1], depth + 1)
        elif not line.startswith("#"):
            if not (match := LINE.fullmatch(line)):
                raise ConfigError(f"{place}: expected KEY = VALUE")
            entries[(match[1] or "").upper(), match[2].upper()] = (match[3].strip("\"'").upper(), place)
    return entries


class Settings:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._origin = " and ".join(map(str, paths))
        self._entries = {name: entry for path in paths for name, entry in _entries(path).items()}

    def _entry(self, key: str) -> tuple[str, str] | None:
        found = (self._entries.get((module, key)) for module in _MODULES.get(key, ("HPARM", "")))
        return next(filter(None, found), None)

    def __contains__(self, key: str) -> bool:
        return self._entry(key) is not None

    def get(self, key: str, convert: Callable[[str], Any], default: str | None = None) -> Any:
        value, place = self._entry(key) or (default, self._origin)
        if value is None:
            raise ConfigError(f"{place}: {key} is missing")
        try:
            return convert(value)
        except (ValueError, KeyError, ArithmeticError):
            raise ConfigError(f"{place}: {key} = {value} is not supported") from None

    def warn_of_ignored(self, used: set[str], harmless: set[str]) -> None:
        for (module, key), (_, place) in self._entries.items():
            if key in used and module not in _MODULES.get(key, ("HPARM", "")):
                log.warning("%s: %s does not read %s, so it is ignored, as in HCopy", place, module, key)
            elif key not in used | harmless and module in ("", "HPARM", "HWAVE"):
                hint = did_you_mean(key, used)
                log.warning("%s: %s is ignored, as in HCopy%s", place, key, f"; {hint}" * hint.endswith("?"))
