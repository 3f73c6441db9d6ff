"""The mixtures in a model of `tf-mfr`.

A cell's number counts through the frames from REACH_FRAMES before the current one to as many after it, band by band.
Every model has a mixture over all those cells, whose clusters were fitted on single frames. A model from release 0.4 on
may have further ones: `window_N` for the cells of one cutoff's window, and `context`. Their names start their arrays'.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from melmend import Model, Profile
from melmend_plugins.gaussian.mixture import Mixture, check_mixture
from melmend_plugins.gaussian.prior import stored_mixture

REACH_FRAMES = 4  # on each side of the current frame
WINDOW_FRAMES = 2 * REACH_FRAMES + 1
CONTEXT = "context"
CONTEXT_PARTS = 3  # the mean of the frames before, the current frame, and the mean of those after

Cells = tuple[int, ...]


def named_arrays(name: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of one of the further mixtures, as a model stores them."""
    return {f"{name}.{key}": array for key, array in arrays.items()}


@lru_cache(maxsize=8)
def _further_models(model: Model) -> dict[str, Model]:
    """Each further mixture's arrays, as a model of its own."""
    arrays_by_name: dict[str, dict[str, np.ndarray]] = {}
    for full_name, array in model.arrays.items():
        name, dot, key = full_name.partition(".")
        if dot:
            arrays_by_name.setdefault(name, {})[key] = array
    return {name: replace(model, arrays=arrays) for name, arrays in arrays_by_name.items()}


def check_mixtures(model: Model, profile: Profile) -> None:
    check_mixture(model, WINDOW_FRAMES * profile.bands)
    for name, further in _further_models(model).items():
        if name == CONTEXT:
            check_mixture(further, CONTEXT_PARTS * profile.bands)
        else:
            (size,) = further.expect("cells", None, kinds="i", above=-1)
            check_mixture(further, size)


def has_context(model: Model) -> bool:
    return CONTEXT in _further_models(model)


@lru_cache(maxsize=8)
def context_mixture(model: Model, dimensions: tuple[int, ...]) -> Mixture:
    """Over some of the context's dimensions."""
    return stored_mixture(_further_models(model)[CONTEXT]).marginal(np.array(dimensions))


@lru_cache(maxsize=8)
def frame_clusters(model: Model, cells: Cells) -> Mixture:
    """The mixture over any cells, with the clusters of single frames."""
    return stored_mixture(model).marginal(np.array(cells))


@lru_cache(maxsize=8)
def window_mixture(model: Model, cells: Cells) -> Mixture:
    """The mixture that was fitted on just these cells. If there is none, it is that of `frame_clusters`."""
    for name, further in _further_models(model).items():
        if name != CONTEXT and np.array_equal(further["cells"], cells):
            return Mixture.stored_in(further)
    return frame_clusters(model, cells)
