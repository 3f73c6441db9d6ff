from collections.abc import Mapping

import numpy as np
from pydantic import Field

from melmend import Mask, MaskEstimator, Model, Profile, TrainingData, Utterance
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.common.noise_estimate import NoiseEstimating
from melmend_plugins.gaussian.cepstral import cepstral_mixture, cosine_basis
from melmend_plugins.gaussian.combination import add_log_normals
from melmend_plugins.gaussian.levels import level_under_noise, normalised_spectrograms
from melmend_plugins.gaussian.mixture import Mixture, check_mixture, normalised, rescaled
from melmend_plugins.gaussian.prior import MixtureOptions, stored_mixture

MIN_NOISE_VARIANCE = 1e-3


def _in_mel_bands(means: np.ndarray, variances: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turns diagonal Gaussians of cepstra into the means and full covariances of their log-mel."""
    return means @ basis.T, basis * variances[..., None, :] @ basis.T


class PrmOptions(MixtureOptions):
    components: int = Field(128, ge=1, le=4096, description="Gaussians")


class Prm(NoiseEstimating, Bundled, MaskEstimator):
    """Compares the posterior-weighted means of a clean model and of that model combined with the noise."""

    name = "prm"
    paper = "Kim and Hansen 2011"

    training: PrmOptions = PrmOptions.model_construct()
    low_threshold_db: float = Field(6.95, description="The paper's 0.8 nats of magnitude")
    high_threshold_db: float = Field(10.42, description="The paper's 1.2")
    split_hz: float = Field(1000.0, description="Where the one gives way to the other")

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        basis = cosine_basis(data.profile)
        cepstra = (log_mel @ basis for log_mel in normalised_spectrograms(data, "utterance"))
        rows = data.sample_rows(cepstra, self.training.max_frames)
        return self.training.fit_rows(rows, data, diagonal=True).arrays()

    def check_model(self, model: Model, profile: Profile) -> None:
        check_mixture(model, cosine_basis(profile).shape[1], diagonal=True)

    def clean_and_noisy_mixtures(self, noise_cepstra: np.ndarray, profile: Profile) -> tuple[Mixture, Mixture]:
        """All three are cepstra of magnitudes, since logs of powers spread too far for a log-normal sum."""
        clean = rescaled(stored_mixture(self.load(profile)), profile.to_log_magnitude)
        basis = cosine_basis(profile)
        # Speech and noise add in the mel bands, so both go there and their sum comes back.
        speech = _in_mel_bands(clean.means, clean.covariances, basis)
        noise = _in_mel_bands(noise_cepstra.mean(axis=0), noise_cepstra.var(axis=0) + MIN_NOISE_VARIANCE, basis)
        means, covariances = add_log_normals(*speech, *noise)
        return clean, cepstral_mixture(clean.weights, means, covariances, basis)

    def raised_db(self, utterance: Utterance) -> np.ndarray:
        """How far the noisy representative mean lies above the clean one, in each cell: eq. 10."""
        profile = utterance.profile
        basis = cosine_basis(profile)
        noise = self.noise_frames(utterance)
        level = level_under_noise(utterance.log_mel, noise.mean(axis=0), profile)
        noise_cepstra = profile.to_log_magnitude(noise - level) @ basis
        cepstra = profile.to_log_magnitude(utterance.log_mel - level) @ basis

        clean, noisy = self.clean_and_noisy_mixtures(noise_cepstra, profile)
        posteriors = normalised(noisy.log_joint(cepstra))
        raised_by_noise = posteriors @ (noisy.means - clean.means) @ basis.T
        return profile.from_log_magnitude(raised_by_noise) / profile.nats_per_db

    def thresholds_db(self, profile: Profile) -> np.ndarray:
        """One for each band."""
        is_low_band = profile.band_centres_hz <= self.split_hz
        return np.where(is_low_band, self.low_threshold_db, self.high_threshold_db)

    def estimate(self, utterance: Utterance) -> Mask:
        if not len(utterance):
            return Mask.from_noise(utterance.log_mel)
        return Mask.from_noise(self.raised_db(utterance) <= self.thresholds_db(utterance.profile))
