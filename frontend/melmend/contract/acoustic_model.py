"""The inside of a recognizer that is built on Gaussian mixtures, for methods that train against it."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

import numpy as np

from melmend.base.roles import role_table


@dataclass(frozen=True, eq=False)
class Alignment:
    """Each frame's phone, as an index into `Recognizer.phones()`, and its senone. −1 marks a doubtful label."""

    phones: np.ndarray
    senones: np.ndarray


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """Tied mixtures of diagonal Gaussians over cepstra, deltas and double deltas.

    `means` and `variances` are (codebooks, streams, Gaussians, dimensions). `weights` is (senones, streams, Gaussians).
    """

    means: np.ndarray
    variances: np.ndarray
    weights: np.ndarray

    def codebooks(self, alignment: Alignment) -> np.ndarray:
        """Returns each frame's codebook. A model has one for each senone, one for each phone, or one for all."""
        if len(self.means) == len(self.weights):
            return alignment.senones
        if len(self.means) > 1:
            return alignment.phones
        return np.zeros_like(alignment.phones)

    def scorer(self, senones: np.ndarray, codebooks: np.ndarray) -> Any:
        """Returns a function from features to those senones' log likelihoods. `codebooks` has every senone's."""
        scorer_class = resolve_name(role_table("roles")["senone-scorer"])
        return scorer_class(self.means, self.variances, self.weights, senones, codebooks)
