"""Audio from which a recognizer's own front end computes the features that we want.

That front end may remove noise, and its frames overlap, so no gain gives the features at once. Each round computes the
audio's features as the recognizer would, and takes some of their error off. A round is a stream, and feeds the next.
"""

import numpy as np

from melmend.base.rows import RowQueue
from melmend.features.analysis import Analyser
from melmend.features.cepstral_stage import CepstralStage
from melmend.features.profile import Profile
from melmend.rendering.bands import bands_of
from melmend.rendering.cepstra import band_change
from melmend.rendering.fourier import Framing, OverlapAdd, framing_of, spectra_of
from melmend.rendering.pairing import FramePairing
from melmend.rendering.renderer import Renderer

FRAME_SHARE = 0.78  # short frames steer each of the profile's frames apart, and hold back less
STEP = 0.6  # the share of the error that a round takes off; with more, the noise removal makes it swing
MOST_STEP_NATS = 3.0


def matching_framing(profile: Profile) -> Framing:
    return framing_of(profile, FRAME_SHARE)


class _Round:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._framing = matching_framing(profile)
        self._bands = bands_of(profile, self._framing)
        self._analyse = Analyser(profile)
        self._to_statics = CepstralStage(profile)
        self._wanted = RowQueue[np.ndarray]()
        self._pair = FramePairing(self._framing)
        self._overlap_add = OverlapAdd(self._framing)

    def __call__(self, samples: np.ndarray, wanted: np.ndarray, last: bool) -> np.ndarray:
        self._wanted.put(wanted)
        statics = self._to_statics(self._analyse(samples.round(), last).log_mel)
        count = min(len(statics), len(self._wanted))  # the padding at the end can add a frame
        error = band_change(self._wanted.take(count) - statics[:count], self._profile)
        step_nats = (STEP * self._profile.to_log_power(error)).clip(-MOST_STEP_NATS, MOST_STEP_NATS)

        pieces = [samples[:0]]
        for frames, band_gains, _ in self._pair(samples, np.exp(step_nats / 2), last):
            spectra = spectra_of(frames, self._framing)
            spectra *= self._bands.to_bins(band_gains)
            pieces.append(self._overlap_add(spectra))
        return np.concatenate(pieces)


class Matcher:
    """Call it on one recording's samples, and on their log-mel and the wanted statics as these become known.

    It returns the samples that are final.
    """

    def __init__(self, profile: Profile, rounds: int) -> None:
        self._profile = profile
        self._first_guess = Renderer(profile, matching_framing(profile))
        self._rounds = [_Round(profile) for _ in range(rounds)]

    def __call__(self, samples: np.ndarray, observed: np.ndarray, wanted: np.ndarray, last: bool) -> np.ndarray:
        smooth_log_mel = band_change(wanted, self._profile)
        audio = self._first_guess(samples, observed, smooth_log_mel, last)
        for next_round in self._rounds:
            audio = next_round(audio, wanted, last)
        return audio
