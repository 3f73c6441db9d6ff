from collections.abc import Mapping

import numpy as np
from pydantic import Field

from melmend import Corrector, Model, Profile, TrainingData, Utterance
from melmend_plugins.correctors.channels import ChannelCorrector
from melmend_plugins.correctors.cms import mean_removed
from melmend_plugins.correctors.polynomial_tables import apply_polynomials, check_polynomials, fit_by_label
from melmend_plugins.correctors.training_pairs import ChannelOptions, sample_pairs
from melmend_plugins.gaussian.em import batches
from melmend_plugins.gaussian.mixture import Mixture, check_mixture, normalised, stacked_arrays
from melmend_plugins.gaussian.prior import MixtureOptions


class ClassOptions(ChannelOptions, MixtureOptions):
    components: int = Field(64, ge=1, le=4096, description="Classes")
    order: int = Field(5, ge=1, le=12, description="Of each polynomial")


class ClassPolynomial(ChannelCorrector, Corrector):
    """Polynomial correctors for unsupervised classes of band-limited frames, which need no first pass."""

    name = "class-polynomial"
    paper = "Suggested, but not tried, by Morales, Hansen and Toledano 2005"

    training: ClassOptions = ClassOptions.model_construct()

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        pairs = sample_pairs(data, self.training)
        mixtures = []
        tables_by_channel = []
        for damaged in pairs.damaged:
            mixture = self.training.fit_rows(damaged, data, diagonal=False)
            classes = np.concatenate([mixture.log_joint(batch).argmax(axis=1) for batch in batches(damaged)])
            tables = fit_by_label(damaged, pairs.clean, classes, self.training.components, self.training.order)
            mixtures.append(mixture)
            tables_by_channel.append(tables[:-1])  # every frame has a class, so the general table is not needed
        polynomials = np.array(tables_by_channel, np.float32)
        return {**pairs.channel_arrays, **stacked_arrays(mixtures), "polynomials": polynomials}

    def check_model(self, model: Model, profile: Profile) -> None:
        channels, cepstra = self.check_channels(model, profile)
        classes, _ = check_mixture(model, cepstra, mixtures=channels)
        check_polynomials(model, channels, classes, cepstra)

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        channel = self.channel(utterance)
        if channel is None:
            return cepstra.copy()
        model = self.load(utterance.profile)
        centred = mean_removed(cepstra)
        posteriors = normalised(Mixture.stored_in(model, channel).log_joint(centred))
        by_class = [apply_polynomials(table, centred) for table in model["polynomials"][channel]]
        corrected = np.einsum("tk,ktc->tc", posteriors, by_class)
        return self.with_mean(corrected, cepstra, channel, utterance.profile)
