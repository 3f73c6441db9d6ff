"""Scores and estimates for rows with missing cells, some of them bounded above by their observation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from melmend_plugins.gaussian import kernels
from melmend_plugins.gaussian.conditioning import Conditionals, condition, share_one_mask
from melmend_plugins.gaussian.mixture import Mixture, normalised
from melmend_plugins.gaussian.truncated import add_log_mass_below, cut_off

BATCH_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of each row: a reliable cell is its value, and a bounded one lies under its value."""

    values: np.ndarray  # (rows, dimensions)
    missing: np.ndarray
    bounded: np.ndarray  # a subset of `missing`

    def __getitem__(self, index: object) -> "Evidence":
        return Evidence(self.values[index], self.missing[index], self.bounded[index])  # type: ignore[call-overload]

    def for_kernels(self) -> dict[str, np.ndarray]:
        missing, bounded = (np.broadcast_to(mask, self.values.shape) for mask in (self.missing, self.bounded))
        return {
            "values": np.ascontiguousarray(self.values, np.float64),
            "missing": np.ascontiguousarray(missing, bool),
            "bounded": np.ascontiguousarray(bounded, bool),
        }

    def without_bounds(self) -> "Evidence":
        return Evidence(self.values, self.missing, np.zeros_like(self.bounded))


def _conditioned(
    mixture: Mixture, evidence: Evidence, candidates: np.ndarray
) -> Iterator[tuple[np.ndarray, Evidence, Conditionals]]:
    """In batches, with rows that can share a factorisation next to each other."""
    order = np.lexsort([candidates[:, 0], *np.packbits(evidence.missing, axis=1).T])
    step = max(1, BATCH_VALUES // (candidates.shape[1] * evidence.values.shape[1]))
    for start in range(0, len(order), step):
        batch = evidence[rows := order[start : start + step]]
        yield rows, batch, condition(mixture, batch.values, batch.missing, candidates[rows])


def all_components(mixture: Mixture, rows: int) -> np.ndarray:
    return np.broadcast_to(np.arange(len(mixture.weights)), (rows, len(mixture.weights)))


def _log_likelihoods(batch: Evidence, given: Conditionals) -> np.ndarray:
    if batch.bounded.any():
        bounds = np.where(batch.bounded, batch.values, np.inf)[batch.missing]
        add_log_mass_below(given.log_densities, np.nonzero(batch.missing)[0], given.means, given.variances, bounds)
    return given.log_densities


def log_likelihoods(mixture: Mixture, evidence: Evidence) -> np.ndarray:
    """ln p(reliable cells, bounded cells under their bounds | component): (rows, components)."""
    (count, size), components = evidence.values.shape, len(mixture.weights)
    if size == mixture.means.shape[1] <= kernels.MOST_SCORED_DIMENSIONS and not share_one_mask(evidence.missing):
        means, covariances = mixture.in_groups
        return kernels.score_components(**evidence.for_kernels(), means=means, covariances=covariances)[:, :components]
    candidates = all_components(mixture, count)
    scores = np.empty(candidates.shape)
    for rows, batch, given in _conditioned(mixture, evidence, candidates):
        scores[rows] = _log_likelihoods(batch, given)
    return scores


def best_components(scores: np.ndarray, count: int) -> np.ndarray:
    """(rows, count): the numbers of each row's highest scores."""
    if count >= scores.shape[1]:
        return np.broadcast_to(np.arange(scores.shape[1]), scores.shape)
    return np.sort(kernels.highest(scores=np.ascontiguousarray(scores, np.float64), count=count), axis=1)


def posterior_moments(
    mixture: Mixture, evidence: Evidence, candidates: np.ndarray, posteriors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Every cell's mean and variance over the candidates, weighted by `posteriors` or else by the row's own."""
    estimates, uncertainties = evidence.values.astype(np.float64), np.zeros(evidence.values.shape)
    for rows, batch, given in _conditioned(mixture, evidence, candidates):
        if posteriors is None:
            weights = normalised(_log_likelihoods(batch, given) + np.log(mixture.weights)[candidates[rows]])
        else:
            weights = posteriors[rows] / posteriors[rows].sum(axis=1, keepdims=True)
        means, variances = given.means, given.variances
        if batch.bounded.any():
            cut_off(means, variances, np.where(batch.bounded, batch.values, np.inf)[batch.missing])
        row, column = np.nonzero(batch.missing)
        mean = np.einsum("ck,ck->c", weights := weights[row], means)
        estimates[rows[row], column] = mean
        spread = np.einsum("ck,ck,ck->c", weights, means, means) - mean**2
        uncertainties[rows[row], column] = np.einsum("ck,ck->c", weights, variances) + np.maximum(spread, 0)
    return estimates, uncertainties


def map_estimates(mixture: Mixture, evidence: Evidence, chosen: np.ndarray) -> np.ndarray:
    """The most probable row under each row's chosen component. Bounds are met by Raj's coordinate ascent."""
    estimates = posterior_moments(mixture, evidence.without_bounds(), chosen[:, None], np.ones((len(chosen), 1)))[0]
    if evidence.bounded.any():
        ceilings = np.where(evidence.bounded, evidence.values, np.inf)
        estimates, (means, _) = np.ascontiguousarray(np.minimum(estimates, ceilings)), mixture.one_by_one
        precisions = np.ascontiguousarray(
            (mixture.diagonalised if mixture.diagonal else mixture).precisions, np.float64
        )
        kernels.climb(
            values=estimates,
            missing=evidence.for_kernels()["missing"],
            ceilings=np.ascontiguousarray(ceilings, np.float64),
            chosen=np.array(chosen, np.int64),
            means=means,
            precisions=precisions,
        )
    return estimates
