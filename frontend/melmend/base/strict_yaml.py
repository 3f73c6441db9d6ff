"""YAML without its surprises: `1e-3` is a number, `no` is a word, `010` is ten, a repeated key is an error."""

import re
from typing import Any, ClassVar

import yaml

from melmend.base.errors import ConfigError

MAX_NODES = 100_000
MAX_DEPTH = 100
_SafeLoader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # the one in C is quicker, but optional
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,30}",
    "float": r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


class _Loader(_SafeLoader):  # type: ignore[valid-type, misc]
    yaml_implicit_resolvers: ClassVar[dict] = {}


for _tag, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def _refuse_if_huge(text: str, origin: str) -> None:
    """Counts the parser's events, before anything is built from them."""
    nodes = 0
    depth = 0
    for event in yaml.parse(text, _SafeLoader):
        if isinstance(event, yaml.NodeEvent):
            nodes += 1
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if nodes > MAX_NODES or depth > MAX_DEPTH:
            raise ConfigError(f"{origin}: is past the limit of {MAX_NODES:,} values, nested {MAX_DEPTH} deep")


def _check_keys(mapping: yaml.MappingNode, origin: str) -> None:
    seen = set()
    for key, _ in mapping.value:
        place = f"{origin}:{key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise ConfigError(f"{place}: a key must be a plain name")
        if key.value in seen:
            raise ConfigError(f"{place}: the key '{key.value}' appears twice")
        seen.add(key.value)


def _check_nodes(root: yaml.Node, origin: str) -> None:
    """Walks the document as its aliases would expand it, to check its size and every mapping's keys."""
    pending = [root]
    visited = 0
    while pending:
        node = pending.pop()
        visited += 1
        if visited + len(pending) > MAX_NODES:
            raise ConfigError(f"{origin}: expands past the limit of {MAX_NODES:,} values")
        if isinstance(node, yaml.SequenceNode):
            pending += node.value
        elif isinstance(node, yaml.MappingNode):
            _check_keys(node, origin)
            pending += [value for _, value in node.value]


def parse_yaml(text: str, origin: str) -> Any:
    """Returns the one document in `text`, or None if it is empty. Errors are ConfigErrors that start with `origin`."""
    # Editors and web pages leave invisible characters at the ends of lines.
    text = "\n".join(line.rstrip(" \t\xa0") for line in text.split("\n"))
    try:
        _refuse_if_huge(text, origin)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None
        _check_nodes(root, origin)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{origin}{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, KeyError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise ConfigError(f"{origin}: not valid YAML: {cause}") from None
