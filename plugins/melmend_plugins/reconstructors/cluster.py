from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Model, Profile
from melmend_plugins.gaussian.conditioning import all_components
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import best_components, log_likelihoods, map_estimates, posterior_moments
from melmend_plugins.gaussian.mixture import Mixture, normalised
from melmend_plugins.gaussian.prior import FramePrior, PriorReconstructor, stored_mixture
from melmend_plugins.reconstructors.interpolation import Axis, interpolated

AVERAGED_CLUSTERS = 8  # for `combine: posterior`, where each needs a MAP of its own


def _nearest_informative(evidence: Evidence) -> np.ndarray:
    """For each frame, the number of the closest frame with a reliable or a bounded cell. Mostly that is its own."""
    frames = np.arange(len(evidence.values))
    says_something = ~evidence.missing | evidence.bounded
    informative = np.flatnonzero(says_something.any(axis=1))
    if not len(informative):
        return frames
    places = np.interp(frames, informative, np.arange(len(informative)))
    return informative[np.rint(places).astype(int)]


def _mean_of_neighbouring_frames(frames: np.ndarray) -> np.ndarray:
    padded = np.pad(frames, ((1, 1), (0, 0)), mode="edge")
    return (padded[:-2] + padded[2:]) / 2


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
        mixture = stored_mixture(model)
        return mixture.diagonalised if self.covariances == "diagonal" else mixture

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        mixture = self.mixture(model)
        if not self.bounded:
            evidence = evidence.without_bounds()
        if self.identify == "marginal":
            return self._by_marginals(mixture, evidence)

        axis: Axis = "frequency" if self.identify == "frequency" else "time"
        guess, still_missing = interpolated(evidence.values, evidence.missing, axis)
        estimates = self._by_guess(mixture, evidence, guess, still_missing)
        if self.identify == "iterated-time":
            guess = np.where(evidence.missing, _mean_of_neighbouring_frames(estimates), evidence.values)
            estimates = self._by_guess(mixture, evidence, guess, np.zeros_like(still_missing))
        return estimates

    def _by_marginals(self, mixture: Mixture, evidence: Evidence) -> np.ndarray:
        """Identifies each frame's cluster from what is known of it."""
        informative = _nearest_informative(evidence)
        if self.combine == "posterior" and not evidence.bounded.any():
            # Without bounds the MAP is the mean, so one pass gives both the scores and the estimates.
            estimates, _ = posterior_moments(mixture, evidence, all_components(mixture, len(informative)))
            return estimates[informative]
        scores = log_likelihoods(mixture, evidence)
        return self._estimate(mixture, evidence, scores[informative])

    def _by_guess(
        self, mixture: Mixture, evidence: Evidence, guess: np.ndarray, still_missing: np.ndarray
    ) -> np.ndarray:
        """Identifies each frame's cluster as if the guessed cells were reliable."""
        guess = np.where(evidence.bounded, np.minimum(guess, evidence.values), guess)
        guessed = Evidence(guess, still_missing, evidence.bounded & still_missing)
        scores = log_likelihoods(mixture, guessed)
        return self._estimate(mixture, evidence, scores[_nearest_informative(guessed)])

    def _estimate(self, mixture: Mixture, evidence: Evidence, scores: np.ndarray) -> np.ndarray:
        """The MAP under the best cluster, or the average of the MAPs under the best few."""
        log_joints = scores + np.log(mixture.weights)
        count = 1 if self.combine == "best" else AVERAGED_CLUSTERS
        chosen = best_components(log_joints, count)
        weights = normalised(np.take_along_axis(log_joints, chosen, axis=1))
        estimates = [map_estimates(mixture, evidence, clusters) for clusters in chosen.T]
        return np.einsum("tk,ktd->td", weights, estimates)
