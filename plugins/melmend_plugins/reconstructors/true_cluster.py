import numpy as np

from melmend import ConfigError, Mask, Utterance
from melmend_plugins.gaussian.inference import Evidence, map_estimates
from melmend_plugins.gaussian.levels import own_offsets
from melmend_plugins.reconstructors.cluster import Cluster


class TrueCluster(Cluster):
    """Cluster reconstruction that is told each frame's cluster, from the clean recording: that method's upper bound."""

    name = "true-cluster"
    needs_clean = True

    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        if (clean := utterance.clean) is None:
            raise ConfigError("the true cluster needs the clean recording")

        def fill(evidence: Evidence) -> np.ndarray:
            mixture = self.mixture(self.load(utterance.profile))
            chosen = mixture.log_joint(clean - own_offsets(clean, utterance.profile, self.level)).argmax(axis=1)
            return map_estimates(mixture, evidence if self.bounded else evidence.without_bounds(), chosen)

        return self.filled_by(fill, utterance, mask)
