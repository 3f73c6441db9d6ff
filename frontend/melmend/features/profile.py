"""A profile is one exact front end, as data."""

from functools import lru_cache
from typing import Any

import numpy as np

from melmend.base.options import validate
from melmend.features import matrices
from melmend.features.settings import ProfileSettings

# A model fitted on log-mel spectrograms holds only where all of these agree.
SPECTROGRAM_KEYS = (
    "family", "sample_rate_hz", "frame_samples", "shift_samples", "fft_points", "preemphasis", "hamming",
    "remove_frame_mean", "power", "bands", "low_hz", "top_hz", "round_filters", "unit_area",
)  # fmt: skip


class Profile(ProfileSettings):
    """The defaults are HCopy's."""

    @classmethod
    def named(cls, name: str) -> "Profile":
        """A built-in profile. `sphinx` is the en-us model's."""
        return cls(**PROFILES[name])

    def replace(self, **changes: Any) -> "Profile":
        return validate(Profile, self.model_dump() | changes, lambda _: f"profile {self.name}")

    def at_rate(self, rate_hz: int) -> "Profile":
        """This profile as it applies to a recording of that rate."""
        return self if self.sample_rate_hz else _at_rate(self, rate_hz)

    def takes_as_its_own(self, rate_hz: int) -> bool:
        """Whether audio at that rate needs no resampling. HTK's rates are rounded periods: 208 means 48 kHz."""
        return abs(rate_hz / self.rate_hz - 1) <= (0.005 if self.family == "htk" else 0)

    @property
    def filterbank(self) -> np.ndarray:
        """(FFT bins, bands)"""
        return matrices.filterbank(self)

    @property
    def band_centres_hz(self) -> np.ndarray:
        return matrices.band_edges_hz(self)[1:-1]

    @property
    def cepstral_matrix(self) -> np.ndarray:
        """(bands, cepstra + 1): log-mel to liftered c0…cN."""
        return matrices.cepstral_matrix(self)

    def spectrogram_identity(self) -> dict[str, Any]:
        return dict(_spectrogram_identity(self))


@lru_cache(maxsize=64)
def _spectrogram_identity(profile: Profile) -> dict[str, Any]:
    warping = ("warp_factor", "warp_low_hz", "warp_high_hz") if profile.warp_factor != 1 else ()
    values = {key: getattr(profile, key) for key in (*SPECTROGRAM_KEYS, *warping)}
    values |= {"double_bandwidth": True} if profile.double_bandwidth else {}
    values |= {"warp_params": f"{profile.warp_type} {profile.warp_params}"} if profile.warp_params else {}
    return {key: round(value, 2) if isinstance(value, float) else value for key, value in values.items()}


@lru_cache(maxsize=64)
def _at_rate(profile: Profile, rate_hz: int) -> Profile:
    return profile.replace(sample_rate_hz=rate_hz)


def _etsi(name: str, rate_hz: int, frame_samples: int, shift_samples: int) -> dict[str, Any]:
    return {
        "name": name, "family": "etsi", "sample_rate_hz": rate_hz, "frame_ms": 1000 * frame_samples / rate_hz,
        "shift_ms": 1000 * shift_samples / rate_hz, "bands": 23, "low_hz": 64.0, "dct": "unscaled", "lifter": 0,
        "c0": "last", "energy": "raw", "normalise_energy": False,
    }  # fmt: skip


PROFILES: dict[str, dict[str, Any]] = {
    # The feat.params of PocketSphinx's en-us model.
    "sphinx": {
        "name": "sphinx", "family": "sphinx", "sample_rate_hz": 16000, "frame_ms": 25.625, "power": True,
        "bands": 25, "low_hz": 130.0, "high_hz": 6800.0, "remove_noise": True, "dct": "orthonormal", "c0": "first",
    },
    "etsi-8k": _etsi("etsi-8k", 8000, 200, 80),
    "etsi-11k": _etsi("etsi-11k", 11000, 256, 110),
    "etsi-16k": _etsi("etsi-16k", 16000, 400, 160),
    "htk": {"name": "htk", "c0": "last", "delta_windows": (2, 2)},
}  # fmt: skip
