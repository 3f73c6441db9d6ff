"""The methods on offer: those of installed packages, of single files, and of classes registered from Python."""

import importlib.util
import inspect
import sys
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, distribution, entry_points
from pathlib import Path
from types import ModuleType

import pluggy

from melmend.base.errors import ConfigError, PluginError, did_you_mean, one_line, where_raised
from melmend.contract.hooks import HOOKS, PROJECT, Specifications
from melmend.contract.method import Method
from melmend.contract.stages import Stage

_STAGE_KINDS = {base.kind for base in HOOKS.values() if issubclass(base, Stage)}


@dataclass(frozen=True)
class Entry:
    method: type[Method]
    package: str

    @property
    def summary(self) -> str:
        return (self.method.__doc__ or "").strip().partition("\n")[0]


@cache
def own_packages() -> set[str]:
    """The import names that come with melmend itself."""
    return {PROJECT} | {point.module for point in distribution(PROJECT).entry_points.select(group=PROJECT)}


def _package_of(point: EntryPoint) -> str:
    if point.module in own_packages():  # reading a package's name means parsing all of its description
        return PROJECT
    return point.dist.name if point.dist else point.module


def _import_file(path: Path) -> ModuleType:
    name = f"melmend_plugin_{zlib.crc32(bytes(path.resolve()) + path.read_bytes()):08x}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        if spec is None or spec.loader is None:
            raise PluginError("not a Python file")
        sys.modules[name] = importlib.util.module_from_spec(spec)
        if (folder := str(path.resolve().parent)) not in sys.path:
            sys.path.append(folder)  # for the modules beside it; last, so that they hide nothing
        try:
            spec.loader.exec_module(sys.modules[name])
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _checked(method: object, base: type[Method] = Method) -> type[Method]:
    if not (isinstance(method, type) and issubclass(method, base) and hasattr(method, "kind")):
        raise PluginError(f"{method!r} is not a {base.__name__} class")
    if not isinstance(getattr(method, "name", None), str):
        raise PluginError(f"{method.__name__} has no `name`")
    if inspect.isabstract(method):
        raise PluginError(f"{method.__name__} lacks {', '.join(sorted(method.__abstractmethods__))}")
    return method


def _offered_by(plugin: object) -> list[type[Method]]:
    """What a plugin's hooks return. A module without hooks offers the named methods that it defines."""
    manager = pluggy.PluginManager(PROJECT)  # one for each plugin, so that a faulty one takes no other with it
    manager.add_hookspecs(Specifications)
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        own = [value for value in vars(plugin).values() if isinstance(value, type) and issubclass(value, Method)]
        module = getattr(plugin, "__name__", "")
        return [_checked(method) for method in own if method.__module__ == module and "name" in vars(method)]
    return [
        _checked(method, base)
        for hook, base in HOOKS.items()
        for methods in getattr(manager.hook, hook)()
        for method in methods
    ]


class Registry:
    """Every installed plugin, and the given `.py` files and method classes."""

    def __init__(self, plugins: Iterable[str | Path | type[Method]] = ()) -> None:
        self._entries: dict[tuple[str, str], list[Entry]] = {}
        self.failures: list[str] = []  # installed plugins that could not be loaded, and why
        self._unloaded = list(entry_points(group=PROJECT))
        self._load(stages=False)
        for plugin in plugins:
            self.register(plugin)

    def _load(self, *, stages: bool) -> None:
        """An entry point named `stages` promises to hold nothing else, so exact features start without it."""
        for point in [point for point in self._unloaded if stages or point.name != "stages"]:
            self._unloaded.remove(point)
            try:
                self._add(_offered_by(point.load()), _package_of(point))
            except (Exception, SystemExit) as error:
                cause = f"{one_line(error)}{where_raised(error)}"
                self.failures.append(f"plugin '{point.name}' of {_package_of(point)} failed to load: {cause}")

    def register(self, plugin: str | Path | type[Method]) -> None:
        if not isinstance(plugin, str | Path):
            self._add([_checked(plugin)], plugin.__module__)
            return
        try:
            methods = _offered_by(_import_file(Path(plugin)))
        except (Exception, SystemExit) as error:
            raise ConfigError(f"{plugin}: failed to load: {one_line(error)}{where_raised(error)}") from None
        if not methods:
            raise ConfigError(f"{plugin}: defines no method class with a `name`")
        self._add(methods, Path(plugin).name)

    def _add(self, methods: list[type[Method]], package: str) -> None:
        for method in methods:
            rivals = self._entries.setdefault((method.kind, method.name), [])
            if all(entry.method is not method for entry in rivals):
                rivals.append(Entry(method, package))

    def entries(self, kind: str | None = None) -> list[Entry]:
        self._load(stages=kind is None or kind in _STAGE_KINDS)
        kinds = [base.kind for base in HOOKS.values()]
        found = [entry for key, rivals in self._entries.items() if kind in (None, key[0]) for entry in rivals]
        return sorted(found, key=lambda entry: (kinds.index(entry.method.kind), entry.method.name, entry.package))

    def find(self, kind: str, name: str, where: str) -> type[Method]:
        self._load(stages=kind in _STAGE_KINDS)
        rivals = self._entries.get((kind, name))
        if not rivals:
            hint = did_you_mean(name, {entry.method.name for entry in self.entries(kind)})
            raise ConfigError("; ".join([f"{where}: unknown {kind} '{name}'", hint, *self.failures]))
        if len(rivals) > 1:
            packages = " and ".join(sorted(entry.package for entry in rivals))
            raise ConfigError(f"{where}: the {kind} name '{name}' is taken twice, by {packages}")
        return rivals[0].method
