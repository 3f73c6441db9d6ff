"""A Sphinx acoustic model as our own search needs it."""

from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from melmend import ConfigError
from melmend_integration.sphinx import model_files
from melmend_integration.sphinx.definition import read_definition_file
from melmend_integration.sphinx.viterbi.feature_streams import streams_of, without_mean
from melmend_integration.sphinx.viterbi.state_graph import END, NEVER, START, StateGraph

PHONE_NATS = -4.0  # the price of each phone in a free run of them
BLOCK_FRAMES = 256  # all senones' scores take 20 kB a frame
_FILE_KEYS = ("mdef", "mean", "var", "tmat", "sendump", "mixw", "lda", "mllr")
_FEATURE_KEYS = ("feat", "svspec", "cmn", "varnorm", "agc")


class SearchModel:
    """`settings` are PocketSphinx's, and name each of the model's files."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._settings = settings
        files = {key: Path(settings[key]) for key in _FILE_KEYS if key in settings}
        self.definition = read_definition_file(files["mdef"])
        model = model_files.read_gaussians(files["mean"], files["var"], files.get("sendump"), files.get("mixw"))
        if "mllr" in files:
            model = model_files.adapted(model, files["mllr"])
        chances = model_files.read_transitions_file(files["tmat"])
        if self.definition.senones.max() >= len(model.weights) or self.definition.matrices.max() >= len(chances):
            raise ConfigError(f"{files['mdef'].parent}: its mdef does not fit its other files")
        self.transitions = np.where(chances > 2 * model_files.WEIGHT_FLOOR, np.log(chances), NEVER)
        self._transform = model_files.read_feature_transform(files["lda"]) if "lda" in files else None
        self._stream_size = model.means.shape[3]
        senones = np.arange(len(model.weights))
        self._scorer = model.scorer(senones, self._codebooks(len(model.means), len(senones)))
        self.columns = np.argsort(self._scorer.senones)  # of each senone, in `scores`

    def _codebooks(self, codebook_count: int, senone_count: int) -> np.ndarray:
        """Each senone's. A model has one codebook for each senone, for each phone, or for all."""
        if codebook_count == senone_count:
            return np.arange(senone_count)
        codebooks = np.zeros(senone_count, int)
        if 1 < codebook_count < senone_count:
            codebooks[self.definition.senones] = self.definition.bases[:, None]
        return codebooks

    @cached_property
    def phone_loop(self) -> StateGraph:
        """Any phone after any other, without context."""
        phones = range(len(self.definition.phones))
        links = [(earlier, later, PHONE_NATS) for earlier in (START, *phones) for later in (*phones, END)]
        return StateGraph(self.transitions[self.definition.matrices[phones]], links)

    def without_mean(self, cepstra: np.ndarray) -> np.ndarray:
        return without_mean(cepstra, self._settings)

    def scores(self, cepstra: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks of (frames, senones) log likelihoods, for cepstra without their mean."""
        streams = streams_of(cepstra, self._settings, self._transform, self._stream_size)
        return (self._scorer(streams[first : first + BLOCK_FRAMES]) for first in range(0, len(streams), BLOCK_FRAMES))


@lru_cache(maxsize=4)
def _kept_model(settings: tuple[tuple[str, str], ...]) -> SearchModel:
    return SearchModel(dict(settings))


def search_model_of(config: Any) -> SearchModel:
    """That of a decoder which has started, so that its configuration holds its model's own files and settings."""
    keys = (*_FILE_KEYS, *_FEATURE_KEYS)
    return _kept_model(tuple((key, str(config[key])) for key in keys if config[key] is not None))
