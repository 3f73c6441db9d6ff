"""Polynomials from damaged cepstra to clean ones, one for each coefficient.

They are stored as a table with a column for each coefficient. Its first two rows are the low and the high end of the
range that the polynomial holds on, and the other rows are its Chebyshev coefficients.
"""

import numpy as np
from numpy.polynomial import chebyshev

from melmend import Model

RANGE_ROWS = 2
RANGE_QUANTILES = (0.002, 0.998)
RANGE_MARGIN = 1e-6  # so that no range is empty
MIN_LABEL_FRAMES = 200


def _scaled_to_range(cepstra: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From −1 to 1. It is clamped, or a fifth power would explode on speech that is louder than the training's."""
    scaled = 2 * (cepstra - low) / (high - low) - 1
    return scaled.clip(-1, 1)


def fit_polynomials(damaged: np.ndarray, clean: np.ndarray, order: int) -> np.ndarray:
    """Returns a table, fitted by least squares."""
    low, high = np.quantile(damaged, RANGE_QUANTILES, axis=0)
    low -= RANGE_MARGIN
    high += RANGE_MARGIN
    scaled = _scaled_to_range(damaged, low, high)
    polynomials = []
    for inputs, targets in zip(scaled.T, clean.T, strict=True):
        coefficients, *_ = np.linalg.lstsq(chebyshev.chebvander(inputs, order), targets)
        polynomials.append(coefficients)
    return np.vstack([low, high, np.array(polynomials).T])


def fit_by_label(damaged: np.ndarray, clean: np.ndarray, labels: np.ndarray, count: int, order: int) -> np.ndarray:
    """Returns a table for each of `count` labels, and last a general one, so that the label −1 finds that.

    The general table also stands in for a label with too few frames.
    """
    general = fit_polynomials(damaged, clean, order)
    tables = []
    for label in range(count):
        frames = labels == label
        if frames.sum() >= MIN_LABEL_FRAMES:
            tables.append(fit_polynomials(damaged[frames], clean[frames], order))
        else:
            tables.append(general)
    return np.array([*tables, general])


def apply_polynomials(table: np.ndarray, cepstra: np.ndarray) -> np.ndarray:
    low, high = table[:RANGE_ROWS]
    coefficients = table[RANGE_ROWS:]
    return chebyshev.chebval(_scaled_to_range(cepstra, low, high), coefficients, tensor=False)


def check_polynomials(model: Model, channels: int, labels: int | None, cepstra: int) -> None:
    _, _, rows, _ = model.expect("polynomials", channels, labels, None, cepstra)
    tables = model["polynomials"]
    if rows <= RANGE_ROWS or (tables[:, :, 1] < tables[:, :, 0]).any():
        raise model.fault("'polynomials' lacks its ranges or its coefficients")
