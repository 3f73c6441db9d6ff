"""The methods and profiles on offer: those of installed packages, of single files, and of classes given in Python."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, distribution, entry_points
from pathlib import Path
from typing import Any, TypeVar

from melmend.base.errors import ConfigError, did_you_mean, one_line, where_raised
from melmend.config import own_profiles
from melmend.config.discovery import Offer, checked_offer, import_file, offered_by
from melmend.contract.hooks import METHOD_HOOKS, PROJECT
from melmend.contract.method import Method
from melmend.contract.stages import Stage
from melmend.features.profile import Profile, profiles_of

_KINDS = [base.kind for base in METHOD_HOOKS.values()]
_STAGE_KINDS = {base.kind for base in METHOD_HOOKS.values() if issubclass(base, Stage)}
_STAGES_ENTRY_POINT = "stages"  # an entry point of this name promises to hold nothing else


def _summary_of(offer: Offer) -> str:
    return (offer.__doc__ or "").strip().partition("\n")[0]


@dataclass(frozen=True)
class Entry:
    """A method, and the package or file that offers it."""

    method: type[Method]
    package: str

    @property
    def summary(self) -> str:
        return _summary_of(self.method)


@dataclass(frozen=True)
class ProfileEntry:
    """A named profile, and the package or file that offers it."""

    name: str
    family: type[Profile]
    package: str

    @property
    def keys(self) -> dict[str, Any]:
        """Those that it sets; the rest have the family's defaults."""
        return profiles_of(self.family)[self.name]

    @property
    def summary(self) -> str:
        return _summary_of(self.family)


EntryT = TypeVar("EntryT", Entry, ProfileEntry)


@cache
def own_packages() -> set[str]:
    """The import names that come with melmend itself."""
    own_points = distribution(PROJECT).entry_points.select(group=PROJECT)
    return {PROJECT} | {point.module for point in own_points}


def _package_of(point: EntryPoint) -> str:
    if point.module in own_packages():  # reading a package's name means parsing all of its description
        return PROJECT
    return point.dist.name if point.dist else point.module


class Registry:
    """The methods and profiles of every installed plugin, and of the `.py` files and classes that it is given.

    `failures` has a message for each installed plugin that could not be loaded.
    """

    def __init__(self, plugins: Iterable[str | Path | Offer] = ()) -> None:
        self.failures: list[str] = []
        self._methods: dict[tuple[str, str], list[Entry]] = {}  # by kind and name; two in a list are rivals
        self._profiles: dict[str, list[ProfileEntry]] = {}
        self._unloaded = list(entry_points(group=PROJECT))
        self._add(offered_by(own_profiles), PROJECT)
        self._load_installed(with_stages=False)  # exact features start sooner without them
        for plugin in plugins:
            self.register(plugin)

    def register(self, plugin: str | Path | Offer) -> None:
        """Adds a method class, a subclass of `Profile`, or all that a `.py` file offers."""
        if not isinstance(plugin, str | Path):
            self._add([checked_offer(plugin)], plugin.__module__)
            return
        try:
            offers = offered_by(import_file(Path(plugin)))
        except (Exception, SystemExit) as error:
            raise ConfigError(f"{plugin}: failed to load: {one_line(error)}{where_raised(error)}") from None
        if not offers:
            raise ConfigError(f"{plugin}: defines no method class with a `name`, and no profile with a `family`")
        self._add(offers, Path(plugin).name)

    def entries(self, kind: str | None = None) -> list[Entry]:
        """Returns the methods of one kind, such as "mask", or of all. An entry has the `method` and its `package`."""
        self._load_installed(with_stages=kind is None or kind in _STAGE_KINDS)
        entries = [entry for rivals in self._methods.values() for entry in rivals]
        entries = [entry for entry in entries if kind in (None, entry.method.kind)]
        return sorted(entries, key=lambda entry: (_KINDS.index(entry.method.kind), entry.method.name, entry.package))

    def find(self, kind: str, name: str, where: str) -> type[Method]:
        """Returns the method class of that kind and name, or raises a ConfigError that starts with `where`."""
        self._load_installed(with_stages=kind in _STAGE_KINDS)
        known_names = [known_name for known_kind, known_name in self._methods if known_kind == kind]
        return self._only_one(self._methods.get((kind, name), []), kind, name, known_names, where).method

    def profiles(self) -> list[ProfileEntry]:
        """Returns the named profiles. An entry has the `name`, its `family` class, its `keys` and its `package`."""
        entries = [entry for rivals in self._profiles.values() for entry in rivals]
        return sorted(entries, key=lambda entry: (entry.name, entry.package))

    def find_profile(self, name: str, where: str) -> ProfileEntry:
        """Returns the entry of that profile, or raises a ConfigError that starts with `where`."""
        return self._only_one(self._profiles.get(name, []), "profile", name, self._profiles, where)

    def _only_one(self, rivals: Sequence[EntryT], kind: str, name: str, known: Iterable[str], where: str) -> EntryT:
        if not rivals:
            clauses = [f"{where}: unknown {kind} '{name}'", did_you_mean(name, known), *self.failures]
            raise ConfigError("; ".join(clauses))
        if len(rivals) > 1:
            packages = " and ".join(sorted(entry.package for entry in rivals))
            raise ConfigError(f"{where}: the {kind} name '{name}' is taken twice, by {packages}")
        return rivals[0]

    def _load_installed(self, *, with_stages: bool) -> None:
        due = [point for point in self._unloaded if with_stages or point.name != _STAGES_ENTRY_POINT]
        for point in due:
            self._unloaded.remove(point)
            package = _package_of(point)
            try:
                self._add(offered_by(point.load()), package)
            except (Exception, SystemExit) as error:
                cause = f"{one_line(error)}{where_raised(error)}"
                self.failures.append(f"plugin '{point.name}' of {package} failed to load: {cause}")

    def _add(self, offers: list[Offer], package: str) -> None:
        for offer in offers:
            if issubclass(offer, Profile):
                self._add_family(offer, package)
            else:
                self._add_method(offer, package)

    def _add_method(self, method: type[Method], package: str) -> None:
        rivals = self._methods.setdefault((method.kind, method.name), [])
        if all(entry.method is not method for entry in rivals):
            rivals.append(Entry(method, package))

    def _add_family(self, family: type[Profile], package: str) -> None:
        for name in profiles_of(family):
            rivals = self._profiles.setdefault(name, [])
            if all(entry.family is not family for entry in rivals):
                rivals.append(ProfileEntry(name, family, package))
