"""Priors are fitted on speech at level zero, so that gain does not matter. This measures a recording's level."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from melmend import ConfigError, Mask, Model, Profile, TrainingData
from melmend_plugins.common.noise_estimate import subtracted

Level = Literal["utterance", "bands"]  # one offset for the whole utterance, or each band's own mean
BOUNDED_DISCOUNT_DB = 10.0  # speech that noise covers is taken to lie this far under the observation
WEAKENED_DB = 10.0  # a band further than this under clean speech's is not so by chance


def _band_loudness(log_mel: np.ndarray, profile: Profile, usable: np.ndarray | None = None) -> np.ndarray:
    """Each band's mean magnitude, over its usable cells.

    Noise sways that less than it does the mean log, and one loud sound sways it less than it does the mean power.
    """
    if usable is None:
        usable = np.ones(log_mel.shape, bool)
    magnitudes = np.exp(profile.to_log_magnitude(log_mel))
    return (magnitudes * usable).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)


def clean_level(log_mel: np.ndarray, profile: Profile) -> float:
    """The level of a spectrogram all of whose cells are trusted, in the log-mel's units."""
    loudness = _band_loudness(log_mel, profile).mean()
    return float(profile.from_log_magnitude(np.log(loudness)))


def level_under_noise(log_mel: np.ndarray, noise: np.ndarray, profile: Profile) -> float:
    """The speech's level, where there is a noise estimate but no mask yet."""
    speech = subtracted(log_mel, noise, BOUNDED_DISCOUNT_DB, profile, "powers")
    return clean_level(speech, profile)


def at_level_zero(clean_log_mel: np.ndarray, profile: Profile, level: Level) -> np.ndarray:
    if level == "bands":
        return clean_log_mel - clean_log_mel.mean(axis=0)
    return clean_log_mel - clean_level(clean_log_mel, profile)


def normalised_spectrograms(data: TrainingData, level: Level) -> Iterator[np.ndarray]:
    """The training speech's log-mels, at level zero."""
    for utterance in data.utterances():
        yield at_level_zero(utterance.log_mel, data.profile, level)


@dataclass(frozen=True, eq=False)
class Reference:
    """Clean speech at level zero, band by band. A damaged recording's level is found by comparing with it."""

    loudness: np.ndarray  # (bands,): mean magnitudes
    means: np.ndarray  # (bands,): mean log-mel

    @classmethod
    def fit(cls, data: TrainingData) -> Mapping[str, np.ndarray]:
        """Returns the arrays to store in a model."""
        loudness_sum = np.zeros(data.profile.bands)
        means_sum = np.zeros(data.profile.bands)
        utterances = 0
        for log_mel in normalised_spectrograms(data, "utterance"):
            loudness_sum += _band_loudness(log_mel, data.profile)
            means_sum += log_mel.mean(axis=0)
            utterances += 1
        if not utterances:
            raise ConfigError("there is no speech to train on")
        return {"band_loudness": loudness_sum / utterances, "band_means": means_sum / utterances}

    @classmethod
    def stored_in(cls, model: Model) -> "Reference":
        return cls(model["band_loudness"], model["band_means"])

    @staticmethod
    def check(model: Model, profile: Profile) -> None:
        model.expect("band_loudness", profile.bands, above=0)
        model.expect("band_means", profile.bands)

    def level(self, log_mel: np.ndarray, mask: Mask, profile: Profile) -> float:
        """Estimates the `clean_level` of the speech from the cells that are not erased."""
        usable = ~mask.erased
        usable_bands = usable.any(axis=0)
        if not usable_bands.any():
            return clean_level(log_mel, profile)
        discounted = log_mel - BOUNDED_DISCOUNT_DB * profile.nats_per_db * mask.bounded()
        loudness = _band_loudness(discounted, profile, usable)
        gain = loudness[usable_bands].sum() / self.loudness[usable_bands].sum()
        return float(profile.from_log_magnitude(np.log(gain)))

    def offsets(self, log_mel: np.ndarray, mask: Mask, profile: Profile, level: Level) -> np.ndarray:
        """What to take off each band to bring a damaged recording to level zero: (bands,)."""
        if level == "utterance":
            return np.full(len(self.means), self.level(log_mel, mask, profile))
        if mask.erased.all():
            return np.full(len(self.means), self.level(log_mel, mask, profile)) + self.means

        usable = ~mask.erased
        counts = usable.sum(axis=0)
        band_means = (log_mel * usable).sum(axis=0) / np.maximum(counts, 1)
        # A band that is wholly erased gets clean speech's mean, moved as far as the other bands typically are.
        is_measured = counts > 0
        typical_shift = np.median((band_means - self.means)[is_measured])
        return np.where(is_measured, band_means, self.means + typical_shift)

    def weakening(self, band_means: np.ndarray, profile: Profile) -> np.ndarray:
        """How far a filter's slope has pushed each band under clean speech. It is 0 up to WEAKENED_DB."""
        deficits = self.means - band_means
        deficits -= np.median(deficits)
        is_weakened = deficits > WEAKENED_DB * profile.nats_per_db
        return deficits * is_weakened
