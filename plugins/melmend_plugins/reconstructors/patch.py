from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from pydantic import Field

from melmend import Model, Profile, TrainingData
from melmend_plugins.gaussian.context import stacked
from melmend_plugins.gaussian.evidence import Evidence
from melmend_plugins.gaussian.inference import best_components, posterior_moments, rough_log_joints
from melmend_plugins.gaussian.latent import LatentMixture
from melmend_plugins.gaussian.levels import Reference, normalised_spectrograms
from melmend_plugins.gaussian.mixture import Mixture, check_mixture
from melmend_plugins.gaussian.prior import MixtureOptions, PriorReconstructor
from melmend_plugins.reconstructors.tgi import PAPER

MIN_AXIS_VARIANCE = 1e-4
MIN_ESTIMATE_VARIANCE = 1e-6


@lru_cache(maxsize=2)
def patch_mixture(model: Model) -> Mixture:
    """The diagonal mixture of the principal components, mapped back to log-mel patches."""
    projected = Mixture.stored_in(model)
    kept = projected.means.shape[1]
    axes = model["axes"].astype(np.float64)
    kept_axes = axes[:, :kept]
    dropped_axes = axes[:, kept:]
    residual = dropped_axes * model["axis_variances"][kept:] @ dropped_axes.T
    return LatentMixture.of(projected, model["patch_mean"].astype(np.float64), kept_axes, residual)


def _principal_axes(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance along each axis, the largest first, and the axes as columns."""
    covariance = (centred.T @ centred).astype(np.float64) / len(centred)
    variances, axes = np.linalg.eigh(covariance)
    return np.maximum(variances[::-1], MIN_AXIS_VARIANCE), axes[:, ::-1].astype(np.float32)


class PatchOptions(MixtureOptions):
    reach_frames: int = Field(2, ge=1, le=5, description="A patch has this many frames on each side")
    kept_variance: float = Field(0.95, gt=0, le=1, description="The share that the PCA keeps")


class Patch(PriorReconstructor):
    """TGI on overlapping patches of several frames, averaged by their confidence."""

    name = "patch"
    paper = PAPER

    training: PatchOptions = PatchOptions.model_construct()
    displacement_frames: int = Field(2, ge=1, le=3, description="From one patch to the next")
    shortlist: int = Field(16, ge=1, description="Components that are scored in full for each patch")

    @property
    def model_kind(self) -> str:
        return f"patch-{self.level}"

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        reference = Reference.fit(data)
        reach = self.training.reach_frames
        all_patches = (stacked(log_mel, reach) for log_mel in normalised_spectrograms(data, self.level))
        patches = data.sample_rows(all_patches, self.training.max_frames)
        mean = patches.mean(axis=0, dtype=np.float64)
        patches -= mean

        variances, axes = _principal_axes(patches)
        variance_to_keep = self.training.kept_variance * variances.sum()
        kept = int(np.searchsorted(np.cumsum(variances), variance_to_keep)) + 1
        mixture = self.training.fit_rows(patches @ axes[:, :kept], data, diagonal=True)
        return {**reference, **mixture.arrays(), "patch_mean": mean, "axes": axes, "axis_variances": variances}

    def check_model(self, model: Model, profile: Profile) -> None:
        Reference.check(model, profile)
        (size,) = model.expect("patch_mean", None)
        _, kept_axes = check_mixture(model, None, diagonal=True)
        frames, spare_cells = divmod(size, profile.bands)
        if spare_cells or frames % 2 == 0 or kept_axes > size:
            raise model.fault(f"a patch of {size} cells does not fit its bands or its mixture")
        model.expect("axes", size, size)
        model.expect("axis_variances", size, above=0)

    def _patch_cells(self, frames: int, bands: int, reach: int) -> np.ndarray:
        """For each patch, where its cells are in the flattened spectrogram. The last frame always has a patch."""
        cell_numbers = np.arange(frames * bands).reshape(frames, bands)
        centres = np.union1d(np.arange(0, frames, self.displacement_frames), [frames - 1])
        return stacked(cell_numbers, reach)[centres]

    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        mixture = patch_mixture(model)
        frames, bands = evidence.values.shape
        reach = mixture.means.shape[1] // bands // 2
        cells = self._patch_cells(frames, bands, reach)
        patches = Evidence(
            values=evidence.values.ravel()[cells],
            missing=evidence.missing.ravel()[cells],
            bounded=evidence.bounded.ravel()[cells],
        )
        chosen = best_components(rough_log_joints(mixture, patches), self.shortlist)
        estimates, variances = posterior_moments(mixture, patches, chosen)

        # A cell lies in several patches. Their estimates are weighted by the inverse of their variance.
        weights = 1 / (variances + MIN_ESTIMATE_VARIANCE)
        weighted_sums = np.bincount(cells.ravel(), (weights * estimates).ravel())
        weight_sums = np.bincount(cells.ravel(), weights.ravel())
        return (weighted_sums / weight_sums).reshape(frames, bands)
