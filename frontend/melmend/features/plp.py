"""Perceptual linear prediction (Hermansky 1990) on the mel filterbank, as HTK defines it."""

import numpy as np

from melmend.features.kernels import Projection
from melmend.features.matrices import htk_edges_mel, lifter_weights, mel_to_hz
from melmend.features.profile import Profile


def _predictor(autocorrelation: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Levinson's recursion over (lags, frames): a₁…aₚ of 1 + Σ aᵢz⁻ⁱ, and the residual energy."""
    coefficients: list[np.ndarray] = []
    residual = autocorrelation[0]
    for order in range(1, len(autocorrelation)):
        explained = sum(a * autocorrelation[order - lag] for lag, a in enumerate(coefficients, 1))
        reflection = -(autocorrelation[order] + explained) / residual
        coefficients = [a + reflection * b for a, b in zip(coefficients, coefficients[::-1], strict=True)]
        coefficients.append(reflection)
        residual = np.maximum(residual * (1 - reflection**2), 1e-30)
    return coefficients, residual


class Plp:
    def __init__(self, profile: Profile) -> None:
        squares = mel_to_hz(htk_edges_mel(profile)[1:-1]) ** 2
        self._log_loudness = np.log((squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6))
        # The inverse transform of an even spectrum whose two ends repeat the outermost bands.
        points = np.arange(profile.bands + 2)
        cosines = np.cos(np.pi * np.outer(points, np.arange(profile.lpc_order + 1)) / points[-1]) / points[-1]
        cosines[[1, -2]] += cosines[[0, -1]] / 2
        self._to_autocorrelation = Projection(cosines[1:-1])
        self._compression, self._lifter = profile.compression, lifter_weights(profile)

    def __call__(self, log_mel: np.ndarray) -> np.ndarray:
        loudness = np.exp(self._compression * (np.maximum(log_mel, 0) + self._log_loudness))
        predictor, residual = _predictor(self._to_autocorrelation(loudness).T)
        cepstra = [np.log(residual)]
        for n in range(1, len(self._lifter)):
            earlier = sum((n - lag) * a * cepstra[n - lag] for lag, a in enumerate(predictor[: n - 1], 1))
            cepstra.append(-(predictor[n - 1] if n <= len(predictor) else 0 * residual) - earlier / n)
        return np.column_stack(cepstra) * self._lifter
