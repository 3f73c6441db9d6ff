"""Mixtures over windows of several frames, which start from the clusters of single frames.

Rows this long belong almost wholly to one or two clusters, so each cluster's statistics are taken from its own rows.
That is several times faster than `em.em_step`, in which every row counts for every cluster.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from melmend_plugins.gaussian.em import batches
from melmend_plugins.gaussian.mixture import Mixture, normalised

NEGLIGIBLE_POSTERIOR = 1e-3  # a row with less is left out of a cluster's statistics
MIN_COUNT = 1e-6
SCORED_ROWS = 256  # few enough to stay in the processor's cache
SUMMED_ROWS = 8192


def mixture_of(rows_and_posteriors: Iterable[tuple[np.ndarray, np.ndarray]], ridge: float) -> Mixture:
    """The M step. It takes batches of (rows, dimensions) and (rows, clusters). `ridge` is added to every variance."""
    moments = None
    for rows, posteriors in rows_and_posteriors:
        # With a 1 before each row, one product gives the count, the sums and the sums of products.
        rows = np.column_stack([np.ones(len(rows), rows.dtype), rows])
        clusters = posteriors.shape[1]
        if moments is None:
            moments = np.zeros((clusters, rows.shape[1], rows.shape[1]))
        for cluster in range(clusters):
            members = posteriors[:, cluster] > NEGLIGIBLE_POSTERIOR
            weighted = rows[members] * np.sqrt(posteriors[members, cluster])[:, None]
            moments[cluster] += weighted.T @ weighted
    assert moments is not None

    counts = moments[:, 0, 0] + MIN_COUNT
    means = moments[:, 0, 1:] / counts[:, None]
    second_moments = moments[:, 1:, 1:] / counts[:, None, None]
    covariances = second_moments - means[:, :, None] * means[:, None, :]
    return Mixture(counts / counts.sum(), means, covariances + ridge * np.eye(means.shape[1]))


def _posteriors(mixture: Mixture, rows: np.ndarray) -> np.ndarray:
    """The E step. One product whitens the rows for every cluster."""
    clusters, dimensions = mixture.means.shape
    whitening = np.linalg.inv(np.linalg.cholesky(mixture.covariances))
    log_scales = np.log(mixture.weights) + np.log(np.einsum("kii->ki", whitening)).sum(axis=1)
    white_means = np.einsum("kij,kj->ki", whitening, mixture.means).astype(np.float32)
    side_by_side = whitening.reshape(-1, dimensions).T.astype(np.float32)
    posteriors = np.empty((len(rows), clusters), np.float32)
    for batch, results in zip(batches(rows, SCORED_ROWS), batches(posteriors, SCORED_ROWS), strict=True):
        distances = (batch @ side_by_side).reshape(len(batch), clusters, dimensions)
        distances -= white_means
        results[:] = normalised(log_scales - 0.5 * np.einsum("tki,tki->tk", distances, distances))
    return posteriors


def _in_batches(rows: np.ndarray, posteriors: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return zip(batches(rows, SUMMED_ROWS), batches(posteriors, SUMMED_ROWS), strict=True)


def fit_windows(windows: np.ndarray, frames: np.ndarray, frame_mixture: Mixture, steps: int, ridge: float) -> Mixture:
    """Fits a mixture on the windows by EM. At the start, each belongs to the cluster of its own row of `frames`."""
    # Centred rows keep their precision in float32.
    centre = windows.mean(axis=0, dtype=np.float64)
    windows = np.ascontiguousarray(windows - centre, np.float32)
    mixture = mixture_of(_in_batches(windows, _posteriors(frame_mixture, frames)), ridge)
    for _ in range(steps):
        mixture = mixture_of(_in_batches(windows, _posteriors(mixture, windows)), ridge)
    return Mixture(mixture.weights, mixture.means + centre, mixture.covariances)
