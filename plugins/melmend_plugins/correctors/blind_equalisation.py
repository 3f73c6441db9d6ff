import numpy as np

from melmend import Corrector, Utterance
from melmend_plugins.enhancers.advanced_front_end import PAPER

STEP = 9 / 1024
SILENT_LOG_ENERGY = 211 / 64


class BlindEqualisation(Corrector):
    """The last step of ETSI's advanced front end: c1 and up drift towards the cepstrum of a flat spectrum."""

    name = "blind-equalisation"
    paper = PAPER

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        profile = utterance.profile
        flat = (np.log(profile.filterbank.sum(axis=0) + 1e-10) @ profile.cepstral_matrix)[1:]
        log_energy = np.log(np.square(utterance.waveform, dtype=np.float64).sum(axis=1) + 1e-10)
        corrected, bias = cepstra.copy(), np.zeros(len(flat))
        for frame, step in zip(corrected, STEP * np.clip(log_energy - SILENT_LOG_ENERGY, 0, 1), strict=True):
            frame[1:] -= bias
            bias += step * (frame[1:] - flat)
        return corrected
