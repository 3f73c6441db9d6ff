import numpy as np

from melmend import ConfigError, Mask, Utterance
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import map_estimates
from melmend_plugins.gaussian.levels import at_level_zero
from melmend_plugins.reconstructors.cluster import Cluster


class TrueCluster(Cluster):
    """Cluster reconstruction that is told each frame's cluster, from the clean recording: that method's upper bound."""

    name = "true-cluster"
    needs_clean = True

    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        clean = utterance.clean
        if clean is None:
            raise ConfigError("the true cluster needs the clean recording")

        def fill(evidence: Evidence) -> np.ndarray:
            mixture = self.mixture(self.load(utterance.profile))
            scores = mixture.log_joint(at_level_zero(clean, utterance.profile, self.level))
            if not self.bounded:
                evidence = evidence.without_bounds()
            return map_estimates(mixture, evidence, scores.argmax(axis=1))

        return self.filled_by(fill, utterance, mask)
