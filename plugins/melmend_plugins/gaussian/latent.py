"""A mixture whose components differ only along a few axes, which makes conditioning them several times quicker.

A row is `mean + axes @ z` plus a residual, where the latent vector z comes from a diagonal mixture. Each component of z
can be written as one broad Gaussian, which all share, conditioned on a noisy observation of z. So the kernel
factorises the broad Gaussian once for each row, and then only adds each component's observation.
"""

from dataclasses import dataclass

import numpy as np

from melmend_plugins.gaussian.mixture import Mixture

BROAD_VARIANCE_FACTOR = 2  # over the widest component: an observation can only narrow a Gaussian


@dataclass(frozen=True, eq=False)
class LatentMixture(Mixture):
    """An ordinary full-covariance mixture that also holds its form as observations."""

    kernel_arguments: dict[str, np.ndarray]  # for `condition_latent`
    observation_log_densities: np.ndarray  # (components,), under the broad Gaussian

    @classmethod
    def of(cls, latent: Mixture, mean: np.ndarray, axes: np.ndarray, residual: np.ndarray) -> "LatentMixture":
        """`latent` is the mixture of z, `axes` is (dimensions, rank), and `residual` is the residual's covariance."""
        broad_variances = BROAD_VARIANCE_FACTOR * latent.covariances.max(axis=0)
        noise_variances = 1 / (1 / latent.covariances - 1 / broad_variances)
        observations = noise_variances * latent.means / latent.covariances
        total_variances = broad_variances + noise_variances
        log_densities = -0.5 * (observations**2 / total_variances + np.log(2 * np.pi * total_variances))

        # The broad Gaussian over a row and its z together.
        cross_covariance = axes * broad_variances
        row_covariance = cross_covariance @ axes.T + residual
        joint = np.block([[row_covariance, cross_covariance], [cross_covariance.T, np.diag(broad_variances)]])
        return cls(
            weights=latent.weights,
            means=latent.means @ axes.T + mean,
            covariances=axes * latent.covariances[:, None, :] @ axes.T + residual,
            kernel_arguments={
                "observations": observations,
                "noises": noise_variances,
                "mean": mean,
                "covariance": joint.astype(np.float32),
            },
            observation_log_densities=log_densities.sum(axis=1),
        )
