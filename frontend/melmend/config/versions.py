"""Configurations that an earlier release printed, brought up to date."""

import logging
from collections.abc import Mapping
from typing import Any

from melmend.base.errors import ConfigError

VERSION = 3  # release 0.1 printed version 1 and release 0.2 version 2, but neither said so
_FIRST_INPUT_KEYS = {"channel", "raw_rate_hz", "raw_encoding", "raw_channels"}
_SECTIONS = {"input", "profile", "enhancers", "masks", "reconstructor", "correctors", "recognizer", "output"}
log = logging.getLogger("melmend")


def _unstated_version(settings: Mapping[str, Any]) -> int:
    """A printed configuration has every section. One written by hand says what its writer meant, so it is today's."""
    input_options = settings.get("input")
    has_every_input_key = isinstance(input_options, Mapping) and input_options.keys() >= _FIRST_INPUT_KEYS
    if not (has_every_input_key and settings.keys() >= _SECTIONS):
        return VERSION
    return 2 if "mixing" in settings["input"] else 1


def _version_of(settings: Mapping[str, Any], origin: str) -> int:
    if "version" not in settings:
        return _unstated_version(settings)
    version = settings["version"]
    if type(version) is not int or version < 1:
        raise ConfigError(f"{origin}: version: expected a whole number from 1, not {version!r}")
    if version > VERSION:
        raise ConfigError(f"{origin}: configuration version {version} needs a newer melmend")
    return version


def up_to_date(settings: Mapping[str, Any], origin: str, corrected: Mapping[int, Mapping[str, dict]]) -> dict[str, Any]:
    """The settings without `version` and without outdated values, which `corrected` lists by version and method."""
    outdated_by_method = corrected.get(_version_of(settings, origin), {})
    dropped: list[str] = []

    def without_outdated(section: str, given: Any) -> Any:
        if isinstance(given, list):
            return [without_outdated(section, item) for item in given]
        if not isinstance(given, Mapping):
            return given
        method = str(given.get("name", section))
        outdated = outdated_by_method.get(method, {})
        stale_keys = [key for key, value in outdated.items() if given.get(key) == value]
        dropped.extend(f"{method}.{key}: {outdated[key]}" for key in stale_keys)
        return {key: value for key, value in given.items() if key not in stale_keys}

    current = {section: without_outdated(section, given) for section, given in settings.items() if section != "version"}
    if dropped:
        log.warning(
            "%s: an earlier melmend printed it, so today's defaults replace %s; `melmend config` prints it anew",
            origin,
            ", ".join(dropped),
        )
    return current
