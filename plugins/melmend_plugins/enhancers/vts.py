from dataclasses import replace

import numpy as np
from pydantic import Field

from melmend import Enhancer, Utterance
from melmend_plugins.common.noise_estimate import NoiseEstimating
from melmend_plugins.gaussian.levels import level_under_noise
from melmend_plugins.gaussian.mixture import Mixture, normalised, rescaled
from melmend_plugins.gaussian.prior import FramePrior, stored_mixture

MAX_STEP_NATS = 1.0
DAMPING = 10.0  # bands that are all noise say nothing of the channel, and the reverse
NOISE_SHRINKAGE = 0.3
MIN_NOISE_VARIANCE = 0.01


def _noise_gaussian(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance. A few frames cannot carry a full covariance, so it is shrunk towards its diagonal."""
    covariance = (1 - NOISE_SHRINKAGE) * np.cov(frames.T, bias=True)
    covariance += np.diag(NOISE_SHRINKAGE * frames.var(axis=0) + MIN_NOISE_VARIANCE)
    return frames.mean(axis=0), covariance


def linearised(clean: Mixture, noise_mean: np.ndarray, noise_covariance: np.ndarray) -> tuple[Mixture, np.ndarray]:
    """Takes y = ln(eˣ + eⁿ) to first order around each component's mean. Returns the mixture of y, and ∂y/∂n."""
    means = np.logaddexp(clean.means, noise_mean)
    noise_slopes = np.exp(noise_mean - means)
    speech_slopes = 1 - noise_slopes
    covariances = speech_slopes[:, :, None] * clean.covariances * speech_slopes[:, None, :]
    covariances += noise_slopes[:, :, None] * noise_covariance * noise_slopes[:, None, :]
    return Mixture(clean.weights, means, covariances), noise_slopes


def _em_step(noisy: Mixture, noise_slopes: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the changes of the noise's mean and of the channel: one damped Gauss-Newton step on both together."""
    bands = observed.shape[1]
    posteriors = normalised(noisy.log_joint(observed))
    counts = posteriors.sum(axis=0)
    residuals = posteriors.T @ observed - counts[:, None] * noisy.means

    # The unknowns are the noise's bands and then the channel's. A component's Jacobian J is two diagonal blocks.
    slopes = np.concatenate([noise_slopes, 1 - noise_slopes], axis=1)
    weighted = slopes[:, :, None] * np.tile(noisy.precisions, (1, 2, 1))  # Jᵀ · precision
    gradient = np.einsum("kij,kj->i", weighted, residuals)
    curvature = np.einsum("k,kij,kj->ij", counts, np.tile(weighted, 2), slopes)
    step = np.linalg.solve(curvature + DAMPING * np.eye(2 * bands), gradient)
    step = step.clip(-MAX_STEP_NATS, MAX_STEP_NATS)
    return step[:bands], step[bands:]


class Vts(NoiseEstimating, FramePrior, Enhancer):
    """Vector Taylor series: adapts the clean prior to the noise, then takes off each component's expected shift."""

    name = "vts"
    paper = "Moreno, Raj and Stern 1996"

    em_steps: int = Field(3, ge=0, le=50, description="On the noise's mean and the channel, for each utterance")

    def enhance(self, utterance: Utterance) -> np.ndarray:
        if not len(utterance):
            return utterance.log_mel.copy()
        profile = utterance.profile
        noise = self.noise_frames(utterance)
        level = level_under_noise(utterance.log_mel, noise.mean(axis=0), profile)
        # It is powers that add, so all the work is in log powers.
        clean = rescaled(stored_mixture(self.load(profile)), profile.to_log_power)
        observed = profile.to_log_power(utterance.log_mel - level)
        noise_mean, noise_covariance = _noise_gaussian(profile.to_log_power(noise - level))

        for _ in range(self.em_steps):
            noisy, noise_slopes = linearised(clean, noise_mean, noise_covariance)
            noise_step, channel_step = _em_step(noisy, noise_slopes, observed)
            noise_mean = noise_mean + noise_step
            clean = replace(clean, means=clean.means + channel_step)

        noisy, _ = linearised(clean, noise_mean, noise_covariance)
        posteriors = normalised(noisy.log_joint(observed))
        expected_shifts = posteriors @ (noisy.means - clean.means)
        return utterance.log_mel - profile.from_log_power(expected_shifts)
