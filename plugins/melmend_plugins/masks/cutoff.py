"""The low-pass masks of Kim and Hansen 2009: one model for each cutoff, one decision for the utterance."""

from abc import abstractmethod

import numpy as np
from pydantic import Field

from melmend import Mask, MaskEstimator, Profile, Utterance
from melmend_plugins.gaussian.mixture import normalised


class CutoffMask(MaskEstimator):
    paper = "Kim and Hansen 2009"
    whole_bands = True

    lowest_cutoff_hz: float = Field(700.0, ge=0)

    def band_counts(self, profile: Profile) -> np.ndarray:
        """The cutoffs to choose among, each as the count of low bands that it keeps."""
        fewest = int((profile.band_centres_hz <= self.lowest_cutoff_hz).sum())
        return np.arange(max(1, fewest), profile.bands + 1)

    @abstractmethod
    def log_likelihoods(self, utterance: Utterance, kept_bands: int) -> np.ndarray:
        """Each frame's score under the model of one cutoff: (frames,)."""

    def kept_bands(self, utterance: Utterance) -> int:
        """The cutoff with the highest posterior, summed over the frames."""
        counts = self.band_counts(utterance.profile)
        scores = np.column_stack([self.log_likelihoods(utterance, int(count)) for count in counts])
        votes = normalised(scores).sum(axis=0)
        return int(counts[votes.argmax()])

    def estimate(self, utterance: Utterance) -> Mask:
        bands = utterance.profile.bands
        kept = self.kept_bands(utterance) if len(utterance) else bands
        return Mask.from_erased(np.arange(bands) >= kept, len(utterance))
