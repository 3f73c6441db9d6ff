from itertools import pairwise

import numpy as np
from pydantic import Field

from melmend import Model, Profile
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import best_components, log_likelihoods, posterior_moments
from melmend_plugins.gaussian.mixture import normalised
from melmend_plugins.gaussian.prior import FramePrior, PriorReconstructor, stored_mixture

NEGLIGIBLE_POSTERIOR = 1e-6  # a component with less need not be averaged
SHORTER_LISTS = (4, 10, 20)
PAPER = "González, Peinado, Ma, Gómez and Barker 2013"


class Tgi(PriorReconstructor, FramePrior):
    """Truncated-Gaussian imputation: each missing cell's posterior mean, frame by frame."""

    name = "tgi"
    paper = PAPER

    shortlist: int = Field(32, ge=1, description="Every component is scored; this many of the best are averaged")

    def posteriors(self, scores: np.ndarray, model: Model) -> np.ndarray:
        """From each frame's log likelihoods to the chance of each component."""
        return normalised(scores + np.log(stored_mixture(model).weights))

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        mixture = stored_mixture(model)
        posteriors = self.posteriors(log_likelihoods(mixture, evidence), model)
        needed = (posteriors > NEGLIGIBLE_POSTERIOR).sum(axis=1)

        # Most frames need only a few components. So frames go in groups, each with a shortlist just long enough.
        shorter_lists = [length for length in SHORTER_LISTS if length < self.shortlist]
        estimates = np.empty(evidence.values.shape)
        for more_than, at_most in pairwise([0, *shorter_lists, len(mixture.weights)]):
            frames = np.flatnonzero((needed > more_than) & (needed <= at_most))
            if not len(frames):
                continue
            chosen = best_components(posteriors[frames], min(at_most, self.shortlist))
            weights = np.take_along_axis(posteriors[frames], chosen, axis=1)
            estimates[frames], _ = posterior_moments(mixture, evidence[frames], chosen, weights)
        return estimates
