from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from pydantic import Field

from melmend import Model, Options, Profile, TrainingData
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.levels import Reference, normalised_spectrograms
from melmend_plugins.gaussian.prior import PriorReconstructor

RIDGE = 1e-4


@lru_cache(maxsize=2)
def window_covariance(model: Model) -> np.ndarray:
    """The covariance of all the cells in a window of frames. The process is stationary, so only lags matter."""
    by_lag = model["lag_covariances"].astype(np.float64)
    frames, bands, _ = by_lag.shape

    def between(first: int, second: int) -> np.ndarray:
        return by_lag[second - first] if second >= first else by_lag[first - second].T

    blocks = [[between(first, second) for second in range(frames)] for first in range(frames)]
    return np.block(blocks) + RIDGE * np.eye(frames * bands)


class CorrelationOptions(Options):
    reach_frames: int = Field(8, ge=1, le=30, description="Neighbours lie within this many frames")


class Correlation(PriorReconstructor):
    """Predicts missing cells from the reliable cells, in any nearby frame, that correlate best with them."""

    name = "correlation"
    paper = "Raj, Singh and Stern 1998"

    training: CorrelationOptions = CorrelationOptions.model_construct()
    min_correlation: float = Field(0.5, ge=0, le=1)
    neighbours: int = Field(12, ge=1, description="For each missing cell")

    @property
    def model_kind(self) -> str:
        return f"correlation-{self.level}"

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        reference = Reference.fit(data)
        bands = data.profile.bands
        mean = reference["band_means"] if self.level == "utterance" else np.zeros(bands)
        lags = 2 * self.training.reach_frames + 1
        products = np.zeros((lags, bands, bands))
        frames = 0
        for log_mel in normalised_spectrograms(data, self.level):
            centred = log_mel - mean
            for lag in range(min(lags, len(centred))):
                earlier = centred[: len(centred) - lag]
                later = centred[lag:]
                products[lag] += earlier.T @ later
            frames += len(centred)
        # One divisor for all lags keeps the window's covariance positive definite.
        return {**reference, "mean": mean, "lag_covariances": (products / frames).astype(np.float32)}

    def check_model(self, model: Model, profile: Profile) -> None:
        Reference.check(model, profile)
        model.expect("mean", profile.bands)
        lags, _, _ = model.expect("lag_covariances", None, profile.bands, profile.bands)
        if lags % 2 == 0:
            raise model.fault("'lag_covariances' has an even count of lags")
        variances = model["lag_covariances"][0].diagonal()
        if not (variances >= 0).all():
            raise model.fault("a variance is negative")

    def _ranked_neighbours(self, covariance: np.ndarray, centre_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each band, the window's cells from the best correlated down, and whether each is correlated enough."""
        deviations = np.sqrt(np.diag(covariance))
        correlations = np.abs(covariance[centre_cells] / np.outer(deviations[centre_cells], deviations))
        ranked = np.argsort(-correlations, axis=1, kind="stable")  # stable, since a lag ties with its negative
        is_correlated = np.take_along_axis(correlations, ranked, axis=1) >= self.min_correlation
        return ranked, is_correlated

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        covariance = window_covariance(model)
        bands = profile.bands
        window_cells = len(covariance)
        reach = window_cells // bands // 2
        centre_cells = reach * bands + np.arange(bands)
        ranked, is_correlated = self._ranked_neighbours(covariance, centre_cells)

        # Once the spectrogram is padded and flattened, each frame's window is one slice of it.
        padding = ((reach, reach), (0, 0))
        centred = np.pad(evidence.values - model["mean"], padding).ravel()
        reliable = np.pad(~evidence.missing, padding).ravel()

        estimates = np.zeros(evidence.values.shape)
        for frame in np.flatnonzero(evidence.missing.any(axis=1)):
            window = slice(frame * bands, frame * bands + window_cells)
            missing_bands = evidence.missing[frame]
            candidates = ranked[missing_bands]
            usable = reliable[window][candidates] & is_correlated[missing_bands]
            among_best = usable & (usable.cumsum(axis=1) <= self.neighbours)
            # The frame's missing cells pool their neighbours, and are regressed on them together.
            neighbours = np.unique(candidates[among_best])
            solved = np.linalg.solve(covariance[neighbours[:, None], neighbours], centred[window][neighbours])
            estimates[frame, missing_bands] = covariance[centre_cells[missing_bands, None], neighbours] @ solved
        return estimates + model["mean"]
