"""What only Sphinx does after the filterbank: its noise removal, and the absolute floors that come with it."""

import numpy as np

from melmend.features import kernels
from melmend.features.analysis import log_scale_of
from melmend.features.profile import Profile

MAX_GAIN = 20.0
MIN_LEVEL_NATS = 9.0  # the loud frames of ordinary speech lie above this


def over_floors(log_mel: np.ndarray) -> np.ndarray:
    """A very quiet passage, lifted clear of the floors in Sphinx's noise removal and its mean removal."""
    return log_mel + max(0.0, MIN_LEVEL_NATS - float(np.quantile(log_mel.mean(axis=1), 0.9)))


class NoiseRemoval:
    """Call it on consecutive blocks of one recording's log-mel. It does nothing where the profile has it off."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._scale = profile, log_scale_of(profile)
        self._state: np.ndarray | None = None

    def __call__(self, log_mel: np.ndarray) -> np.ndarray:
        if not self._profile.remove_noise or not len(log_mel):
            return log_mel
        log_mel, (offset, least) = np.ascontiguousarray(log_mel, np.float64), self._scale
        if self._state is None:
            self._state = np.outer([1, 1 / MAX_GAIN, 1 / MAX_GAIN, 0], np.maximum(np.exp(log_mel[0]) - offset, 0))
        if log_mel.shape[1:] != self._state.shape[1:]:
            raise ValueError(f"expected (frames, {self._state.shape[1]}), not {log_mel.shape}")
        return kernels.remove_noise(log_mel=log_mel, offset=offset, least=least, state=self._state)
