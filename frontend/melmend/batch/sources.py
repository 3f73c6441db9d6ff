"""The source files that a method's results depend on."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

from melmend.config.registry import own_packages

_LIBRARY_FOLDERS = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


class _Source(NamedTuple):
    path: Path
    package: str  # where its relative imports start; empty outside a package


def _top_package(module_name: str) -> str:
    return module_name.partition(".")[0]


def _imported_names(source: _Source) -> Iterator[str]:
    """Also those inside functions, which have not run yet."""
    for node in ast.walk(ast.parse(source.path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            is_relative = node.level > 0
            if is_relative and not source.package:
                continue
            parent = resolve_name("." * node.level + (node.module or ""), source.package)
            yield from (f"{parent}.{alias.name}" for alias in node.names)


def _sources_along(dotted_name: str, importers_folder: Path) -> Iterator[_Source]:
    """For `a.b.c`, the sources of `a`, `a.b` and `a.b.c`, found without importing anything."""
    search_path = [*sys.path, str(importers_folder)]
    parent = ""
    for part in dotted_name.split("."):
        name = f"{parent}.{part}" if parent else part
        loaded_spec = getattr(sys.modules.get(name), "__spec__", None)
        spec = loaded_spec or PathFinder.find_spec(part, search_path)
        if spec is None:
            return
        search_path = list(spec.submodule_search_locations or ())
        is_package = bool(search_path)
        if spec.origin and spec.origin.endswith(".py"):
            yield _Source(Path(spec.origin), name if is_package else parent)
        parent = name


def _direct_imports(importer: _Source, plugin_package: str, melmend_packages: set[str]) -> Iterator[_Source]:
    """Without melmend's own modules and installed libraries. The plugin's package counts even if it is installed."""
    for name in _imported_names(importer):
        if _top_package(name) in melmend_packages:
            continue
        for source in _sources_along(name, importer.path.parent):
            is_installed = any(source.path.is_relative_to(folder) for folder in _LIBRARY_FOLDERS)
            if not is_installed or _top_package(name) == plugin_package:
                yield source


def source_files(method: type) -> set[Path]:
    """Its module, and every module that this imports, at any remove, other than installed libraries and melmend.

    A method that comes with melmend is covered by melmend's version, so only its own module counts.
    """
    module = sys.modules[method.__module__]
    file = getattr(module, "__file__", None)
    if not file or not file.endswith(".py"):
        return set()
    found = {Path(file)}
    plugin_package = _top_package(method.__module__)
    melmend_packages = set(own_packages())
    if plugin_package in melmend_packages:
        return found

    unread = [_Source(Path(file), module.__package__ or "")]
    while unread:
        for source in _direct_imports(unread.pop(), plugin_package, melmend_packages):
            if source.path not in found:
                found.add(source.path)
                unread.append(source)
    return found
