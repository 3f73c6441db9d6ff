"""From a log-mel to each frame's static coefficients: its cepstra, or its bands in the features' units."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from melmend.features.kernels import Projection
from melmend.features.noise_removal import NoiseRemoval
from melmend.features.plp import Plp
from melmend.features.profile import Profile


@lru_cache(maxsize=64)
def _transform(profile: Profile) -> Callable[[np.ndarray], np.ndarray]:
    if profile.output == "mfcc":
        return Projection(profile.cepstral_matrix)
    if profile.output == "plp":
        return Plp(profile)
    if profile.output == "melspec":
        return np.exp
    return np.asarray


def to_statics(log_mel: np.ndarray, profile: Profile) -> np.ndarray:
    """c0…cN, or the bands themselves for the profiles that stop there. No noise is removed."""
    return _transform(profile)(profile.rescale_log_mel(log_mel))


class CepstralStage:
    """All that a profile does to each frame after its filterbank. Call it on consecutive blocks of one recording.

    `denoised`: a reconstructor has done the work of the profile's own noise removal.
    `repaired_passages`: each block is a whole repaired passage, whose level may be raised.
    """

    def __init__(self, profile: Profile, *, denoised: bool = False, repaired_passages: bool = False) -> None:
        self._profile = profile
        self._transform = _transform(profile)
        self._remove_noise = None if denoised else NoiseRemoval(profile)
        self._may_raise_level = repaired_passages

    def __call__(self, log_mel: np.ndarray) -> np.ndarray:
        if self._may_raise_level:
            log_mel = self._profile.clear_of_floors(log_mel)
        if self._remove_noise:
            log_mel = self._remove_noise(log_mel)
        return self._transform(self._profile.rescale_log_mel(log_mel))


def cepstra_of(log_mel: np.ndarray, profile: Profile) -> np.ndarray:
    """Takes a log-mel of any shape that ends in the bands, and returns the c0…cN that a corrector is given for it.

    The profile's own noise removal is applied. A profile that has no cepstra gives its bands.
    """
    *leading_shape, bands = np.shape(log_mel)
    rows = CepstralStage(profile)(np.reshape(log_mel, (-1, bands)))
    return rows.reshape(*leading_shape, rows.shape[1])
