"""Gaussians that are truncated above, by table look-up.

z is a bound's distance above the mean, in standard deviations. φ and Φ are the standard normal's density and its
integral. The work is in the log domain, since on real audio z goes far below −8.
"""

from functools import cache
from pathlib import Path

import numpy as np

from melmend import kernel

# As in truncated.c.
TABLE_FROM_Z = -48
TABLE_TO_Z = 8
TABLE_STEPS_PER_UNIT = 256
_TABLE_Z = np.arange(TABLE_FROM_Z, TABLE_TO_Z + 1, 1 / TABLE_STEPS_PER_UNIT)

_add_log_masses = kernel(Path(__file__).with_suffix(".c"), "add_log_masses")
_cut_off = kernel(Path(__file__).with_suffix(".c"), "cut_off")


@cache
def log_cdf_table() -> np.ndarray:
    """ln Φ(z) at each step."""
    from scipy.special import log_ndtr

    return log_ndtr(_TABLE_Z)


@cache
def moments_table() -> np.ndarray:
    """(steps, 2): how far truncation at z lowers the standard normal's mean, and the variance that it leaves."""
    from scipy.special import erfcx

    mean_drop = np.sqrt(2 / np.pi) / erfcx(-_TABLE_Z / np.sqrt(2))  # φ(z)/Φ(z)
    variance = 1 - _TABLE_Z * mean_drop - mean_drop**2
    return np.column_stack([mean_drop, variance])


def add_log_mass_below(
    scores: np.ndarray, row_of_cell: np.ndarray, means: np.ndarray, variances: np.ndarray, bounds: np.ndarray
) -> None:
    """Adds each cell's ln Φ(z) to its row of scores, in place. `means` and `variances` are (cells, candidates).

    This is TGI's commonest step, and the table makes it several times faster.
    """
    rows = np.array(row_of_cell, np.int64)
    _add_log_masses(scores=scores, rows=rows, means=means, variances=variances, bounds=bounds, table=log_cdf_table())


def truncate_above(means: np.ndarray, variances: np.ndarray, bounds: np.ndarray) -> None:
    """Changes (cells, candidates) means and variances, in place, into those of what lies under each cell's bound."""
    _cut_off(means=means, variances=variances, bounds=bounds, table=moments_table())
