"""The plain cepstra in which the masks of Kim and Hansen score their models."""

import numpy as np

from melmend import Profile
from melmend_plugins.gaussian.mixture import Mixture

CEPSTRA = 13  # with c0
MIN_VARIANCE = 1e-4


def cosine_basis(profile: Profile) -> np.ndarray:
    """The (bands, cepstra) matrix from log-mel to cepstra. It is orthonormal, so its transpose maps back."""
    cepstra_after_c0 = min(CEPSTRA, profile.bands) - 1
    return profile.replace(dct="orthonormal", lifter=0, cepstra=cepstra_after_c0).cepstral_matrix


def cepstral_mixture(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray, basis: np.ndarray) -> Mixture:
    """Turns a full-covariance mixture of log-mel frames into a diagonal one of cepstra."""
    variances = (covariances @ basis * basis).sum(axis=1)  # the diagonal of basisᵀ · covariance · basis
    return Mixture(weights, means @ basis, np.maximum(variances, MIN_VARIANCE))
