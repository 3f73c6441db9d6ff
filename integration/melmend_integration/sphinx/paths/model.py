"""A Sphinx acoustic model as our own search needs it."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from melmend import ConfigError
from melmend_integration.sphinx import model_files
from melmend_integration.sphinx.definition import read_definition
from melmend_integration.sphinx.paths.dynamics import streams_of, without_mean
from melmend_integration.sphinx.paths.states import END, NEVER, START, StateGraph
from melmend_integration.sphinx.pronunciation import lexicon_of as lexicon_of

PHONE_NATS = -4.0
BLOCK_FRAMES = 256  # all senones' scores take 20 kB a frame


class SearchModel:
    def __init__(self, folder: Path, settings: Mapping[str, str], mllr: Path | None = None) -> None:
        self.definition, self._settings = read_definition(folder), settings
        model = model_files.read_acoustic_model(folder)
        model = model_files.adapted(model, mllr) if mllr else model
        shares = model_files.read_transitions(folder)
        if self.definition.senones.max() >= len(model.weights) or self.definition.matrices.max() >= len(shares):
            raise ConfigError(f"{folder}: its mdef does not fit its other files")
        self.transitions = np.where(shares > 2 * model_files.WEIGHT_FLOOR, np.log(shares), NEVER)
        transform = Path(settings.get("lda") or folder / "feature_transform")
        self._transform = model_files.read_feature_transform(transform) if transform.exists() else None
        self._size, senones = model.means.shape[3], np.arange(len(model.weights))
        codebooks = senones.copy() if len(model.means) == len(senones) else np.zeros_like(senones)
        if 1 < len(model.means) < len(senones):
            codebooks[self.definition.senones] = self.definition.bases[:, None]
        self._scorer = model.scorer(senones, codebooks)
        self.columns = np.argsort(self._scorer.senones)  # of each senone, in `scores`

    @cached_property
    def phone_loop(self) -> StateGraph:
        """Any phone after any other, without context."""
        phones = range(len(self.definition.phones))
        links = [(early, late, PHONE_NATS) for early in (START, *phones) for late in (*phones, END)]
        return StateGraph(self.transitions[self.definition.matrices[phones]], links)

    def without_mean(self, cepstra: np.ndarray) -> np.ndarray:
        return without_mean(cepstra, self._settings)

    def scores(self, cepstra: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks of (frames, senones) log likelihoods, for cepstra without their mean."""
        streams = streams_of(cepstra, self._settings, self._transform, self._size)
        return (self._scorer(streams[at : at + BLOCK_FRAMES]) for at in range(0, len(streams), BLOCK_FRAMES))


_kept_model = lru_cache(maxsize=4)(lambda folder, settings, mllr: SearchModel(folder, dict(settings), mllr))


def search_model_of(config: Any) -> SearchModel:
    """That of a decoder which has started, so that its configuration holds its model's own settings."""
    keys = ("feat", "svspec", "cmn", "varnorm", "agc", "lda")
    settings = tuple((key, str(config[key])) for key in keys if config[key] is not None)
    return _kept_model(Path(config["hmm"]), settings, Path(config["mllr"]) if config["mllr"] else None)
