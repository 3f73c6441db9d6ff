from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from melmend import Model, Profile, TrainingData
from melmend_plugins.gaussian.conditioning import all_components
from melmend_plugins.gaussian.context import stacked
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import best_components, log_likelihoods, posterior_moments
from melmend_plugins.gaussian.levels import Reference, normalised_spectrograms
from melmend_plugins.gaussian.mixture import Mixture, normalised
from melmend_plugins.gaussian.prior import MixtureOptions, PriorReconstructor
from melmend_plugins.gaussian.widening import fit_windows, mixture_of
from melmend_plugins.reconstructors.tf_mfr_model import (
    CONTEXT,
    CONTEXT_PARTS,
    REACH_FRAMES,
    WINDOW_FRAMES,
    Cells,
    check_mixtures,
    context_mixture,
    frame_clusters,
    has_context,
    named_arrays,
    window_mixture,
)

RIDGE = 3e-3  # added to every variance
LOWEST_CUTOFF_HZ = 700  # as in the paper's blind mask
CONTEXT_RIDGE_DB = 2.0  # so that the regression does not amplify what a filter does to the reliable bands
CONTEXT_FRAMES_PER_CLUSTER = 500  # little speech gets fewer clusters
CONTEXT_SCORE_WEIGHT = 0.5  # a Gaussian over so many cells is too sure of itself
PAPERS_OPTIONS = ("f1_hz", "f1_frames", "f1_bands", "border_frames", "border_bands", "score", "combine")


@lru_cache(maxsize=8)
def _marginal(mixture: Mixture, dimensions: tuple[int, ...]) -> Mixture:
    return mixture.marginal(np.array(dimensions))


def _windows(evidence: Evidence, cells: np.ndarray) -> Evidence:
    """The expanded vector of each frame: eq. 11."""
    return Evidence(
        values=stacked(evidence.values, REACH_FRAMES)[:, cells],
        missing=stacked(evidence.missing, REACH_FRAMES)[:, cells],
        bounded=stacked(evidence.bounded, REACH_FRAMES)[:, cells],
    )


def _in_current_frame(cells: np.ndarray, profile: Profile) -> np.ndarray:
    return cells // profile.bands == REACH_FRAMES


def _contexts(log_mel: np.ndarray) -> np.ndarray:
    """Each frame between the mean of the frames before it and that of the frames after: (frames, 3·bands)."""
    windows = stacked(log_mel, REACH_FRAMES).reshape(len(log_mel), WINDOW_FRAMES, -1)
    before = windows[:, :REACH_FRAMES].mean(axis=1)
    after = windows[:, REACH_FRAMES + 1 :].mean(axis=1)
    return np.hstack([before, log_mel, after])


def _filled_from_context(evidence: Evidence, model: Model) -> np.ndarray:
    """Scores the clusters on every reliable band of the context, and averages their estimates."""
    erased = evidence.missing[0]  # the same in every frame
    in_current_frame = np.repeat([False, True, False], len(erased))
    missing = np.tile(erased, CONTEXT_PARTS)
    in_use = in_current_frame | ~missing
    mixture = context_mixture(model, tuple(np.flatnonzero(in_use)))
    values = _contexts(evidence.values)[:, in_use]
    contexts = Evidence(values, np.tile(missing[in_use], (len(values), 1)), bounded=np.zeros(values.shape, bool))

    log_joints = log_likelihoods(mixture, contexts) + np.log(mixture.weights)
    posteriors = normalised(CONTEXT_SCORE_WEIGHT * log_joints)
    estimates, _ = posterior_moments(mixture, contexts, all_components(mixture, len(values)), posteriors)
    return estimates[:, in_current_frame[in_use]]


class TfMfrOptions(MixtureOptions):
    components: int = Field(32, ge=1, le=4096, description="Gaussians")
    window_iterations: int = Field(4, ge=0, description="Steps of EM on each window, after those on single frames")
    cutoffs_hz: tuple[PositiveFloat, ...] | None = Field(
        None, description="The low-pass cutoffs that get a mixture of their own; null: every band from 700 Hz up"
    )
    context_components: int = Field(128, ge=1, le=4096, description="The most Gaussians of `prior: context`")


class TfMfr(PriorReconstructor):
    """Cluster reconstruction of missing bands that also hears F1 and the cutoff's border in nearby frames."""

    name = "tf-mfr"
    paper = "Kim and Hansen 2009"
    needs_whole_bands = True

    training: TfMfrOptions = TfMfrOptions.model_construct()
    prior: Literal["window", "context", "frame"] = Field(
        "window",
        description="What the clusters are fitted on: each cutoff's window (eq. 12); each frame with the mean of its "
        "neighbours, which has no use for the options below; or single frames, as in older models",
    )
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

    @property
    def _wants_context(self) -> bool:
        """The context has no use for the paper's options, so whoever changes one of them gets the paper's windows."""
        fields = type(self).model_fields
        return self.prior == "context" and all(getattr(self, name) == fields[name].default for name in PAPERS_OPTIONS)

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

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        reference = Reference.fit(data)
        frame_mixture = self.training.fit_frames(data, self.level)
        arrays = {**reference, **self._widened(frame_mixture, data).arrays()}
        if self.prior == "window":
            arrays |= self._fit_each_cutoff(frame_mixture, data)
        if self.prior == "context":
            arrays |= self._fit_context(data)
        return arrays

    def _widened(self, frame_mixture: Mixture, data: TrainingData) -> Mixture:
        """Gives each cluster of single frames the mean and covariance of all the cells round its frames."""

        def with_posteriors() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for log_mel in normalised_spectrograms(data, self.level):
                yield stacked(log_mel, REACH_FRAMES), normalised(frame_mixture.log_joint(log_mel))

        return mixture_of(with_posteriors(), RIDGE)

    def _cutoff_windows(self, profile: Profile) -> list[Cells]:
        """The window of each cutoff. Cutoffs may share one, and one that is only the current frame is left out."""
        centres_hz = profile.band_centres_hz
        cutoffs_hz = self.training.cutoffs_hz
        if cutoffs_hz is None:
            cutoffs_hz = (LOWEST_CUTOFF_HZ, *centres_hz[centres_hz > LOWEST_CUTOFF_HZ])
        windows: list[Cells] = []
        for cutoff_hz in cutoffs_hz:
            erased = centres_hz > cutoff_hz
            cells = tuple(np.flatnonzero(self.window(erased, profile)).tolist())
            if erased.any() and len(cells) > profile.bands and cells not in windows:
                windows.append(cells)
        return windows

    def _fit_each_cutoff(self, frame_mixture: Mixture, data: TrainingData) -> dict[str, np.ndarray]:
        """Eq. 12."""
        rows = (stacked(log_mel, REACH_FRAMES) for log_mel in normalised_spectrograms(data, self.level))
        sample = data.sample_rows(rows, self.training.max_frames)
        frames = sample[:, _in_current_frame(np.arange(sample.shape[1]), data.profile)]
        windows = self._cutoff_windows(data.profile)
        arrays: dict[str, np.ndarray] = {}
        for number, cells in enumerate(windows, 1):
            mixture = fit_windows(sample[:, cells], frames, frame_mixture, self.training.window_iterations, RIDGE)
            arrays |= named_arrays(f"window_{number}", {"cells": np.array(cells, np.int32), **mixture.arrays()})
            data.report(f"window {number}/{len(windows)}")
        return arrays

    def _fit_context(self, data: TrainingData) -> dict[str, np.ndarray]:
        """Its clusters stay those of single frames."""
        rows = (_contexts(log_mel) for log_mel in normalised_spectrograms(data, self.level))
        contexts = data.sample_rows(rows, self.training.max_frames)
        _, frames, _ = np.split(contexts, CONTEXT_PARTS, axis=1)
        supported = max(1, len(frames) // CONTEXT_FRAMES_PER_CLUSTER)
        options = self.training.model_copy(update={"components": min(self.training.context_components, supported)})
        frame_mixture = options.fit_rows(frames, data, diagonal=False)
        ridge = (CONTEXT_RIDGE_DB * data.profile.nats_per_db) ** 2
        mixture = fit_windows(contexts, frames, frame_mixture, steps=0, ridge=ridge)
        return named_arrays(CONTEXT, mixture.arrays())

    def check_model(self, model: Model, profile: Profile) -> None:
        Reference.check(model, profile)
        check_mixtures(model, profile)

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        if self._wants_context and has_context(model):
            return _filled_from_context(evidence, model)

        erased = evidence.missing[0]  # the same in every frame
        cells = np.flatnonzero(self.window(erased, profile))
        in_current_frame = _in_current_frame(cells, profile)
        find_mixture = window_mixture if self.prior == "window" else frame_clusters
        mixture = find_mixture(model, tuple(cells))
        windows = _windows(evidence, cells)

        frame_mixture = _marginal(mixture, tuple(np.flatnonzero(in_current_frame)))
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
