"""Random draws that the modules which damage speech share.

A seed fixes the training examples only as long as the order of the draws stays the same.
"""

from collections.abc import Mapping

import numpy as np


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng: np.random.Generator, chances: Mapping[str, float]) -> str:
    """One of the keys. Their chances sum to 1."""
    return str(rng.choice(list(chances), p=list(chances.values())))
