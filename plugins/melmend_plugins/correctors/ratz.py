from collections.abc import Mapping

import numpy as np
from pydantic import Field

from melmend import Corrector, Model, Profile, TrainingData, Utterance
from melmend_plugins.correctors.channels import ChannelCorrector
from melmend_plugins.correctors.cms import mean_removed
from melmend_plugins.correctors.training_pairs import ChannelOptions, sample_pairs
from melmend_plugins.gaussian.em import batches
from melmend_plugins.gaussian.mixture import Mixture, check_mixture, normalised
from melmend_plugins.gaussian.prior import MixtureOptions, stored_mixture

MIN_COUNT = 1e-6
MIN_VARIANCE_SHARE = 0.01  # of the variance of all damaged frames


class RatzOptions(ChannelOptions, MixtureOptions):
    stereo: bool = Field(
        True, description="Use each frame's clean twin; else EM finds the moves from damaged frames alone"
    )


def _moved(clean: Mixture, damaged_frames: np.ndarray, labeller: Mixture, clean_frames: np.ndarray | None) -> Mixture:
    """Moves each clean Gaussian as far as its frames have moved on average, and gives it their variance.

    With `clean_frames`, `labeller` shares those among the Gaussians, and each frame has moved from its clean twin.
    Without, it shares the damaged frames, and each is taken to have moved from its Gaussian's clean mean.
    """
    counts = np.full((len(clean.weights), 1), MIN_COUNT)
    move_sums = np.zeros(clean.means.shape)
    square_sums = np.zeros(clean.means.shape)
    for frames in batches(np.arange(len(damaged_frames))):
        damaged = damaged_frames[frames]
        labelled = damaged if clean_frames is None else clean_frames[frames]
        posteriors = normalised(labeller.log_joint(labelled))
        batch_counts = posteriors.sum(axis=0)[:, None]
        origin_sums = batch_counts * clean.means if clean_frames is None else posteriors.T @ labelled
        counts += batch_counts
        move_sums = move_sums + posteriors.T @ damaged - origin_sums
        square_sums += posteriors.T @ damaged**2

    means = clean.means + move_sums / counts
    variances = np.maximum(square_sums / counts - means**2, MIN_VARIANCE_SHARE * damaged_frames.var(axis=0))
    return Mixture(clean.weights, means, variances)


class Ratz(ChannelCorrector, Corrector):
    """RATZ: learns how a channel moves each Gaussian of clean cepstra, and takes the expected move back."""

    name = "ratz"
    paper = "Moreno, Raj and Stern 1998"

    training: RatzOptions = RatzOptions.model_construct()

    def through_channel(self, clean: Mixture, clean_frames: np.ndarray, damaged_frames: np.ndarray) -> Mixture:
        """The clean mixture as one channel leaves it."""
        if self.training.stereo:
            return _moved(clean, damaged_frames, clean, clean_frames)
        moved = clean
        for _ in range(self.training.iterations):
            moved = _moved(clean, damaged_frames, moved, None)
        return moved

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        pairs = sample_pairs(data, self.training)
        clean = self.training.fit_rows(pairs.clean, data, diagonal=True)
        by_channel = [self.through_channel(clean, pairs.clean, damaged) for damaged in pairs.damaged]
        shifts = np.array([moved.means - clean.means for moved in by_channel], np.float32)
        variances = np.array([moved.covariances for moved in by_channel], np.float32)
        return {**pairs.channel_arrays, **clean.arrays(), "shifts": shifts, "damaged_variances": variances}

    def check_model(self, model: Model, profile: Profile) -> None:
        channels, cepstra = self.check_channels(model, profile)
        components, _ = check_mixture(model, cepstra, diagonal=True)
        model.expect("shifts", channels, components, cepstra)
        model.expect("damaged_variances", channels, components, cepstra, above=0)

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        channel = self.channel(utterance)
        if channel is None:
            return cepstra.copy()
        model = self.load(utterance.profile)
        clean = stored_mixture(model)
        shifts = model["shifts"][channel]
        variances = model["damaged_variances"][channel].astype(np.float64)
        damaged = Mixture(clean.weights, clean.means + shifts, variances)

        centred = mean_removed(cepstra)
        posteriors = normalised(damaged.log_joint(centred))
        corrected = centred - posteriors @ shifts
        return self.with_mean(corrected, cepstra, channel, utterance.profile)
