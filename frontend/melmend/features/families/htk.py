"""The front end of HTK's HCopy."""

from typing import ClassVar

import numpy as np

from melmend.features import mel
from melmend.features.profile import Profile

LOG_OF_ZERO = -1e10
RATE_TOLERANCE = 0.005  # HTK's rates are rounded periods: 208 units mean 48 kHz
PERIOD_UNITS_PER_S = 1e7
ROUNDING_ERROR = 1e-6  # added before truncating, so that 399.9999999 counts as 400


def _filterbank_rate_hz(profile: Profile) -> float:
    """HTK's filterbank keeps whole 100 ns units of the sample period."""
    period = profile.period_100ns or PERIOD_UNITS_PER_S / profile.rate_hz + ROUNDING_ERROR
    return PERIOD_UNITS_PER_S / int(period)


def _filterbank_top_hz(profile: Profile) -> float:
    return profile.high_hz or _filterbank_rate_hz(profile) / 2


def htk_edges_mel(profile: Profile) -> np.ndarray:
    """The filters' corners, with HTK's vocal-tract warping."""
    low_hz = profile.low_hz
    top_hz = _filterbank_top_hz(profile)
    edges_mel = np.linspace(mel.hz_to_mel(low_hz), mel.hz_to_mel(top_hz), profile.bands + 2)
    if profile.warp_factor == 1:
        return edges_mel

    # Frequencies between the two knees are scaled; straight lines lead from there to the ends, which stay.
    scale = 1 / profile.warp_factor
    lower_knee_hz = 2 * profile.warp_low_hz / (1 + scale)
    upper_knee_hz = 2 * profile.warp_high_hz / (1 + scale)
    hz = mel.mel_to_hz(edges_mel)
    with np.errstate(divide="ignore", invalid="ignore"):  # a knee may lie on an end
        below = low_hz + (hz - low_hz) * (lower_knee_hz * scale - low_hz) / (lower_knee_hz - low_hz)
        rise_hz = (hz - upper_knee_hz) * (top_hz - upper_knee_hz * scale) / (top_hz - upper_knee_hz)
        above = upper_knee_hz * scale + rise_hz
    warped_mel = mel.hz_to_mel(np.select([hz > upper_knee_hz, hz < lower_knee_hz], [above, below], hz * scale))
    warped_mel[0] = edges_mel[0]
    return warped_mel


class HtkProfile(Profile):
    """The MFCC, PLP and filterbank features of HTK's HCopy."""

    family: str = "htk"

    preemphasis_within_frame = True
    profiles: ClassVar = {"htk": {"c0": "last", "delta_windows": (2, 2)}}

    def _filters_fit_the_rate(self) -> bool:
        return self.low_hz < self.top_hz  # HCopy lets them reach past half the sample rate

    def takes_as_its_own(self, rate_hz: int) -> bool:
        return abs(rate_hz / self.rate_hz - 1) <= RATE_TOLERANCE

    def samples_in(self, duration_ms: float) -> int:
        return int(self._exact_samples_in(duration_ms) + ROUNDING_ERROR)

    def make_filterbank(self) -> np.ndarray:
        bins = np.arange(self.fft_points // 2 + 1)
        bin_hz = _filterbank_rate_hz(self) / self.fft_points
        first_bin = int(self.low_hz / bin_hz + 1.5)  # the one after the nearest
        end_bin = min(int(_filterbank_top_hz(self) / bin_hz + 0.5), bins[-1])
        is_used = (first_bin <= bins) & (bins < end_bin)
        return mel.triangles(mel.hz_to_mel(bins * bin_hz), htk_edges_mel(self)) * is_used[:, None]

    @property
    def log_floor(self) -> float:
        return super().log_floor if self.output == "melspec" else 1.0

    def log_of_energy(self, energy: np.ndarray) -> np.ndarray:
        return np.where(energy > 0, super().log_of_energy(energy), LOG_OF_ZERO)
