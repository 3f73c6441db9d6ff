"""Sphinx's own noise removal, which follows the filterbank."""

import numpy as np

from melmend.features import kernels
from melmend.features.profile import Profile

MAX_GAIN = 20.0  # as in kernels.c


class NoiseRemoval:
    """Sphinx's noise removal for one recording. It takes the profile, and does nothing unless that has `remove_noise`.

    Call it on consecutive blocks of the log-mel, (frames, bands). Each call returns the block with less noise.
    """

    def __init__(self, profile: Profile) -> None:
        self._is_on = profile.remove_noise
        self._log_offset = profile.log_offset
        self._log_floor = profile.log_floor
        self._state: np.ndarray | None = None  # (4, bands): the smoothed power, the noise, the floor and the peak

    def __call__(self, log_mel: np.ndarray) -> np.ndarray:
        """Takes the next frames of the log-mel, and returns them with less noise."""
        if not self._is_on or not len(log_mel):
            return log_mel
        log_mel = np.ascontiguousarray(log_mel, np.float64)
        if self._state is None:
            first_powers = np.maximum(np.exp(log_mel[0]) - self._log_offset, 0)
            self._state = np.outer([1, 1 / MAX_GAIN, 1 / MAX_GAIN, 0], first_powers)
        if log_mel.shape[1:] != self._state.shape[1:]:
            raise ValueError(f"expected (frames, {self._state.shape[1]}), not {log_mel.shape}")
        return kernels.remove_noise(log_mel=log_mel, offset=self._log_offset, least=self._log_floor, state=self._state)
