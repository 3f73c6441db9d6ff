"""The front end of CMU Sphinx."""

from typing import ClassVar

import numpy as np

from melmend.features import mel
from melmend.features.profile import Profile

LOG_OFFSET = 1e-4
ORDINARY_LEVEL_NATS = 9.0  # the loud frames of ordinary speech lie above this
LOUD_QUANTILE = 0.9


class SphinxProfile(Profile):
    """The MFCC of PocketSphinx and sphinx_fe. It follows the acoustic model's feat.params."""

    family: str = "sphinx"

    follows_recognizer = True
    profiles: ClassVar = {
        # The feat.params of PocketSphinx's en-us model.
        "sphinx": {
            "sample_rate_hz": 16000,
            "frame_ms": 25.625,
            "power": True,
            "bands": 25,
            "low_hz": 130.0,
            "high_hz": 6800.0,
            "remove_noise": True,
            "dct": "orthonormal",
            "c0": "first",
        }
    }

    def frame_count(self, samples: int) -> int:
        """The samples that are left after the last whole frame's shift get one more frame, padded with zeros."""
        whole_frames = super().frame_count(samples)
        if samples > whole_frames * self.shift_samples:
            return whole_frames + 1
        return whole_frames

    def make_filterbank(self) -> np.ndarray:
        # In float32 as Sphinx has it: its noise removal has thresholds that a rounding error can tip.
        bin_hz = np.float32(self.rate_hz / self.fft_points)
        reach = 2 if self.double_bandwidth else 1
        edges_hz = mel.spaced_edges_hz(self.low_hz, self.top_hz, self.bands, self._warping(), beyond=reach - 1)
        edges_hz = edges_hz.astype(np.float32)
        if self.round_filters:
            edges_hz = np.floor(edges_hz / bin_hz + np.float32(0.5)) * bin_hz

        bins_hz = np.arange(self.fft_points // 2 + 1, dtype=np.float32) * bin_hz
        weights = mel.triangles(bins_hz, edges_hz, reach)
        weights[-1] = 0  # Sphinx never reads the bin at half the sample rate
        if not self.unit_area:
            return weights
        widths_hz = np.maximum(edges_hz[2 * reach :] - edges_hz[: -2 * reach], 1)
        return weights * (np.float32(2) / widths_hz)

    @property
    def log_offset(self) -> float:
        return LOG_OFFSET

    @property
    def log_floor(self) -> float:
        return LOG_OFFSET

    def clear_of_floors(self, log_mel: np.ndarray) -> np.ndarray:
        """Sphinx's noise removal and its decoder's mean removal both have absolute floors."""
        loud_nats = float(np.quantile(log_mel.mean(axis=1), LOUD_QUANTILE))
        return log_mel + max(0.0, ORDINARY_LEVEL_NATS - loud_nats)

    def _lifter_height(self) -> float:
        return self.lifter // 2  # Sphinx divides whole numbers
