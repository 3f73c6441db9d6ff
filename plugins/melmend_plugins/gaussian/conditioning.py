"""Conditions a mixture's components on each row's reliable cells, which gives Gaussians for the missing cells."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from melmend import kernel
from melmend_plugins.gaussian.latent import LatentMixture
from melmend_plugins.gaussian.mixture import Mixture

MIN_SHARED_ROWS = 30  # for fewer rows than this, a regression costs more to set up than it saves

_condition = kernel(Path(__file__).with_suffix(".c"), "condition")
_condition_latent = kernel(Path(__file__).with_suffix(".c"), "condition_latent")


@dataclass(frozen=True, eq=False)
class Conditionals:
    """What each candidate component says of the rows. The missing cells come in the order of `np.nonzero(missing)`."""

    log_densities: np.ndarray  # (rows, candidates): ln p(reliable cells | component)
    means: np.ndarray  # (missing cells, candidates)
    variances: np.ndarray  # (missing cells, candidates)


@dataclass(frozen=True, eq=False)
class _Regression:
    """Under one mask, every component's conditional means are linear in the reliable cells."""

    reliable_mixture: Mixture  # the marginal of the reliable cells
    intercepts: np.ndarray  # (missing cells × components,)
    slopes: np.ndarray  # (reliable cells, missing cells × components)
    variances: np.ndarray  # (missing cells, components)


def all_components(mixture: Mixture, rows: int) -> np.ndarray:
    """Every component as a candidate for every row: (rows, components)."""
    components = len(mixture.weights)
    return np.broadcast_to(np.arange(components), (rows, components))


def share_one_mask(missing: np.ndarray) -> bool:
    """Whether many rows have the same mask, as with missing bands, and that mask leaves some cell reliable."""
    if len(missing) < MIN_SHARED_ROWS or missing[0].all():
        return False
    return bool((missing == missing[0]).all())


def _condition_each_row(
    mixture: Mixture, values: np.ndarray, missing: np.ndarray, candidates: np.ndarray
) -> Conditionals:
    rows, dimensions = values.shape
    if missing.shape != values.shape or dimensions != mixture.means.shape[1] or len(candidates) != rows:
        raise ValueError(f"rows of shape {values.shape} do not fit their mask, their candidates or the mixture")
    if candidates.size and (candidates.min() < 0 or candidates.max() >= len(mixture.weights)):
        raise ValueError("a candidate is not one of the mixture's components")

    missing_counts = missing.sum(axis=1, dtype=np.int64)
    arguments = {
        "values": np.ascontiguousarray(values, np.float64),
        "missing": np.ascontiguousarray(missing, bool),
        "cell_starts": missing_counts.cumsum() - missing_counts,
        "cells": int(missing_counts.sum()),
        "candidates": np.ascontiguousarray(candidates, np.int64),
    }
    if isinstance(mixture, LatentMixture):
        log_joints, means, variances = _condition_latent(**arguments, **mixture.kernel_arguments)
        # The kernel's densities are of the cells together with each component's observation.
        return Conditionals(log_joints - mixture.observation_log_densities[candidates], means, variances)
    log_densities, means, variances = _condition(
        **arguments, means=mixture.kernel_means, covariances=mixture.kernel_covariances
    )
    return Conditionals(log_densities, means, variances)


@lru_cache(maxsize=16)
def _regression(mixture: Mixture, mask_bytes: bytes) -> _Regression:
    """A row of zeros gives the intercepts, and a row with a single 1 gives that cell's slopes."""
    missing = np.frombuffer(mask_bytes, bool)
    unit_rows = np.eye(len(missing))[~missing]
    probes = np.vstack([np.zeros(len(missing)), unit_rows])
    probe_masks = np.tile(missing, (len(probes), 1))
    conditionals = _condition_each_row(mixture, probes, probe_masks, all_components(mixture, len(probes)))
    means = conditionals.means.reshape(len(probes), -1)
    return _Regression(
        reliable_mixture=mixture.marginal(np.flatnonzero(~missing)),
        intercepts=means[0],
        slopes=means[1:] - means[0],
        variances=conditionals.variances[: missing.sum()],
    )


def _condition_under_one_mask(mixture: Mixture, values: np.ndarray, missing: np.ndarray) -> Conditionals:
    """For every component. It factorises once for the mask, and the rest is two matrix products."""
    regression = _regression(mixture, missing.tobytes())
    reliable = values[:, ~missing]
    means = reliable @ regression.slopes + regression.intercepts
    return Conditionals(
        log_densities=regression.reliable_mixture.log_joint(reliable) - np.log(mixture.weights),
        means=means.reshape(-1, len(mixture.weights)),
        variances=np.tile(regression.variances, (len(values), 1)),
    )


def _are_all_components(mixture: Mixture, candidates: np.ndarray) -> bool:
    components = np.arange(len(mixture.weights))
    return candidates.shape[1] == len(components) and bool((candidates == components).all())


def condition(mixture: Mixture, values: np.ndarray, missing: np.ndarray, candidates: np.ndarray) -> Conditionals:
    """`values` and `missing` are (rows, dimensions). `candidates` holds component numbers, as many for every row."""
    if share_one_mask(missing) and _are_all_components(mixture, candidates):
        return _condition_under_one_mask(mixture, values, missing[0])
    return _condition_each_row(mixture, values, missing, candidates)
