"""The pluggy hooks. Each returns method classes; YAML chooses among them and puts them in order."""

from collections.abc import Iterable

import pluggy

from melmend.contract.formats import ConfigReader, CorpusReader, Writer
from melmend.contract.method import Method
from melmend.contract.recognizer import Recognizer
from melmend.contract.stages import Corrector, Enhancer, MaskEstimator, Reconstructor

PROJECT = "melmend"  # also the entry-point group
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)

HOOKS: dict[str, type[Method]] = {
    "register_enhancers": Enhancer,
    "register_masks": MaskEstimator,
    "register_reconstructors": Reconstructor,
    "register_correctors": Corrector,
    "register_writers": Writer,
    "register_recognizers": Recognizer,
    "register_config_readers": ConfigReader,
    "register_corpus_readers": CorpusReader,
}


def _specification() -> Iterable[type[Method]]:
    """Return subclasses of the kind that `HOOKS` pairs with this hook."""
    return ()


Specifications = type("Specifications", (), dict.fromkeys(HOOKS, staticmethod(hookspec(_specification))))
