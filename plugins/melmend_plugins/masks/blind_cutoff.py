from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Mask, Utterance
from melmend_plugins.common.reanalysis import analyse_from_first_frame
from melmend_plugins.gaussian.cepstral import cepstral_mixture, cosine_basis
from melmend_plugins.gaussian.levels import Reference
from melmend_plugins.gaussian.mixture import log_sum_exp
from melmend_plugins.gaussian.prior import FramePrior, stored_mixture
from melmend_plugins.masks.cutoff import CutoffMask


def _under_hann_window(utterance: Utterance) -> Utterance:
    """Windows the frames itself, and has them analysed end to end with no window of the profile's."""
    profile = utterance.profile
    windowed = utterance.waveform * np.hanning(profile.frame_samples)
    end_to_end = profile.replace(hamming=False, shift_ms=profile.frame_ms, remove_frame_mean=False)
    log_mel = analyse_from_first_frame(windowed.ravel(), end_to_end).log_mel
    return utterance.with_log_mel(log_mel[: len(utterance)])


class BlindCutoff(CutoffMask, FramePrior):
    """Finds a low-pass cutoff with models made from the clean prior, their missing bands set to the observed floor."""

    name = "blind-cutoff"

    window: Literal["hann", "profile"] = Field(
        "hann",
        description="Under the profile's Hamming window, speech leaks into the stop band, which is then no floor",
    )

    def kept_bands(self, utterance: Utterance) -> int:
        if self.window == "profile":
            return super().kept_bands(utterance)
        kept = super().kept_bands(_under_hann_window(utterance))
        if 1 < kept < utterance.profile.bands:
            # Filters overlap: if one lies wholly in the stop band, so does the centre of the one before it.
            return kept - 1
        return kept

    def log_likelihoods(self, utterance: Utterance, kept_bands: int) -> np.ndarray:
        profile = utterance.profile
        model = self.load(profile)
        erased = np.arange(profile.bands) >= kept_bands
        mask = Mask.from_erased(erased, len(utterance))
        log_mel = utterance.log_mel - Reference.stored_in(model).level(utterance.log_mel, mask, profile)

        clean = stored_mixture(model)
        floor = log_mel.min(axis=0)
        basis = cosine_basis(profile)
        band_limited = cepstral_mixture(clean.weights, np.where(erased, floor, clean.means), clean.covariances, basis)
        return log_sum_exp(band_limited.log_joint(log_mel @ basis))
