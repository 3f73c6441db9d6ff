"""Perceptual linear prediction (Hermansky 1990) on the mel filterbank, as HTK defines it."""

import numpy as np

from melmend.features.families.htk import htk_edges_mel
from melmend.features.kernels import Projection
from melmend.features.mel import mel_to_hz
from melmend.features.profile import Profile

_LEAST_RESIDUAL = 1e-30
# The squares of the equal-loudness curve's corners: 400, 1,200 and 3,100 Hz.
_LOW_CORNER_HZ2 = 1.6e5
_MIDDLE_CORNER_HZ2 = 1.44e6
_HIGH_CORNER_HZ2 = 9.61e6


def _equal_loudness(frequencies_hz: np.ndarray) -> np.ndarray:
    squares = frequencies_hz**2
    low_cut = (squares / (squares + _LOW_CORNER_HZ2)) ** 2
    return low_cut * (squares + _MIDDLE_CORNER_HZ2) / (squares + _HIGH_CORNER_HZ2)


def _autocorrelation_matrix(bands: int, order: int) -> np.ndarray:
    """(bands, order + 1): the inverse transform of an even spectrum whose two ends repeat the outermost bands."""
    points = np.arange(bands + 2)
    lags = np.arange(order + 1)
    cosines = np.cos(np.pi * np.outer(points, lags) / (bands + 1)) / (bands + 1)
    cosines[1] += cosines[0] / 2
    cosines[-2] += cosines[-1] / 2
    return cosines[1:-1]


def _levinson(autocorrelation: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Takes (lags, frames), and returns a₁…aₚ of the predictor 1 + Σ aᵢz⁻ⁱ, and the residual energy."""
    predictor: list[np.ndarray] = []
    residual = autocorrelation[0]
    for order in range(1, len(autocorrelation)):
        explained = sum(a * autocorrelation[order - lag] for lag, a in enumerate(predictor, 1))
        reflection = -(autocorrelation[order] + explained) / residual
        predictor = [a + reflection * mirrored for a, mirrored in zip(predictor, predictor[::-1], strict=True)]
        predictor.append(reflection)
        residual = np.maximum(residual * (1 - reflection**2), _LEAST_RESIDUAL)
    return predictor, residual


def _cepstra(predictor: list[np.ndarray], residual: np.ndarray, count: int) -> np.ndarray:
    """(frames, count): the all-pole model's cepstra, from c0."""
    cepstra = [np.log(residual)]
    for n in range(1, count):
        own = predictor[n - 1] if n <= len(predictor) else np.zeros_like(residual)
        earlier = sum((n - lag) * a * cepstra[n - lag] for lag, a in enumerate(predictor[: n - 1], 1))
        cepstra.append(-own - earlier / n)
    return np.column_stack(cepstra)


class Plp:
    """Call it on a log-mel. It returns the liftered c0…cN."""

    def __init__(self, profile: Profile) -> None:
        centres_hz = mel_to_hz(htk_edges_mel(profile)[1:-1])
        self._log_loudness = np.log(_equal_loudness(centres_hz))
        self._to_autocorrelation = Projection(_autocorrelation_matrix(profile.bands, profile.lpc_order))
        self._compression = profile.compression
        self._lifter_weights = profile.make_lifter_weights()

    def __call__(self, log_mel: np.ndarray) -> np.ndarray:
        loudness = np.exp(self._compression * (np.maximum(log_mel, 0) + self._log_loudness))
        predictor, residual = _levinson(self._to_autocorrelation(loudness).T)
        return _cepstra(predictor, residual, len(self._lifter_weights)) * self._lifter_weights
