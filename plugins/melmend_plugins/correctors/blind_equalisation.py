import numpy as np

from melmend import Corrector, Utterance
from melmend_plugins.enhancers.advanced_front_end import PAPER

# Both are the standard's.
STEP = 9 / 1024
SILENT_LOG_ENERGY = 211 / 64

LOG_FLOOR = 1e-10


class BlindEqualisation(Corrector):
    """The last step of ETSI's advanced front end: c1 and up drift towards the cepstrum of a flat spectrum."""

    name = "blind-equalisation"
    paper = PAPER

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        profile = utterance.profile
        flat_log_mel = np.log(profile.filterbank.sum(axis=0) + LOG_FLOOR)
        flat_cepstrum = (flat_log_mel @ profile.cepstral_matrix)[1:]
        energies = np.square(utterance.waveform, dtype=np.float64).sum(axis=1)
        # The bias stands still in silence.
        steps = STEP * np.clip(np.log(energies + LOG_FLOOR) - SILENT_LOG_ENERGY, 0, 1)

        corrected = cepstra.copy()
        bias = np.zeros(len(flat_cepstrum))
        for frame, step in zip(corrected, steps, strict=True):
            frame[1:] -= bias
            bias += step * (frame[1:] - flat_cepstrum)
        return corrected
