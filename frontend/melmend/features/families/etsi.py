"""The front end of ETSI ES 201 108."""

from typing import Any, ClassVar

import numpy as np

from melmend.features.kernels import OffsetFilter
from melmend.features.profile import Profile, SampleFilter

OFFSET_POLE = 0.999


def _standard(rate_hz: int, frame_samples: int, shift_samples: int) -> dict[str, Any]:
    return {
        "sample_rate_hz": rate_hz,
        "frame_ms": 1000 * frame_samples / rate_hz,
        "shift_ms": 1000 * shift_samples / rate_hz,
        "bands": 23,
        "low_hz": 64.0,
        "dct": "unscaled",
        "lifter": 0,
        "c0": "last",
        "energy": "raw",
        "normalise_energy": False,
    }


class EtsiProfile(Profile):
    """The MFCC of ETSI ES 201 108, the standard for distributed speech recognition."""

    family: str = "etsi"

    profiles: ClassVar = {
        "etsi-8k": _standard(rate_hz=8000, frame_samples=200, shift_samples=80),
        "etsi-11k": _standard(rate_hz=11000, frame_samples=256, shift_samples=110),
        "etsi-16k": _standard(rate_hz=16000, frame_samples=400, shift_samples=160),
    }

    def start_sample_filter(self) -> SampleFilter:
        remove_offset = OffsetFilter(OFFSET_POLE)
        return lambda samples, last: remove_offset(samples)

    def make_filterbank(self) -> np.ndarray:
        """The edges are rounded to bins, and a filter's weight is not yet zero on them."""
        edge_bins = np.floor(self.band_edges_hz * self.fft_points / self.rate_hz + 0.5)
        left = edge_bins[:-2]
        centre = edge_bins[1:-1]
        right = edge_bins[2:]
        bins = np.arange(self.fft_points // 2 + 1)[:, None]
        rising = (bins - left + 1) / (centre - left + 1)
        falling = 1 - (bins - centre) / (right - centre + 1)
        is_inside = (left <= bins) & (bins <= right)
        return np.where(bins <= centre, rising, falling) * is_inside
