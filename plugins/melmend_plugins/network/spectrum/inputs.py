"""What the spectrum network sees. All of it is free of the recording's gain."""

from dataclasses import dataclass

import numpy as np

from melmend import Profile, Spectra
from melmend_plugins.network.small.layers import Dense, RunningMean
from melmend_plugins.network.spectrum.shape import Evidence, to_bins

DETAIL_RANGE_NATS = (-6.0, 4.0)
CHANGE_RANGE_NATS = (-10.0, 6.0)
LEVEL_RANGE_NATS = (-20.0, 6.0)
LEVEL_MEMORY_FRAMES = 200
STEADY_MEMORY_FRAMES = 150
LEAST_NOISE_SHARE = 0.02
TINY_POWER = 1e-6

# These bring the inputs to about unit size. The bundled weights hold only for these values.
DETAIL_SCALE = 0.6
CHANGE_SCALE = 0.5
LEVEL_SCALE = 0.4
USUAL_LEVEL_NATS = -7
ENCODER_TRUST = 2.0


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each array has a row for each frame."""

    features: np.ndarray
    detail: np.ndarray
    steady_detail: np.ndarray
    change: np.ndarray
    heard: np.ndarray
    full_fill: np.ndarray  # the source at the repaired level

    def __len__(self) -> int:
        return len(self.features)

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.detail, self.steady_detail, self.change)


class InputMaker:
    """Call it on consecutive spectra of one recording. The network trusts the bands more if they are `from_encoder`."""

    def __init__(self, profile: Profile, *, from_encoder: bool) -> None:
        self._trust = ENCODER_TRUST if from_encoder else 0.0
        self._to_bins = Dense(to_bins(profile.band_centres_hz))
        self._mean_power = RunningMean(LEVEL_MEMORY_FRAMES)
        self._mean_detail = RunningMean(STEADY_MEMORY_FRAMES)

    def _under_running_level(self, levels: np.ndarray) -> np.ndarray:
        peak_power = np.exp(levels.max(axis=1, keepdims=True))
        running_level = np.log(self._mean_power(peak_power, np.ones_like(peak_power)))
        return (levels - running_level).clip(*LEVEL_RANGE_NATS)

    def __call__(self, spectra: Spectra) -> Inputs:
        power = np.square(spectra.heard.real) + np.square(spectra.heard.imag)
        detail = np.log(power + TINY_POWER) - self._to_bins(spectra.heard_levels)
        detail = detail.clip(*DETAIL_RANGE_NATS)

        band_change = (spectra.repaired_levels - spectra.heard_levels).clip(*CHANGE_RANGE_NATS)
        noise_share = 1 - np.exp(np.minimum(band_change, 0))
        steady_detail = self._mean_detail(detail, self._to_bins(noise_share + LEAST_NOISE_SHARE))

        levelled = self._under_running_level(spectra.repaired_levels)
        trust = np.full((len(spectra), 1), self._trust, np.float32)
        scaled = [
            DETAIL_SCALE * (detail - steady_detail),
            CHANGE_SCALE * band_change,
            LEVEL_SCALE * (levelled - USUAL_LEVEL_NATS),
            trust,
        ]
        return Inputs(
            features=np.concatenate(scaled, axis=1),
            detail=detail,
            steady_detail=steady_detail,
            change=self._to_bins(band_change),
            heard=spectra.heard,
            full_fill=spectra.source * np.exp(self._to_bins(spectra.repaired_levels / 2)),
        )
