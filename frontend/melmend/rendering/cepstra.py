"""From a change in the cepstra back to a change in the bands."""

from functools import lru_cache

import numpy as np

from melmend.features.cepstral_stage import to_statics
from melmend.features.kernels import Projection
from melmend.features.profile import Profile

ORDINARY_LEVEL_NATS = 10.0
SMALL_STEP_NATS = 0.01
LEAST_SINGULAR_SHARE = 1e-6  # of the largest singular value; a smaller one is rounding error


@lru_cache(maxsize=16)
def _inverse(profile: Profile) -> Projection:
    """Exact where the cepstra are linear in the bands. For PLP it holds near a flat spectrum."""
    flat = np.full((1, profile.bands), ORDINARY_LEVEL_NATS)
    each_band_raised = flat + SMALL_STEP_NATS * np.eye(profile.bands)
    slopes = (to_statics(each_band_raised, profile) - to_statics(flat, profile)) / SMALL_STEP_NATS
    return Projection(np.linalg.pinv(slopes.astype(np.float64), rcond=LEAST_SINGULAR_SHARE))


def band_change(static_change: np.ndarray, profile: Profile) -> np.ndarray:
    """The smallest change of the log-mel that changes its static coefficients by that much."""
    return _inverse(profile)(np.ascontiguousarray(static_change, np.float64))
