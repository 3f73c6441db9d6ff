from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Model, Profile, TrainingData
from melmend_plugins.gaussian.context import stacked
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import best_components, log_likelihoods, posterior_moments
from melmend_plugins.gaussian.levels import Reference, normalised_spectrograms
from melmend_plugins.gaussian.mixture import Mixture, check_mixture, normalised
from melmend_plugins.gaussian.prior import MixtureOptions, PriorReconstructor, stored_mixture

REACH_FRAMES = 4  # on each side of the current frame
WINDOW_FRAMES = 2 * REACH_FRAMES + 1
NEGLIGIBLE_POSTERIOR = 1e-3  # a frame with less is left out of a cluster's statistics
MIN_COUNT = 1e-6
RIDGE = 3e-3


@lru_cache(maxsize=8)
def _marginal(model: Model, cells: tuple[int, ...]) -> Mixture:
    return stored_mixture(model).marginal(np.array(cells))


def _widened_to_windows(frame_mixture: Mixture, spectrograms: Iterable[np.ndarray]) -> Mixture:
    """Gives each cluster of single frames the mean and covariance of the windows round its frames."""
    clusters, bands = frame_mixture.means.shape
    size = WINDOW_FRAMES * bands
    # With a 1 before each window, one product gives the count, the sums and the sums of products.
    moments = np.zeros((clusters, size + 1, size + 1))
    for log_mel in spectrograms:
        windows = np.column_stack([np.ones(len(log_mel)), stacked(log_mel, REACH_FRAMES)])
        posteriors = normalised(frame_mixture.log_joint(log_mel))
        for cluster in range(clusters):
            members = posteriors[:, cluster] > NEGLIGIBLE_POSTERIOR
            weighted = windows[members] * np.sqrt(posteriors[members, cluster])[:, None]
            moments[cluster] += weighted.T @ weighted

    counts = moments[:, 0, 0] + MIN_COUNT
    means = moments[:, 0, 1:] / counts[:, None]
    second_moments = moments[:, 1:, 1:] / counts[:, None, None]
    covariances = second_moments - means[:, :, None] * means[:, None, :]
    return Mixture(counts / counts.sum(), means, covariances + RIDGE * np.eye(size))


class TfMfrOptions(MixtureOptions):
    components: int = Field(32, ge=1, le=4096, description="Gaussians")


class TfMfr(PriorReconstructor):
    """Cluster reconstruction of missing bands that also hears F1 and the cutoff's border in nearby frames."""

    name = "tf-mfr"
    paper = "Kim and Hansen 2009"
    needs_whole_bands = True

    training: TfMfrOptions = TfMfrOptions.model_construct()
    f1_hz: float = Field(427.0, gt=0, description="The centre of the F1 window: the paper's sixth band")
    f1_frames: int = Field(
        3, ge=0, le=REACH_FRAMES, description="How many frames the F1 window reaches: the paper's wt1"
    )
    f1_bands: int = Field(4, ge=0, description="Its bands on each side of the centre: wf1")
    border_frames: int = Field(2, ge=0, le=REACH_FRAMES, description="How many frames the border window reaches: wt2")
    border_bands: int = Field(4, ge=0, description="Its bands beside a missing range: wf2")
    score: Literal["frame", "window", "bounded"] = Field(
        "frame",
        description="Choose the cluster by the frame's reliable bands (eq. 7), the window (12), or with bounds (2)",
    )
    combine: Literal["best", "posterior"] = Field("best", description="The paper takes the best cluster")

    @property
    def model_kind(self) -> str:
        return f"tf-mfr-{self.level}"

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        reference = Reference.fit(data)
        frame_mixture = self.training.fit_frames(data, self.level)
        window_mixture = _widened_to_windows(frame_mixture, normalised_spectrograms(data, self.level))
        return {**reference, **window_mixture.arrays()}

    def check_model(self, model: Model, profile: Profile) -> None:
        Reference.check(model, profile)
        check_mixture(model, WINDOW_FRAMES * profile.bands)

    def _f1_region(self, profile: Profile) -> np.ndarray:
        """Which bands lie round the first formant: (bands,)."""
        centre_band = np.abs(profile.band_centres_hz - self.f1_hz).argmin()
        return np.abs(np.arange(profile.bands) - centre_band) <= self.f1_bands

    def _border_region(self, erased: np.ndarray, lag: int) -> np.ndarray:
        """Which bands lie close to an erased one: (bands,). The region narrows to one band as the lag grows."""
        if lag > self.border_frames:
            return np.zeros(len(erased), bool)
        heights = np.rint(np.linspace(self.border_bands, min(1, self.border_bands), self.border_frames))
        distances = np.abs(np.arange(len(erased))[:, None] - np.flatnonzero(erased))
        return (distances <= heights[lag - 1]).any(axis=1)

    def window(self, erased: np.ndarray, profile: Profile) -> np.ndarray:
        """The cells in use, as (WINDOW_FRAMES, bands): all of the current frame, and some reliable ones near it."""
        in_use = np.ones((WINDOW_FRAMES, len(erased)), bool)
        for lag in range(1, REACH_FRAMES + 1):
            bands = self._border_region(erased, lag)
            if lag <= self.f1_frames:
                bands |= self._f1_region(profile)
            in_use[REACH_FRAMES - lag] = bands & ~erased
            in_use[REACH_FRAMES + lag] = bands & ~erased
        return in_use

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        erased = evidence.missing[0]  # the same in every frame
        cells = np.flatnonzero(self.window(erased, profile))
        in_current_frame = cells // profile.bands == REACH_FRAMES
        mixture = _marginal(model, tuple(cells))
        windows = Evidence(
            values=stacked(evidence.values, REACH_FRAMES)[:, cells],
            missing=stacked(evidence.missing, REACH_FRAMES)[:, cells],
            bounded=stacked(evidence.bounded, REACH_FRAMES)[:, cells],
        )

        frame_mixture = _marginal(model, tuple(cells[in_current_frame]))
        if self.score == "window":
            scores = log_likelihoods(mixture, windows)
        elif self.score == "bounded":
            all_bounded = Evidence(evidence.values, evidence.missing, bounded=evidence.missing)
            scores = log_likelihoods(frame_mixture, all_bounded)
        else:
            scores = log_likelihoods(frame_mixture, evidence.without_bounds())
        posteriors = normalised(scores + np.log(mixture.weights))

        count = 1 if self.combine == "best" else len(mixture.weights)
        chosen = best_components(posteriors, count)
        weights = np.take_along_axis(posteriors, chosen, axis=1)
        estimates, _ = posterior_moments(mixture, windows, chosen, weights)
        return estimates[:, in_current_frame]
