import numpy as np

from melmend import Model, Profile
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.prior import FramePrior, PriorReconstructor, stored_mixture


class MeanFill(PriorReconstructor, FramePrior):
    """Clean speech's mean in every missing cell."""

    name = "mean"

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        mixture = stored_mixture(model)
        return np.broadcast_to(mixture.weights @ mixture.means, evidence.values.shape)
