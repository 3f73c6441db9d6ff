"""A Gaussian mixture, and its form in a model file."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melmend import Model
from melmend_plugins.gaussian.kernels import GROUP


def normalised(log_scores: np.ndarray) -> np.ndarray:
    """Rows of log scores to rows of probabilities."""
    scores = np.exp(np.maximum(log_scores - log_scores.max(axis=-1, keepdims=True), -60))
    return scores / scores.sum(axis=-1, keepdims=True)


def log_total(log_scores: np.ndarray) -> np.ndarray:
    best = log_scores.max(axis=-1)
    return best + np.log(np.exp(np.maximum(log_scores - best[..., None], -60)).sum(axis=-1))


def quadratic_terms(rows: np.ndarray, diagonal: bool) -> np.ndarray:
    """(1, x, the products x_i·x_j): log densities are linear in these, and they are EM's sufficient statistics."""
    columns = np.ascontiguousarray(rows.T)
    products = [columns**2] if diagonal else [columns[i] * columns[i:] for i in range(len(columns))]
    return np.concatenate([np.ones_like(columns[:1]), columns, *products]).T


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians with full or diagonal covariances."""

    weights: np.ndarray  # (components,)
    means: np.ndarray  # (components, dimensions)
    covariances: np.ndarray  # (components, dimensions, dimensions), or (components, dimensions) if diagonal

    @property
    def diagonal(self) -> bool:
        return self.covariances.ndim == 2

    @cached_property
    def variances(self) -> np.ndarray:
        return self.covariances if self.diagonal else np.einsum("kii->ki", self.covariances)

    @cached_property
    def precisions(self) -> np.ndarray:
        return 1 / self.covariances if self.diagonal else np.linalg.inv(self.covariances)

    @cached_property
    def one_by_one(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and full covariances, as the kernel `condition` takes them."""
        full = self.covariances[:, :, None] * np.eye(self.means.shape[1]) if self.diagonal else self.covariances
        return np.ascontiguousarray(self.means, np.float64), np.ascontiguousarray(full, np.float32)

    @cached_property
    def in_groups(self) -> list[np.ndarray]:
        """The same with the components last, in groups, so that one instruction serves several of them."""
        members = np.arange(0, len(self.weights), GROUP)[:, None] + np.arange(GROUP)
        grouped = (array[members % len(self.weights)] for array in self.one_by_one)
        return [np.ascontiguousarray(np.moveaxis(array, 1, -1), np.float32) for array in grouped]

    @cached_property
    def diagonalised(self) -> "Mixture":
        return Mixture(self.weights, self.means, self.variances[:, :, None] * np.eye(self.means.shape[1]))

    @cached_property
    def _coefficients(self) -> np.ndarray:
        size = self.means.shape[1]
        if self.diagonal:
            linear, squares = self.precisions * self.means, self.precisions
            log_determinants = np.log(self.covariances).sum(axis=1)
        else:
            rows, columns = np.triu_indices(size)
            linear = np.einsum("kij,kj->ki", self.precisions, self.means)
            squares = self.precisions[:, rows, columns] * np.where(rows == columns, 1, 2)
            log_determinants = np.linalg.slogdet(self.covariances)[1]
        constants = (linear * self.means).sum(axis=1) + log_determinants + size * np.log(2 * np.pi)
        return np.column_stack([np.log(self.weights) - 0.5 * constants, linear, -0.5 * squares]).T

    def log_joint_of_terms(self, terms: np.ndarray) -> np.ndarray:
        return terms @ self._coefficients.astype(terms.dtype, copy=False)

    def log_joint(self, rows: np.ndarray) -> np.ndarray:
        """ln p(x, k) of complete rows: (rows, components)."""
        return self.log_joint_of_terms(quadratic_terms(np.asarray(rows, np.float64), self.diagonal))

    def marginal(self, dimensions: np.ndarray) -> "Mixture":
        return Mixture(self.weights, self.means[:, dimensions], self.covariances[:, dimensions[:, None], dimensions])

    def arrays(self) -> dict[str, np.ndarray]:
        """Full covariances are stored as Cholesky factors, which stay valid in half precision."""
        arrays = {"weights": self.weights.astype(np.float32), "means": self.means.astype(np.float32)}
        if self.diagonal:
            return arrays | {"variances": self.covariances.astype(np.float32)}
        rows, columns = np.tril_indices(self.means.shape[1])
        return arrays | {"cholesky": np.linalg.cholesky(self.covariances)[:, rows, columns].astype(np.float16)}

    @classmethod
    def stored_in(cls, model: Model, index: int | slice = slice(None)) -> "Mixture":
        """`index` picks one of the mixtures that `stacked_arrays` stored."""
        weights, means = model["weights"][index].astype(np.float64), model["means"][index].astype(np.float64)
        if "variances" in model.arrays:
            return cls(weights, means, model["variances"][index].astype(np.float64))
        factors = np.zeros((*means.shape, means.shape[1]))
        factors[:, *np.tril_indices(means.shape[1])] = model["cholesky"][index]
        return cls(weights, means, factors @ factors.swapaxes(1, 2))


def check_mixture(model: Model, size: int | None, *leading: int, diagonal: bool = False) -> tuple[int, int]:
    """Its components and dimensions. `leading` is the count of stacked mixtures, if they are stacked."""
    *_, components, size = model.expect("means", *leading, None, size)
    model.expect("weights", *leading, components, above=0)
    if diagonal:
        model.expect("variances", *leading, components, size, above=0)
        return components, size
    model.expect("cholesky", *leading, components, size * (size + 1) // 2)
    if "variances" in model.arrays or not (model["cholesky"][..., np.cumsum(np.arange(1, size + 1)) - 1] > 0).all():
        raise model.fault("its covariances are not full and positive")
    return components, size


def stacked_arrays(mixtures: list[Mixture]) -> dict[str, np.ndarray]:
    stored = [mixture.arrays() for mixture in mixtures]
    return {name: np.stack([arrays[name] for arrays in stored]) for name in stored[0]}
