"""A Gaussian mixture, and its form in a model file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melmend import Model

GROUP = 16  # components that the kernel `score_components` takes together; as in scoring.c
MIN_RELATIVE_LOG_SCORE = -60  # lower ones would make denormal numbers, which are slow


def _relative_to_best(log_scores: np.ndarray, best: np.ndarray) -> np.ndarray:
    return np.exp(np.maximum(log_scores - best[..., None], MIN_RELATIVE_LOG_SCORE))


def normalised(log_scores: np.ndarray) -> np.ndarray:
    """Takes log scores, and returns probabilities that sum to 1 along the last axis: a softmax."""
    scores = _relative_to_best(log_scores, log_scores.max(axis=-1))
    return scores / scores.sum(axis=-1, keepdims=True)


def log_sum_exp(log_scores: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    best = log_scores.max(axis=-1)
    return best + np.log(_relative_to_best(log_scores, best).sum(axis=-1))


def quadratic_terms(rows: np.ndarray, diagonal: bool) -> np.ndarray:
    """For each row x: 1, then x, then the products xᵢ·xⱼ with i ≤ j, or only the squares if `diagonal`.

    A Gaussian's log density is linear in these terms, and they are EM's sufficient statistics.
    """
    columns = np.ascontiguousarray(rows.T)
    ones = np.ones_like(columns[:1])
    if diagonal:
        return np.concatenate([ones, columns, columns**2]).T
    products = [columns[i] * columns[i:] for i in range(len(columns))]
    return np.concatenate([ones, columns, *products]).T


def _in_groups(by_component: np.ndarray) -> np.ndarray:
    """From (components, …) to (groups, …, GROUP). The last group is filled up with the first components again."""
    components = len(by_component)
    members = np.arange(0, components, GROUP)[:, None] + np.arange(GROUP)
    grouped = by_component[members % components]
    return np.ascontiguousarray(np.moveaxis(grouped, 1, -1), np.float32)


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of Gaussians.

    `weights` is (components,) and `means` is (components, dimensions). `covariances` is
    (components, dimensions, dimensions), or (components, dimensions) for diagonal ones.
    """

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @property
    def diagonal(self) -> bool:
        """Whether `covariances` holds only the variances."""
        return self.covariances.ndim == 2

    @cached_property
    def variances(self) -> np.ndarray:
        if self.diagonal:
            return self.covariances
        return np.einsum("kii->ki", self.covariances)

    @cached_property
    def precisions(self) -> np.ndarray:
        if self.diagonal:
            return 1 / self.covariances
        return np.linalg.inv(self.covariances)

    @cached_property
    def diagonalised(self) -> "Mixture":
        """The same mixture with full covariance matrices that are zero off the diagonal."""
        identity = np.eye(self.means.shape[1])
        return Mixture(self.weights, self.means, self.variances[:, :, None] * identity)

    @cached_property
    def kernel_means(self) -> np.ndarray:
        return np.ascontiguousarray(self.means, np.float64)

    @cached_property
    def kernel_covariances(self) -> np.ndarray:
        matrices = self.diagonalised.covariances if self.diagonal else self.covariances
        return np.ascontiguousarray(matrices, np.float32)

    @cached_property
    def grouped_means(self) -> np.ndarray:
        """With the components last, in groups, so that one vector instruction serves several of them."""
        return _in_groups(self.kernel_means)

    @cached_property
    def grouped_covariances(self) -> np.ndarray:
        return _in_groups(self.kernel_covariances)

    @cached_property
    def _term_coefficients(self) -> np.ndarray:
        """(terms, components): what each of the `quadratic_terms` is multiplied by in ln p(x, component)."""
        dimensions = self.means.shape[1]
        if self.diagonal:
            linear = self.precisions * self.means
            quadratic = self.precisions
            log_determinants = np.log(self.covariances).sum(axis=1)
        else:
            rows, columns = np.triu_indices(dimensions)
            occurrences = np.where(rows == columns, 1, 2)  # a product off the diagonal stands for two
            linear = np.einsum("kij,kj->ki", self.precisions, self.means)
            quadratic = self.precisions[:, rows, columns] * occurrences
            log_determinants = np.linalg.slogdet(self.covariances).logabsdet
        constants = (linear * self.means).sum(axis=1) + log_determinants + dimensions * np.log(2 * np.pi)
        return np.column_stack([np.log(self.weights) - 0.5 * constants, linear, -0.5 * quadratic]).T

    def log_joint_of_terms(self, terms: np.ndarray) -> np.ndarray:
        """`log_joint` for rows that are already expanded into their constant, linear and quadratic terms."""
        return terms @ self._term_coefficients.astype(terms.dtype, copy=False)

    def log_joint(self, rows: np.ndarray) -> np.ndarray:
        """Takes rows with no missing cells, and returns ln p(row, component) as (rows, components)."""
        terms = quadratic_terms(np.asarray(rows, np.float64), self.diagonal)
        return self.log_joint_of_terms(terms)

    def marginal(self, dimensions: np.ndarray) -> "Mixture":
        """Returns the mixture over only the dimensions of these numbers. The covariances must be full."""
        covariances = self.covariances[:, dimensions[:, None], dimensions]
        return Mixture(self.weights, self.means[:, dimensions], covariances)

    def arrays(self) -> dict[str, np.ndarray]:
        """Returns the arrays to store in a model file.

        Full covariances are stored as Cholesky factors, which stay valid in half precision.
        """
        arrays = {"weights": self.weights.astype(np.float32), "means": self.means.astype(np.float32)}
        if self.diagonal:
            return arrays | {"variances": self.covariances.astype(np.float32)}
        rows, columns = np.tril_indices(self.means.shape[1])
        factors = np.linalg.cholesky(self.covariances)
        return arrays | {"cholesky": factors[:, rows, columns].astype(np.float16)}

    @classmethod
    def stored_in(cls, model: Model, index: int | slice = slice(None)) -> "Mixture":
        """Returns the mixture that a model holds. If it holds several along a first axis, `index` picks one."""
        weights = model["weights"][index].astype(np.float64)
        means = model["means"][index].astype(np.float64)
        if "variances" in model.arrays:
            return cls(weights, means, model["variances"][index].astype(np.float64))
        components, dimensions = means.shape
        rows, columns = np.tril_indices(dimensions)
        factors = np.zeros((components, dimensions, dimensions))
        factors[:, rows, columns] = model["cholesky"][index]
        return cls(weights, means, factors @ factors.swapaxes(1, 2))


def rescaled(mixture: Mixture, scale: Callable[[np.ndarray], np.ndarray]) -> Mixture:
    """The mixture of `scale(x)`, for a function that multiplies by a constant. Covariances grow by its square."""
    return Mixture(mixture.weights, scale(mixture.means), scale(scale(mixture.covariances)))


def stacked_arrays(mixtures: list[Mixture]) -> dict[str, np.ndarray]:
    """The arrays that store several mixtures of one size in one model, along a new first axis."""
    stored = [mixture.arrays() for mixture in mixtures]
    return {name: np.stack([arrays[name] for arrays in stored]) for name in stored[0]}


def check_mixture(
    model: Model, dimensions: int | None, *, mixtures: int | None = None, diagonal: bool = False
) -> tuple[int, int]:
    """Checks a stored mixture's arrays, and returns its counts of components and dimensions.

    `dimensions` is None if any count will do. `mixtures` is their count in a model that stacks several.
    """
    stack = () if mixtures is None else (mixtures,)
    components, dimensions = model.expect("means", *stack, None, dimensions)[-2:]
    model.expect("weights", *stack, components, above=0)
    if diagonal:
        model.expect("variances", *stack, components, dimensions, above=0)
        return components, dimensions

    model.expect("cholesky", *stack, components, dimensions * (dimensions + 1) // 2)
    rows, columns = np.tril_indices(dimensions)
    factor_diagonals = model["cholesky"][..., rows == columns]
    if "variances" in model.arrays or not (factor_diagonals > 0).all():
        raise model.fault("its covariances are not full and positive")
    return components, dimensions
