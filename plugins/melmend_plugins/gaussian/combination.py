"""Parallel model combination by the log-normal approximation (Gales and Young)."""

import numpy as np

MAX_EXPONENT = 300  # keeps the exponential finite
MIN_RELATIVE_COVARIANCE = -0.999  # keeps the logarithm finite


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...i", matrices)


def _relative_covariance(share: np.ndarray, log_covariance: np.ndarray) -> np.ndarray:
    """What a term with this share of the sum's mean adds to the sum's covariance, relative to that mean."""
    return share[..., :, None] * share[..., None, :] * np.expm1(np.minimum(log_covariance, MAX_EXPONENT))


def add_log_normals(
    mean_a: np.ndarray, covariance_a: np.ndarray, mean_b: np.ndarray, covariance_b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean and covariance of a Gaussian over ln(eᵃ + eᵇ), for Gaussian a and b.

    It is the one that gives eᵃ + eᵇ its true mean and covariance. Leading axes broadcast.
    """
    # The logs of the means of eᵃ, of eᵇ and of their sum.
    log_mean_a = mean_a + 0.5 * _diagonal(covariance_a)
    log_mean_b = mean_b + 0.5 * _diagonal(covariance_b)
    log_mean_sum = np.logaddexp(log_mean_a, log_mean_b)

    from_a = _relative_covariance(np.exp(log_mean_a - log_mean_sum), covariance_a)
    from_b = _relative_covariance(np.exp(log_mean_b - log_mean_sum), covariance_b)
    covariance = np.log1p(np.maximum(from_a + from_b, MIN_RELATIVE_COVARIANCE))
    mean = log_mean_sum - 0.5 * _diagonal(covariance)
    return mean, covariance
