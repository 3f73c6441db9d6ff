"""The cosine transform from a log-mel to cepstra, in each scaling that the key `dct` names."""

import numpy as np

from melmend.features.settings import ProfileSettings


def cosine_matrix(settings: ProfileSettings, lifter_weights: np.ndarray) -> np.ndarray:
    """(bands, cepstra + 1), with the lifter applied."""
    bands = settings.bands
    order = np.arange(settings.cepstra + 1)
    cosines = np.cos(np.pi * np.outer(np.arange(bands) + 0.5, order) / bands)

    if settings.dct in ("logspec", "smoothspec"):
        # These give a spectrum, but Sphinx lifters its first values as if they were cepstra.
        is_kept = order < settings.spectrum_cepstra
        weights = np.where(is_kept, lifter_weights, 1)
        if settings.dct == "logspec":
            return np.eye(bands) * weights
        inverse_scales = np.where(order == 0, 1, 2)
        smoothing = (cosines * is_kept * inverse_scales / bands) @ cosines.T
        return smoothing * weights

    if settings.dct in ("htk", "orthonormal"):
        cosines *= np.sqrt(2 / bands)
    if settings.dct == "orthonormal":
        cosines[:, 0] /= np.sqrt(2)
    if settings.dct == "legacy":
        cosines /= bands
        cosines[0] /= 2
    return cosines * lifter_weights
