"""Scores and estimates for rows with missing cells, some of them bounded above by their observation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from melmend import kernel
from melmend_plugins.gaussian.conditioning import Conditionals, all_components, condition, share_one_mask
from melmend_plugins.gaussian.evidence import Evidence, upper_bounds
from melmend_plugins.gaussian.mixture import Mixture, normalised
from melmend_plugins.gaussian.truncated import add_log_mass_below, truncate_above

BATCH_VALUES = 1 << 20  # rows × candidates × dimensions, which bounds the memory in use
MAX_QUICK_DIMENSIONS = 40  # MAX_DIMENSIONS in scoring.c

_SCORING = Path(__file__).with_name("scoring.c")
_score_components = kernel(_SCORING, "score_components")
_rough_scores = kernel(_SCORING, "rough_scores")
_highest = kernel(_SCORING, "highest")
_climb = kernel(Path(__file__).with_name("ascent.c"), "climb")


def _conditioned_batches(
    mixture: Mixture, evidence: Evidence, candidates: np.ndarray
) -> Iterator[tuple[np.ndarray, Evidence, Conditionals]]:
    """Yields each batch's row numbers, its evidence and its conditionals.

    Rows are sorted by mask and then by first candidate, so that neighbours can share a factorisation.
    """
    packed_masks = np.packbits(evidence.missing, axis=1)
    order = np.lexsort([candidates[:, 0], *packed_masks.T])
    values_per_row = candidates.shape[1] * evidence.values.shape[1]
    batch_rows = max(1, BATCH_VALUES // values_per_row)
    for start in range(0, len(order), batch_rows):
        rows = order[start : start + batch_rows]
        batch = evidence[rows]
        yield rows, batch, condition(mixture, batch.values, batch.missing, candidates[rows])


def _batch_log_likelihoods(batch: Evidence, conditionals: Conditionals) -> np.ndarray:
    """Adds the bounded cells' part to the log densities of the reliable ones, in place."""
    scores = conditionals.log_densities
    if batch.bounded.any():
        row_of_cell = np.nonzero(batch.missing)[0]
        bounds = upper_bounds(batch)[batch.missing]
        add_log_mass_below(scores, row_of_cell, conditionals.means, conditionals.variances, bounds)
    return scores


def exact_log_likelihoods(mixture: Mixture, evidence: Evidence) -> np.ndarray:
    """`log_likelihoods` in float64, for rows of any size."""
    candidates = all_components(mixture, len(evidence.values))
    scores = np.empty(candidates.shape)
    for rows, batch, conditionals in _conditioned_batches(mixture, evidence, candidates):
        scores[rows] = _batch_log_likelihoods(batch, conditionals)
    return scores


def log_likelihoods(mixture: Mixture, evidence: Evidence) -> np.ndarray:
    """Scores every component on every row, and returns (rows, components).

    A score is ln p(the reliable cells, and the bounded cells under their bounds | component). It leaves out the
    component's weight.
    """
    _, dimensions = evidence.values.shape
    fits_quick_kernel = dimensions == mixture.means.shape[1] and dimensions <= MAX_QUICK_DIMENSIONS
    if not fits_quick_kernel or share_one_mask(evidence.missing):
        return exact_log_likelihoods(mixture, evidence)
    scores = _score_components(
        **evidence.for_kernels(), means=mixture.grouped_means, covariances=mixture.grouped_covariances
    )
    return scores[:, : len(mixture.weights)]  # the last group is padded


def rough_log_joints(mixture: Mixture, evidence: Evidence) -> np.ndarray:
    """(rows, components) scores that take the cells as independent. They are only good enough for a shortlist."""
    means = np.ascontiguousarray(mixture.means.T, np.float32)
    scales = np.ascontiguousarray((mixture.variances**-0.5).T, np.float32)
    log_weights = np.log(mixture.weights).astype(np.float32)
    scores = np.tile(log_weights, (len(evidence.values), 1))
    _rough_scores(**evidence.for_kernels(), means=means, scales=scales, log_scales=np.log(scales), scores=scores)
    return scores


def best_components(scores: np.ndarray, count: int) -> np.ndarray:
    """Takes (rows, components) scores, and returns the numbers of each row's `count` best, in ascending order."""
    components = scores.shape[1]
    if count >= components:
        return np.broadcast_to(np.arange(components), scores.shape)
    best = _highest(scores=np.ascontiguousarray(scores, np.float64), count=count)
    return np.sort(best, axis=1)


def _mixed_moments(weights: np.ndarray, conditionals: Conditionals) -> tuple[np.ndarray, np.ndarray]:
    """Each missing cell's mean and variance, over its candidates. `weights` is (missing cells, candidates)."""
    means = conditionals.means
    mean = np.einsum("ck,ck->c", weights, means)
    variance_within = np.einsum("ck,ck->c", weights, conditionals.variances)
    variance_between = np.einsum("ck,ck,ck->c", weights, means, means) - mean**2
    return mean, variance_within + np.maximum(variance_between, 0)


def posterior_moments(
    mixture: Mixture, evidence: Evidence, candidates: np.ndarray, posteriors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Returns every cell's posterior mean and variance, each (rows, dimensions).

    `candidates` has the numbers of the components to average for each row, as from `best_components`. They are
    weighted by `posteriors`, of the same shape, or else by how well they explain the row. A reliable cell keeps its
    value, with a variance of 0.
    """
    means = evidence.values.astype(np.float64)
    variances = np.zeros(evidence.values.shape)
    for rows, batch, conditionals in _conditioned_batches(mixture, evidence, candidates):
        if posteriors is None:
            log_priors = np.log(mixture.weights)[candidates[rows]]
            weights = normalised(_batch_log_likelihoods(batch, conditionals) + log_priors)
        else:
            weights = posteriors[rows] / posteriors[rows].sum(axis=1, keepdims=True)
        if batch.bounded.any():
            truncate_above(conditionals.means, conditionals.variances, upper_bounds(batch)[batch.missing])
        row_in_batch, column = np.nonzero(batch.missing)
        cells = (rows[row_in_batch], column)
        means[cells], variances[cells] = _mixed_moments(weights[row_in_batch], conditionals)
    return means, variances


def map_estimates(mixture: Mixture, evidence: Evidence, chosen: np.ndarray) -> np.ndarray:
    """Returns the most probable values of each row, (rows, dimensions), under one component for each.

    `chosen` is (rows,) component numbers. Bounds are met by Raj's coordinate ascent.
    """
    certain = np.ones((len(chosen), 1))
    estimates, _ = posterior_moments(mixture, evidence.without_bounds(), chosen[:, None], certain)
    if not evidence.bounded.any():
        return estimates

    bounds = upper_bounds(evidence)
    estimates = np.ascontiguousarray(np.minimum(estimates, bounds))
    with_matrices = mixture.diagonalised if mixture.diagonal else mixture
    _climb(
        values=estimates,
        missing=evidence.for_kernels()["missing"],
        ceilings=np.ascontiguousarray(bounds, np.float64),
        chosen=np.array(chosen, np.int64),
        means=mixture.kernel_means,
        precisions=np.ascontiguousarray(with_matrices.precisions, np.float64),
    )
    return estimates
