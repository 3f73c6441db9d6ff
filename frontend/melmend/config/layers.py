"""From presets, files and `--set` to one tree of settings that remembers where each value came from."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from melmend.base.errors import ConfigError, did_you_mean
from melmend.base.roles import role_table
from melmend.base.strict_yaml import parse_yaml
from melmend.base.text import read_text
from melmend.config.registry import Registry
from melmend.config.versions import up_to_date
from melmend.contract.formats import ConfigReader
from melmend.contract.hooks import PROJECT

log = logging.getLogger("melmend")
Name = str | os.PathLike[str]
ConfigSource = Name | list[Name] | Mapping[str, Any]
MAX_CONFIG_BYTES = 1 << 20
MAX_EXTENDS_DEPTH = 16
NAMED_SECTIONS = ("profile", "reconstructor", "recognizer", "output")
LIST_SECTIONS = ("enhancers", "masks", "correctors")
SECTIONS = ("input", *NAMED_SECTIONS, *LIST_SECTIONS)
_PLURALS = {section.removesuffix("s"): section for section in LIST_SECTIONS}


class Update(NamedTuple):
    """The options that one preset, file or `--set` gives to a section."""

    values: dict[str, Any]
    origin: str  # for messages
    folder: Path  # for relative paths


@dataclass
class Section:
    """A method's name, and its options as each layer gave them."""

    origin: str
    name: str | None = None
    updates: list[Update] = field(default_factory=list)


class _Document(NamedTuple):
    """What a preset, a file or a dict holds."""

    settings: Any
    origin: str
    folder: Path


Layers = dict[str, list[Section]]  # a named section has no entry or one


def _presets_folder() -> Path:
    return Path(import_module("melmend_presets").__path__[0])


def presets() -> dict[str, Path]:
    """The bundled presets' files, by name."""
    return {path.stem: path for path in sorted(_presets_folder().glob("*.yaml"))}


def method_for(role: str) -> str:
    """The name of the installed method or profile that stands in where nothing names one."""
    return role_table("roles")[role]


def _merged(old: Section | None, given: Any, origin: str, key: str, folder: Path) -> Section:
    """Options add to those of the same method; naming another method starts afresh."""
    if isinstance(given, str):
        given = {"name": given}
    if not isinstance(given, Mapping):
        raise ConfigError(f"{origin}: {key}: expected a name, or `name:` with options, not {given!r}")
    values = {str(option): value for option, value in given.items()}
    name = values.pop("name", None)
    section = old
    if section is None or name not in (None, section.name):
        section = Section(origin, None if name is None else str(name))
    section.updates.append(Update(values, origin, folder))
    return section


def _section_key(key: Any, origin: str) -> str:
    section = _PLURALS.get(key, key)
    if section not in SECTIONS:
        hint = did_you_mean(str(key), (*SECTIONS, "extends", "version"))
        raise ConfigError(f"{origin}: unknown key '{key}'; {hint}")
    return section


def _apply(layers: Layers, settings: Mapping[str, Any], origin: str, folder: Path) -> None:
    keys = [_section_key(key, origin) for key in settings]
    for key, given in zip(keys, settings.values(), strict=True):
        if keys.count(key) > 1:
            raise ConfigError(f"{origin}: the key '{key}' appears twice")
        if given is None:
            layers[key] = []
        elif key in LIST_SECTIONS and isinstance(given, list | tuple):
            layers[key] = [_merged(None, item, origin, key, folder) for item in given]
        else:
            earlier = layers.get(key, [])
            only_earlier = earlier[0] if len(earlier) == 1 else None
            layers[key] = [_merged(only_earlier, given, origin, key, folder)]


def _reader_for(path: Path, registry: Registry) -> ConfigReader | None:
    """The reader that takes the file for another tool's configuration, if one does."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return None
    text = read_text(path, MAX_CONFIG_BYTES)
    # A plugin's reader goes first, so that it keeps its files when melmend gains a reader of the same format.
    entries = sorted(registry.entries("config-reader"), key=lambda entry: entry.package == PROJECT)
    for entry in entries:
        reader = entry.method()
        if isinstance(reader, ConfigReader) and reader.accepts(text):
            return reader
    return None


def _read(sources: Sequence[Name], registry: Registry, folder: Path, named_by: str) -> _Document:
    """The last source, together with those before it that are the same tool's."""
    preset_paths = presets()
    profile_names = {entry.name for entry in registry.profiles()}
    paths = []
    for source in sources:
        is_preset = isinstance(source, str) and source in preset_paths
        path = preset_paths[str(source)] if is_preset else folder / Path(source).expanduser()
        if len(sources) == 1 and source in profile_names and not path.is_file():  # a plugin's profile has no preset
            return _Document({"profile": source}, f"profile {source}", folder)
        if not path.exists():
            hint = did_you_mean(str(source), preset_paths.keys() | profile_names)
            raise ConfigError(f"{named_by}{source}: no such file or preset; {hint}")
        paths.append(path)

    last_path = paths[-1]
    reader = _reader_for(last_path, registry)
    together = [last_path]
    if reader:
        together = [path for path in paths if _reader_for(path, registry) == reader]
    for source, path in zip(sources, paths, strict=True):
        if path not in together:
            advice = "change one of its keys with --set, such as reconstructor=network to repair"
            log.warning("%s is ignored, since %s comes after it; %s", source, sources[-1], advice)
    if reader:
        return _Document(reader.read_together(together), " and ".join(map(str, together)), last_path.parent)
    origin = f"preset {sources[-1]}" if last_path in preset_paths.values() else str(last_path)
    return _Document(parse_yaml(read_text(last_path, MAX_CONFIG_BYTES), origin), origin, last_path.parent)


def load_layers(
    source: ConfigSource, registry: Registry, folder: Path = Path(), children: tuple[str, ...] = ()
) -> Layers:
    """The source's sections, on top of those that it extends. `children` are the origins of those that extend it."""
    if isinstance(source, Mapping):
        document = _Document(source, "configuration", folder)
    else:
        named_by = f"{children[-1]}: extends: " if children else ""
        document = _read(source if isinstance(source, list) else [source], registry, folder, named_by)
    origin = document.origin
    if not isinstance(document.settings, Mapping):
        raise ConfigError(f"{origin}: expected `key: value` lines, such as `extends: auto`")
    if len(children) > MAX_EXTENDS_DEPTH:
        raise ConfigError(f"{origin}: `extends` goes round in a circle")

    settings = up_to_date(document.settings, origin, role_table("corrected"))
    parent = settings.pop("extends", None)
    if not isinstance(parent, str | os.PathLike | None):
        raise ConfigError(f"{origin}: extends: expected one preset or file, not {parent!r}")
    layers = load_layers(parent, registry, document.folder, (*children, origin)) if parent else {}
    _apply(layers, settings, origin, document.folder)
    return layers


def _nested(words: Sequence[str], value: Any) -> Any:
    """From `a.b` and a value to `{a: {b: value}}`."""
    for word in reversed(words):
        value = {word: value}
    return value


def _position_named(sections: list[Section], words: list[str], origin: str) -> int | None:
    """The entry of a list that the first word gives by its name or position. None if the list needs no such word."""
    if not words or not sections:
        return None
    if len(words) > 1:
        for position, section in enumerate(sections):
            if words[0] in (section.name, str(position)):
                return position
    if len(sections) == 1:
        return None
    hint = did_you_mean(words[0], [str(section.name) for section in sections])
    raise ConfigError(f"{origin}: say which entry; {hint}")


def override(layers: Layers, assignments: Sequence[str]) -> None:
    """Applies each `a.b=value`, where the value is YAML."""
    for assignment in assignments:
        dotted_key, equals_sign, text = assignment.partition("=")
        origin = f"--set {dotted_key}"
        if not equals_sign:
            raise ConfigError(f"{origin}: expected key=value")
        first_word, *words = dotted_key.strip().split(".")
        key = _section_key(first_word, origin)
        value = parse_yaml(text, origin)

        sections = layers.get(key, [])
        position = _position_named(sections, words, origin) if key in LIST_SECTIONS else None
        if position is None:
            _apply(layers, {key: _nested(words, value)}, origin, Path())
        else:
            sections[position] = _merged(sections[position], _nested(words[1:], value), origin, key, Path())
