"""Fitting a mixture by EM.

Both steps are one matrix product on the quadratic terms. scikit-learn, which the tests compare with, loops over the
components and holds every posterior at once.
"""

from collections.abc import Callable, Iterator

import numpy as np

from melmend import ConfigError
from melmend_plugins.gaussian.mixture import Mixture, normalised, quadratic_terms

BATCH_ROWS = 1024
MIN_ROWS_PER_COMPONENT = 10
RIDGE_SHARE = 1e-3  # of each dimension's variance, added to every component's
INITIAL_VARIANCE_SHARE = 0.25
DIAGONAL_START_STEPS = 5  # cheap steps that spread the components out
MIN_COUNT = 1e-10  # so that a component with no rows can be divided by
MIN_VARIANCE = 1e-6


def batches(rows: np.ndarray, size: int = BATCH_ROWS) -> Iterator[np.ndarray]:
    for start in range(0, len(rows), size):
        yield rows[start : start + size]


def _expected_terms(mixture: Mixture, rows: np.ndarray) -> np.ndarray:
    """The E step: for each component, the sum of the rows' quadratic terms, weighted by their posteriors."""
    totals = np.zeros(())
    for batch in batches(rows):
        terms = quadratic_terms(batch, mixture.diagonal)
        posteriors = normalised(mixture.log_joint_of_terms(terms))
        totals = totals + (posteriors.T @ terms).astype(np.float64)
    return totals


def em_step(mixture: Mixture, rows: np.ndarray, ridge: np.ndarray) -> Mixture:
    """Returns the mixture after one step. `ridge` is added to every component's variances."""
    dimensions = rows.shape[1]
    totals = _expected_terms(mixture, rows)
    counts = totals[:, 0] + MIN_COUNT
    weights = counts / counts.sum()
    averages = totals[:, 1:] / counts[:, None]
    means = averages[:, :dimensions]
    products = averages[:, dimensions:]
    if mixture.diagonal:
        return Mixture(weights, means, np.maximum(products - means**2, 0) + ridge)

    second_moments = np.zeros((len(means), dimensions, dimensions))
    first, second = np.triu_indices(dimensions)
    second_moments[:, first, second] = products
    second_moments[:, second, first] = products
    covariances = second_moments - means[:, :, None] * means[:, None, :]
    return Mixture(weights, means, covariances + np.diag(ridge))


def _initial_mixture(rows: np.ndarray, variances: np.ndarray, components: int, seed: int) -> Mixture:
    """Equal diagonal Gaussians, each centred on a random row."""
    chosen = np.random.default_rng(seed).choice(len(rows), components, replace=False)
    return Mixture(
        weights=np.full(components, 1 / components),
        means=rows[chosen].astype(np.float64),
        covariances=np.tile(variances * INITIAL_VARIANCE_SHARE, (components, 1)),
    )


def fit_mixture(
    rows: np.ndarray, components: int, *, diagonal: bool, iterations: int, seed: int, report: Callable[[str], None]
) -> Mixture:
    if len(rows) < MIN_ROWS_PER_COMPONENT * components:
        raise ConfigError(
            f"{len(rows)} frames are too few for {components} components: add speech or lower `components`"
        )
    # Centred rows keep their precision in float32.
    centre = rows.mean(axis=0, dtype=np.float64)
    rows = (rows - centre).astype(np.float32)
    variances = rows.var(axis=0, dtype=np.float64) + MIN_VARIANCE
    ridge = RIDGE_SHARE * variances

    mixture = _initial_mixture(rows, variances, components, seed)
    for _ in range(DIAGONAL_START_STEPS):
        mixture = em_step(mixture, rows, ridge)
    if not diagonal:
        mixture = mixture.diagonalised
    for iteration in range(iterations):
        mixture = em_step(mixture, rows, ridge)
        report(f"EM iteration {iteration + 1}/{iterations}")
    return Mixture(mixture.weights, mixture.means + centre, mixture.covariances)
