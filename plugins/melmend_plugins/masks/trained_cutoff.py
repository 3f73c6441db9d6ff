from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import Field

from melmend import Model, Profile, TrainingData, Utterance, analyse
from melmend.damage import remove_bands
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.gaussian.cepstral import cosine_basis
from melmend_plugins.gaussian.levels import at_level_zero
from melmend_plugins.gaussian.mixture import Mixture, check_mixture, log_sum_exp, stacked_arrays
from melmend_plugins.gaussian.prior import MixtureOptions
from melmend_plugins.masks.cutoff import CutoffMask

FILTER_ORDER = 16  # applied forwards and backwards, which makes the paper's 32
EXCERPT_S = 1.5  # of each utterance, as every one is filtered at every cutoff
IMPOSSIBLE_SCORE = -1e30


def _cepstra(log_mel: np.ndarray, profile: Profile) -> np.ndarray:
    return at_level_zero(log_mel, profile, "utterance") @ cosine_basis(profile)


def _low_passed_cepstra(data: TrainingData, kept_bands: int) -> Iterator[np.ndarray]:
    """Each training utterance's cepstra, with a cutoff halfway from the last band that is kept to the next."""
    profile = data.profile
    missing_hz = []
    if kept_bands < profile.bands:
        cutoff_hz = profile.band_centres_hz[kept_bands - 1 : kept_bands + 1].mean()
        missing_hz.append((cutoff_hz, np.inf))
    for example in data.examples():
        excerpt = example.samples[: int(EXCERPT_S * profile.rate_hz)]
        filtered = remove_bands(excerpt, profile.rate_hz, missing_hz, FILTER_ORDER).round()
        utterance = analyse(filtered, profile)
        if len(utterance):
            yield _cepstra(utterance.log_mel, profile)


class TrainedCutoffOptions(MixtureOptions):
    components: int = Field(32, ge=1, le=4096, description="Gaussians for each cutoff")
    max_frames: int = Field(30_000, ge=100, description="The size of the sample that EM sees")


class TrainedCutoff(CutoffMask, Bundled):
    """The data-driven rival of the blind mask: a mixture for each cutoff, trained on filtered speech."""

    name = "trained-cutoff"

    training: TrainedCutoffOptions = TrainedCutoffOptions.model_construct()

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        counts = self.band_counts(data.profile)
        mixtures = []
        for kept_bands in counts:
            rows = data.sample_rows(_low_passed_cepstra(data, kept_bands), self.training.max_frames)
            mixtures.append(self.training.fit_rows(rows, data, diagonal=True))
        return {"kept_bands": counts, **stacked_arrays(mixtures)}

    def check_model(self, model: Model, profile: Profile) -> None:
        (cutoffs,) = model.expect("kept_bands", None, kinds="iu")
        check_mixture(model, cosine_basis(profile).shape[1], mixtures=cutoffs, diagonal=True)

    def log_likelihoods(self, utterance: Utterance, kept_bands: int) -> np.ndarray:
        model = self.load(utterance.profile)
        trained_counts = list(model["kept_bands"])
        if kept_bands not in trained_counts:
            return np.full(len(utterance), IMPOSSIBLE_SCORE)
        mixture = Mixture.stored_in(model, trained_counts.index(kept_bands))
        cepstra = _cepstra(utterance.log_mel, utterance.profile)
        return log_sum_exp(mixture.log_joint(cepstra))
