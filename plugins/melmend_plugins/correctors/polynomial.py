from collections.abc import Mapping

import numpy as np
from pydantic import Field

from melmend import Corrector, Model, Profile, TrainingData, Utterance
from melmend_plugins.correctors.channels import ChannelCorrector
from melmend_plugins.correctors.cms import mean_removed
from melmend_plugins.correctors.polynomial_tables import apply_polynomials, check_polynomials, fit_by_label
from melmend_plugins.correctors.training_pairs import UNKNOWN_PHONE, ChannelOptions, sample_pairs


class PolynomialOptions(ChannelOptions):
    order: int = Field(5, ge=1, le=12, description="Of each polynomial")
    per_phone: bool = Field(True, description="Also fit each phone's, where texts and a recognizer are at hand")


class Polynomial(ChannelCorrector, Corrector):
    """One polynomial for each cepstral coefficient, from band-limited speech to full-band: the general corrector."""

    name = "polynomial"
    paper = "Morales, Hansen and Toledano 2005"

    training: PolynomialOptions = PolynomialOptions.model_construct()

    @property
    def model_kind(self) -> str:
        return "polynomial"

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        pairs = sample_pairs(data, self.training, align=self.training.per_phone)
        phones = 0
        if data.recognizer and (pairs.phones >= 0).any():
            phones = len(data.recognizer.phones())
        order = self.training.order
        tables = [fit_by_label(damaged, pairs.clean, pairs.phones, phones, order) for damaged in pairs.damaged]
        return {**pairs.channel_arrays, "polynomials": np.array(tables, np.float32)}

    def check_model(self, model: Model, profile: Profile) -> None:
        channels, cepstra = self.check_channels(model, profile)
        check_polynomials(model, channels, None, cepstra)

    def by_phone(self, cepstra: np.ndarray, phones: np.ndarray, channel: int, utterance: Utterance) -> np.ndarray:
        """Corrects each frame with its phone's polynomials, or with the general ones if its phone is unknown."""
        tables = self.load(utterance.profile)["polynomials"][channel]
        corrected = mean_removed(cepstra)
        for phone in np.unique(phones):
            frames = phones == phone
            corrected[frames] = apply_polynomials(tables[phone], corrected[frames])
        return self.with_mean(corrected, cepstra, channel, utterance.profile)

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        channel = self.channel(utterance)
        if channel is None:
            return cepstra.copy()
        return self.by_phone(cepstra, np.full(len(cepstra), UNKNOWN_PHONE), channel, utterance)
