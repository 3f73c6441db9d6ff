"""The pluggy hooks. Each returns classes; YAML chooses among them and puts them in order."""

from collections.abc import Iterable

import pluggy

from melmend.contract.formats import ConfigReader, CorpusReader, Writer
from melmend.contract.method import Method
from melmend.contract.recognizer import Recognizer
from melmend.contract.stages import Corrector, Enhancer, MaskEstimator, Reconstructor
from melmend.features.profile import Profile

PROJECT = "melmend"  # also the entry-point group
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


class Specifications:
    """The hooks. A plugin implements any of them as a function with no arguments, marked with `@melmend.hookimpl`."""

    @hookspec
    def register_profiles(self) -> Iterable[type[Profile]]:
        """Return families of front ends: subclasses of `Profile`. YAML names one of their profiles under `profile`."""
        return ()

    @hookspec
    def register_enhancers(self) -> Iterable[type[Enhancer]]:
        """Return the methods that change the log-mel before any mask is estimated. YAML lists them as `enhancers`."""
        return ()

    @hookspec
    def register_masks(self) -> Iterable[type[MaskEstimator]]:
        """Return the methods that say how reliable each cell of the log-mel is. YAML lists them as `masks`."""
        return ()

    @hookspec
    def register_reconstructors(self) -> Iterable[type[Reconstructor]]:
        """Return the methods that rebuild the log-mel's unreliable cells. YAML names one as `reconstructor`."""
        return ()

    @hookspec
    def register_correctors(self) -> Iterable[type[Corrector]]:
        """Return the methods that change the cepstra. YAML lists them as `correctors`."""
        return ()

    @hookspec
    def register_writers(self) -> Iterable[type[Writer]]:
        """Return formats for feature files. YAML names one as `output`, and `melmend extract` as `--format`."""
        return ()

    @hookspec
    def register_recognizers(self) -> Iterable[type[Recognizer]]:
        """Return the engines that turn speech into words. YAML names one as `recognizer`."""
        return ()

    @hookspec
    def register_config_readers(self) -> Iterable[type[ConfigReader]]:
        """Return readers of other tools' configurations. Each is offered any file of `-c` that is not YAML by name."""
        return ()

    @hookspec
    def register_corpus_readers(self) -> Iterable[type[CorpusReader]]:
        """Return readers of other tools' lists and data folders. Each is offered every INPUT."""
        return ()


# The hooks that return methods, each with the class that those must derive from.
METHOD_HOOKS: dict[str, type[Method]] = {
    "register_enhancers": Enhancer,
    "register_masks": MaskEstimator,
    "register_reconstructors": Reconstructor,
    "register_correctors": Corrector,
    "register_writers": Writer,
    "register_recognizers": Recognizer,
    "register_config_readers": ConfigReader,
    "register_corpus_readers": CorpusReader,
}
