"""Audio for any recognizer: the recording, with each bin moved to where the repair has put its band."""

import numpy as np

from melmend.base.rows import RowQueue
from melmend.contract.spectra import SpectrumShaper
from melmend.features.profile import Profile
from melmend.rendering.bands import bands_of
from melmend.rendering.fourier import Framing, OverlapAdd
from melmend.rendering.pairing import FramePairing


class Renderer:
    """Call it on one recording's samples at the profile's rate, and on their log-mel as it becomes known.

    It returns the repaired samples that are final. `strength` is their share in the result. The rest is the recording,
    since a recognizer suffers more from a denoiser's faults than from some noise (Iwamoto et al. 2022).
    """

    def __init__(
        self, profile: Profile, framing: Framing, strength: float = 1.0, shaper: SpectrumShaper | None = None
    ) -> None:
        self._bands = bands_of(profile, framing)
        self._shape = shaper or self._bands.shape
        self._strength = np.float32(strength)
        self._pair = FramePairing(framing)
        self._overlap_add = OverlapAdd(framing)
        self._unanswered = RowQueue[np.ndarray]()

    def __call__(self, samples: np.ndarray, observed: np.ndarray, repaired: np.ndarray, last: bool) -> np.ndarray:
        pieces = [np.zeros(0, np.float32)]
        for frames, log_mels, is_last in self._pair(samples, np.stack([observed, repaired], axis=1), last):
            spectra = self._bands.spectra(frames, log_mels[:, 0], log_mels[:, 1])
            self._unanswered.put(spectra.heard)
            shaped = self._shape(spectra, is_last)
            heard = self._unanswered.take(len(shaped))
            pieces.append(self._overlap_add(heard + self._strength * (shaped - heard)))
        return np.concatenate(pieces)
