"""How well each frame fits each state of an acoustic model, as PocketSphinx works it out."""

from pathlib import Path
from typing import Any

import numpy as np

from melmend import ConfigError, kernel

MAX_DIMENSIONS = 128  # as in mixtures.h
LEAST_DENSITY = 5.4e-5  # PocketSphinx holds each of three streams within 96 of its score units of the frame's best
_USUAL_STREAMS = 3
_score_senones = kernel(Path(__file__).with_suffix(".c"), "score_senones")


class SenoneScorer:
    """Scores frames under an `AcousticModel`'s arrays. Its columns are `senones`, which it sorts by codebook."""

    def __init__(
        self, means: np.ndarray, variances: np.ndarray, weights: np.ndarray, senones: np.ndarray, codebooks: np.ndarray
    ) -> None:
        if means.shape[3] > MAX_DIMENSIONS:
            raise ConfigError(f"cannot score an acoustic model of more than {MAX_DIMENSIONS} dimensions")
        if not 0 <= codebooks[senones].min() <= codebooks[senones].max() < len(means):
            raise ConfigError("the acoustic model's senones do not fit its codebooks")
        means = means.astype(np.float64)
        precisions = 1 / variances.astype(np.float64)
        # A Gaussian's log density is the product of these terms with [x², x, 1].
        constants = 0.5 * (np.log(precisions) - means**2 * precisions).sum(-1, keepdims=True)
        terms = np.concatenate([-0.5 * precisions, means * precisions, constants], -1).swapaxes(0, 1)
        self.senones = senones[np.argsort(codebooks[senones], kind="stable")]
        self.arrays: dict[str, Any] = {
            "terms": np.ascontiguousarray(terms, np.float32),
            "weights": np.ascontiguousarray(weights[self.senones].transpose(1, 2, 0), np.float32),
            "starts": np.searchsorted(codebooks[self.senones], np.arange(len(means) + 1)).astype(np.int64),
            "least": LEAST_DENSITY ** max(1, _USUAL_STREAMS / len(terms)),
        }

    def in_streams(self, features: np.ndarray) -> np.ndarray:
        """The features as (frames, streams, dimensions)."""
        stream_count = len(self.arrays["terms"])
        return np.ascontiguousarray(features, np.float32).reshape(len(features), stream_count, -1)

    def in_full(self, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores, and each codebook's best Gaussians with their densities."""
        return _score_senones(features=streams, **self.arrays)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """(frames, senones) log likelihoods, each frame's up to a constant."""
        return self.in_full(self.in_streams(features))[0]
