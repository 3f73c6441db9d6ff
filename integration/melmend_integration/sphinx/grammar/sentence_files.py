"""Home Assistant's files of sentence templates: found, checked, merged and handed to hassil."""

import json
import logging
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from pydantic import BaseModel, ValidationError

from melmend import ConfigError, read_text
from melmend_integration.sphinx.grammar.files import MAX_GRAMMAR_BYTES
from melmend_integration.sphinx.grammar.rules import MAX_ITEMS, GrammarError, too_large

log = logging.getLogger("melmend")
SUFFIXES = (".yaml", ".yml", ".json")
# Under these keys YAML's types count, as they do in Home Assistant. Elsewhere `on` and `5` are words to be spoken.
_TYPED_KEYS = ("out", "slots", "context", "requires_context", "excludes_context", "range", "wildcard", "settings")
_QUOTING_ADVICE = "; a template that starts with `[` or `{` needs quotes"
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {f"{_TAG}{name}" for name in ("bool", "int", "float")}


class SentenceFiles(NamedTuple):
    intents: Any  # a hassil.Intents
    places: dict[str, str]  # `file:line` of each text in them


class _Shape(BaseModel, defer_build=True):
    """hassil takes a file's shape on trust: it would read a lone sentence as a list of its letters."""


class _Value(_Shape):
    context: dict[str, Any] | None = None


class _List(_Shape):
    values: list[str | _Value] = []


class _Definitions(_Shape):
    lists: dict[str, _List] = {}
    expansion_rules: dict[str, str] = {}


class _Block(_Definitions):
    sentences: list[str]
    slots: dict[str, Any] = {}
    requires_context: dict[str, Any] = {}
    excludes_context: dict[str, Any] = {}


class _Intent(_Shape):
    data: list[_Block]


class _File(_Definitions):
    language: str = ""
    intents: dict[str, _Intent] = {}
    skip_words: list[str] = []


def sentence_files(path: Path) -> list[Path]:
    """The file, or those in the folder and below it."""
    if not path.is_dir():
        return [path]
    found = (file for file in path.rglob("*") if file.suffix.lower() in SUFFIXES and file.is_file())
    return sorted(file for file in found if not _is_hidden(file.relative_to(path)))


def _is_hidden(path: Path) -> bool:
    return any(name.startswith(".") for name in path.parts)


def read_sentence_files(path: Path) -> SentenceFiles:
    try:
        from hassil import Intents
        from hassil.util import merge_dict
    except ImportError:
        raise GrammarError("--sentences needs hassil: install melmend with its `sentences` extra") from None

    merged: dict[str, Any] = {}
    places: dict[str, str] = {}
    for file in sentence_files(path):
        document = _document(file, places)
        try:
            merge_dict(merged, document)
        except AssertionError:
            raise GrammarError(f"{file}: it gives a key of an earlier file another kind of value") from None
    if not merged.get("intents"):
        raise GrammarError(f"{path}: there are no `intents` in it; --sentences takes Home Assistant's templates")
    if not merged.get("language"):
        raise GrammarError(f"{path}: its language is missing; add a line such as `language: en`")

    _check_templates(merged, places, path)
    try:
        return SentenceFiles(Intents.from_dict(merged), places)
    except KeyError as error:
        raise GrammarError(f"{path}: an entry under `lists` lacks the key {error}") from None
    except (AssertionError, AttributeError, OverflowError, TypeError, ValueError) as error:
        raise GrammarError(f"{path}: hassil cannot read it: {error}") from None


def _document(path: Path, places: dict[str, str]) -> dict[str, Any]:
    try:
        text = read_text(path, MAX_GRAMMAR_BYTES)
    except ConfigError as error:
        raise GrammarError(str(error)) from None
    try:
        document = json.loads(text) if path.suffix.lower() == ".json" else _parse_yaml(text, path, places)
        json.dumps(document, allow_nan=False)  # values end up in JSON
    except GrammarError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = _QUOTING_ADVICE if isinstance(error, yaml.parser.ParserError) else ""
        raise GrammarError(f"{path}{line}: not valid YAML: {error.problem}{advice}") from None
    except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
        raise GrammarError(f"{path}: cannot be read: {' '.join(str(error).split())}") from None

    if document is None:
        return {}
    if not isinstance(document, dict):
        raise GrammarError(f"{path}: it is not a file of Home Assistant's templates; --commands takes plain phrases")
    if document.keys() & {"data", "sentences"}:
        log.warning("%s: sentences that are not under `intents` and an intent's name are left out", path)
    try:
        _File.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "Input should be a mapping" if fault["type"] == "model_type" else fault["msg"]
        raise GrammarError(f"{path}: {'.'.join(map(str, fault['loc']))}: {cause}") from None
    return document


def _parse_yaml(text: str, path: Path, places: dict[str, str]) -> Any:
    # Editors and web pages leave invisible characters at the ends of lines.
    text = "\n".join(line.rstrip(" \t\xa0") for line in text.split("\n"))
    loader = yaml.SafeLoader(text)
    root = loader.get_single_node()
    if root is None:
        return None

    pending = [(root, False)]
    node_count = 0  # with the aliases written out
    while pending:
        node, is_typed = pending.pop()
        node_count += 1
        if node_count + len(pending) > MAX_ITEMS:
            raise too_large(str(path))
        if isinstance(node, yaml.SequenceNode):
            pending += [(item, is_typed) for item in reversed(node.value)]
        elif isinstance(node, yaml.MappingNode):
            _warn_of_repeated_keys(node, path)
            for key, value in reversed(node.value):
                pending.append((value, is_typed or key.value in _TYPED_KEYS))
                pending.append((key, False))
        else:
            places.setdefault(node.value, f"{path}:{node.start_mark.line + 1}")
            if node.tag == f"{_TAG}timestamp" or (node.tag in _PLAIN_TAGS and not is_typed):
                node.tag = f"{_TAG}str"
    return loader.construct_document(root)


def _warn_of_repeated_keys(mapping: yaml.MappingNode, path: Path) -> None:
    seen = set()
    for key, _ in mapping.value:
        if isinstance(key, yaml.ScalarNode):
            if key.value in seen:
                log.warning("%s:%d: '%s' appears twice; the last counts", path, key.start_mark.line + 1, key.value)
            seen.add(key.value)


def _check_templates(document: dict[str, Any], places: dict[str, str], path: Path) -> None:
    """hassil's own error would not say which template is faulty."""
    from hassil.parse_expression import parse_sentence
    from hassil.parser import ParseError
    from hassil.util import is_template

    blocks = [block for intent in document["intents"].values() for block in intent["data"]]
    templates = [template for block in blocks for template in block["sentences"]]
    for definitions in (document, *blocks):
        templates += definitions.get("expansion_rules", {}).values()
        for slot_list in definitions.get("lists", {}).values():
            spoken = (value if isinstance(value, str) else value.get("in") for value in slot_list.get("values", ()))
            templates += [text for text in spoken if isinstance(text, str) and is_template(text)]
    for template in dict.fromkeys(templates):
        try:
            parse_sentence(template)
        except (ParseError, AssertionError, RecursionError):
            place = places.get(template, path)
            raise GrammarError(f"{place}: hassil cannot read the template '{template}'; check its brackets") from None
