"""A third-party plugin that adds a front end: `logfbank` of the library python_speech_features."""

import math
from typing import Literal

import numpy as np

import melmend


class SpeechFeatures(melmend.Profile):
    """The log filterbank of python_speech_features."""

    family: str = "speech-features"

    # The keys whose defaults differ from HCopy's.
    sample_rate_hz: int | None = 16000
    frame_ms: float = 25.0
    fft_size: int | None = 512
    power: bool = True
    bands: int = 26
    output: Literal["fbank"] = "fbank"

    def frame_count(self, samples: int) -> int:
        """The frames cover every sample, and zeros fill the last one."""
        beyond_first_frame = max(0, samples - self.frame_samples)
        return 1 + math.ceil(beyond_first_frame / self.shift_samples)

    def make_window(self) -> np.ndarray:
        return np.ones(self.frame_samples)

    def make_filterbank(self) -> np.ndarray:
        """Triangles whose corners are rounded down to bins, on a power spectrum that is divided by the FFT's size."""
        corners = np.floor((self.fft_points + 1) * self.band_edges_hz / self.rate_hz)
        bins = np.arange(self.fft_points // 2 + 1)
        filters = [np.interp(bins, corners[band : band + 3], [0, 1, 0]) for band in range(self.bands)]
        return np.column_stack(filters) / self.fft_points

    @property
    def log_floor(self) -> float:
        return float(np.finfo(float).eps)


@melmend.hookimpl
def register_profiles() -> list[type[melmend.Profile]]:
    return [SpeechFeatures]
