from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Model, Profile
from melmend_plugins.gaussian.inference import (
    Evidence,
    all_components,
    best_components,
    log_likelihoods,
    map_estimates,
    posterior_moments,
)
from melmend_plugins.gaussian.mixture import Mixture, normalised
from melmend_plugins.gaussian.prior import FramePrior, PriorReconstructor, stored_mixture
from melmend_plugins.reconstructors.interpolation import interpolated

BOUNDED_MAP_SHORTLIST = 8


def _nearest_informative(evidence: Evidence) -> np.ndarray:
    """For each frame, itself or the closest frame that says anything."""
    frames = np.arange(len(evidence.values))
    informative = np.flatnonzero((~evidence.missing | evidence.bounded).any(axis=1))
    if not len(informative):
        return frames
    return informative[np.rint(np.interp(frames, informative, np.arange(len(informative)))).astype(int)]


class Cluster(PriorReconstructor, FramePrior):
    """Finds each frame's cluster of clean speech, and takes the most probable values under it."""

    name = "cluster"
    paper = "Raj, Singh and Stern 1998; bounds as in Kim and Hansen 2009"

    identify: Literal["marginal", "frequency", "time", "iterated-time"] = Field(
        "marginal", description="Ignore the missing cells, or guess them first by interpolation"
    )
    covariances: Literal["full", "diagonal"] = Field("full", description="Diagonal: a cell is its cluster's mean")
    bounded: bool = Field(True, description="Use the bounds in the score and in the MAP; else only clip to them")
    combine: Literal["best", "posterior"] = Field(
        "best", description="The papers take the best cluster; `posterior` averages the clusters' estimates"
    )

    def mixture(self, model: Model) -> Mixture:
        return stored_mixture(model).diagonalised if self.covariances == "diagonal" else stored_mixture(model)

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        mixture = self.mixture(model)
        evidence = evidence if self.bounded else evidence.without_bounds()
        if self.identify == "marginal":
            informative = _nearest_informative(evidence)
            if self.combine == "posterior" and not evidence.bounded.any():  # scores and estimates in one pass
                return posterior_moments(mixture, evidence, all_components(mixture, len(informative)))[0][informative]
            return self._estimate(mixture, evidence, log_likelihoods(mixture, evidence)[informative])

        guess, left = interpolated(
            evidence.values, evidence.missing, "frequency" if self.identify == "frequency" else "time"
        )
        estimates = self._from_guess(mixture, evidence, guess, left)
        if self.identify == "iterated-time":
            padded = np.pad(estimates, ((1, 1), (0, 0)), mode="edge")
            guess = np.where(evidence.missing, (padded[:-2] + padded[2:]) / 2, evidence.values)
            estimates = self._from_guess(mixture, evidence, guess, np.zeros_like(left))
        return estimates

    def _from_guess(self, mixture: Mixture, evidence: Evidence, guess: np.ndarray, left: np.ndarray) -> np.ndarray:
        guess = np.where(evidence.bounded, np.minimum(guess, evidence.values), guess)
        guessed = Evidence(guess, left, evidence.bounded & left)
        return self._estimate(mixture, evidence, log_likelihoods(mixture, guessed)[_nearest_informative(guessed)])

    def _estimate(self, mixture: Mixture, evidence: Evidence, scores: np.ndarray) -> np.ndarray:
        scores = scores + np.log(mixture.weights)
        chosen = best_components(scores, 1 if self.combine == "best" else BOUNDED_MAP_SHORTLIST)
        weights = normalised(np.take_along_axis(scores, chosen, axis=1))
        return np.einsum("tk,ktd->td", weights, [map_estimates(mixture, evidence, column) for column in chosen.T])
