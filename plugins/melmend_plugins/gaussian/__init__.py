"""The kit for methods that rest on Gaussians of clean speech. The names in `__all__` are public."""

from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import best_components, log_likelihoods, map_estimates, posterior_moments
from melmend_plugins.gaussian.mixture import Mixture, normalised
from melmend_plugins.gaussian.prior import FramePrior, PriorReconstructor, stored_mixture

__all__ = [
    "Evidence", "FramePrior", "Mixture", "PriorReconstructor", "best_components", "log_likelihoods", "map_estimates",
    "normalised", "posterior_moments", "stored_mixture",
]  # fmt: skip
