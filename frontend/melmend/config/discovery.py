"""Importing a plugin, and asking it what it offers."""

import importlib.util
import inspect
import sys
import zlib
from pathlib import Path
from types import ModuleType

import pluggy

from melmend.base.errors import PluginError
from melmend.contract.hooks import METHOD_HOOKS, PROJECT, Specifications
from melmend.contract.method import Method
from melmend.features.profile import Profile, family_name

Offer = type[Method] | type[Profile]


def import_file(path: Path) -> ModuleType:
    """The file as a module. Its name holds a checksum, so a file that was edited is imported anew."""
    checksum = zlib.crc32(bytes(path.resolve()) + path.read_bytes())
    name = f"melmend_plugin_{checksum:08x}"
    if name in sys.modules:
        return sys.modules[name]

    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise PluginError("not a Python file")
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the modules beside it; last, so that they hide nothing
    sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules[name])
    except BaseException:
        del sys.modules[name]
        raise
    return sys.modules[name]


def _checked_method(method: object, base: type[Method] = Method) -> type[Method]:
    if not (isinstance(method, type) and issubclass(method, base) and hasattr(method, "kind")):
        raise PluginError(f"{method!r} is not a {base.__name__} class")
    if not isinstance(getattr(method, "name", None), str):
        raise PluginError(f"{method.__name__} has no `name`")
    if inspect.isabstract(method):
        raise PluginError(f"{method.__name__} lacks {', '.join(sorted(method.__abstractmethods__))}")
    return method


def _has_own_family_name(family: type[Profile]) -> bool:
    name = family_name(family)
    inherited = [family_name(base) for base in family.__bases__ if issubclass(base, Profile) and base is not Profile]
    if family.__module__.startswith(f"{PROJECT}."):
        return True  # one of these is `htk`, which is also the default of `Profile` itself
    return isinstance(name, str) and name not in (family_name(Profile), *inherited)


def _checked_family(family: object) -> type[Profile]:
    if not (isinstance(family, type) and issubclass(family, Profile)) or family is Profile:
        raise PluginError(f"{family!r} is not a subclass of Profile")
    if not _has_own_family_name(family):
        raise PluginError(f'{family.__name__} has no name of its own: add a line such as `family: str = "mine"`')
    return family


def checked_offer(offer: object) -> Offer:
    """The class, if it can be registered."""
    if isinstance(offer, type) and issubclass(offer, Profile):
        return _checked_family(offer)
    return _checked_method(offer)


def _named_classes_in(plugin: object) -> list[Offer]:
    """The methods and the families that a module defines itself, and to which it gives a name."""
    module_name = getattr(plugin, "__name__", "")
    offers: list[Offer] = []
    for value in vars(plugin).values():
        if not isinstance(value, type) or value.__module__ != module_name:
            continue
        if issubclass(value, Method) and "name" in vars(value):
            offers.append(_checked_method(value))
        elif issubclass(value, Profile) and _has_own_family_name(value):
            offers.append(value)
    return offers


def offered_by(plugin: object) -> list[Offer]:
    """What a plugin's hooks return. A module without hooks offers the named classes that it defines."""
    manager = pluggy.PluginManager(PROJECT)  # one for each plugin, so that a faulty one takes no other with it
    manager.add_hookspecs(Specifications)
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        return _named_classes_in(plugin)

    offers: list[Offer] = []
    for families in manager.hook.register_profiles():
        offers += [_checked_family(family) for family in families]
    for hook, base in METHOD_HOOKS.items():
        for methods in getattr(manager.hook, hook)():
            offers += [_checked_method(method, base) for method in methods]
    return offers
