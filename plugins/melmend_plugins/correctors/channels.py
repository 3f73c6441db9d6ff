"""A correction belongs to one channel. A model holds several, and the detected bandwidth picks among them."""

import numpy as np

from melmend import ConfigError, Model, Profile, Utterance
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.common.dead_bands import dead_bands
from melmend_plugins.correctors.training_pairs import ChannelOptions

ROLL_OFF_BELOW_HZ = 300  # many microphones lose these bands, whatever the channel
MAX_SURPLUS_BANDS = 1  # that a trained channel may lack though the utterance has them


class ChannelCorrector(Bundled):
    """Mix this in for a corrector that is fitted for several channels."""

    training: ChannelOptions = ChannelOptions.model_construct()

    def check_channels(self, model: Model, profile: Profile) -> tuple[int, int]:
        """Checks the arrays that every such corrector stores. Returns the counts of channels and of cepstra."""
        channels, _ = model.expect("missing_bands", None, profile.bands)
        _, cepstra = model.expect("cepstral_matrix", profile.bands, None)
        model.expect("mean_shifts", channels, cepstra)
        return channels, cepstra

    def check(self, profile: Profile) -> None:
        trained = self.load(profile)["cepstral_matrix"]
        if trained.shape != profile.cepstral_matrix.shape or not np.allclose(trained, profile.cepstral_matrix):
            raise ConfigError(f"{self.model_path(profile)}: was fitted for other cepstra than profile {profile.name}'s")

    def channel(self, utterance: Utterance) -> int | None:
        """The trained channel that the utterance came through, or None: a wrong correction is worse than none."""
        profile = utterance.profile
        detected = dead_bands(utterance)
        trained = self.load(profile)["missing_bands"].round().astype(bool)  # (channels, bands)
        distances = (trained != detected).sum(axis=1)
        distance_from_full_band = detected.sum()

        if len(trained) == 1:
            # A single channel is used even if it lacks no band: it may be a microphone's, or a noise's.
            if len(utterance) and distances[0] <= distance_from_full_band:
                return 0
            return None

        unexplained = detected & ~trained & (profile.band_centres_hz > ROLL_OFF_BELOW_HZ)
        surplus = trained & ~detected
        fits = ~unexplained.any(axis=1)
        fits &= surplus.sum(axis=1) <= MAX_SURPLUS_BANDS
        fits &= distances < distance_from_full_band
        if not fits.any():
            return None
        return int(np.where(fits, distances, np.inf).argmin())

    def with_mean(self, corrected: np.ndarray, cepstra: np.ndarray, channel: int, profile: Profile) -> np.ndarray:
        """Corrections work without the mean. This puts back that of `cepstra`, as it was before the channel."""
        return corrected + cepstra.mean(axis=0) + self.load(profile)["mean_shifts"][channel]
