"""The syntax of HTK's configuration files, and which of its modules hears which key."""

import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from melmend import ConfigError, did_you_mean, read_lines

LINE = re.compile(r"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(\"[^\"]*\"|'[^']*'|[^\s#]+)\s*(?:#.*)?")
INCLUDE = re.compile(r"#\s*include\s+\"([^\"]+)\"")
MAX_INCLUDE_DEPTH = 15
# The prefixes under which a key is read, in the order in which they win; "" is no prefix.
_USUAL_MODULES = ("HPARM", "")
_MODULES_BY_KEY = {
    **dict.fromkeys(("BYTEORDER", "STEREOMODE", "HEADERSIZE"), ("HWAVE", "")),
    **dict.fromkeys(("SOURCERATE", "NATURALWRITEORDER"), ("HPARM", "", "HWAVE")),
    **dict.fromkeys(("SOURCEFORMAT", "TARGETFORMAT"), ("HCOPY", "HPARM", "", "HWAVE")),
}
_FRONT_END_MODULES = ("", "HPARM", "HWAVE")
log = logging.getLogger("melmend")


class _Entry(NamedTuple):
    value: str
    place: str  # the file and the line


def _modules_of(key: str) -> tuple[str, ...]:
    return _MODULES_BY_KEY.get(key, _USUAL_MODULES)


def _read_entries(path: Path, depth: int = 0) -> dict[tuple[str, str], _Entry]:
    """By module and key. As in HTK, the last one wins."""
    if depth > MAX_INCLUDE_DEPTH:
        raise ConfigError(f"{path}: its #include lines go round in a circle")
    entries: dict[tuple[str, str], _Entry] = {}
    for place, line in read_lines(path):
        include = INCLUDE.match(line)
        if include:
            entries |= _read_entries(path.parent / include[1], depth + 1)
        if line.startswith("#"):
            continue
        match = LINE.fullmatch(line)
        if not match:
            raise ConfigError(f"{place}: expected KEY = VALUE")
        module, key, value = (part.upper() for part in match.groups(""))
        entries[module, key] = _Entry(value.strip("\"'"), place)
    return entries


class Settings:
    """The keys of some configuration files, as HCopy sees them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._origin = " and ".join(map(str, paths))
        self._entries: dict[tuple[str, str], _Entry] = {}
        for path in paths:
            self._entries |= _read_entries(path)

    def _entry(self, key: str) -> _Entry | None:
        for module in _modules_of(key):
            if (module, key) in self._entries:
                return self._entries[module, key]
        return None

    def __contains__(self, key: str) -> bool:
        return self._entry(key) is not None

    def get(self, key: str, convert: Callable[[str], Any], default: str | None = None) -> Any:
        """The key's value, converted. A key with no default must be there."""
        entry = self._entry(key)
        if entry is None:
            if default is None:
                raise ConfigError(f"{self._origin}: {key} is missing")
            entry = _Entry(default, self._origin)
        try:
            return convert(entry.value)
        except (ValueError, KeyError, ArithmeticError):
            raise ConfigError(f"{entry.place}: {key} = {entry.value} is not supported") from None

    def warn_of_ignored(self, used: set[str], harmless: set[str]) -> None:
        for (module, key), entry in self._entries.items():
            if key in used and module not in _modules_of(key):
                log.warning("%s: %s does not read %s, so it is ignored, as in HCopy", entry.place, module, key)
            elif key not in used | harmless and module in _FRONT_END_MODULES:
                hint = did_you_mean(key, used)
                suggestion = f"; {hint}" if hint.endswith("?") else ""  # not the list of all keys
                log.warning("%s: %s is ignored, as in HCopy%s", entry.place, key, suggestion)
