import numpy as np

from melmend import Corrector, Utterance


def mean_removed(cepstra: np.ndarray) -> np.ndarray:
    mean = cepstra.sum(axis=0) / max(len(cepstra), 1)  # np.mean would warn if there are no frames
    return cepstra - mean


class Cms(Corrector):
    """Cepstral mean subtraction. PocketSphinx does this anyway."""

    name = "cms"

    keep_c0: bool = True  # Sphinx leaves frames whose c0 is negative out of its own mean

    def correct(self, cepstra: np.ndarray, utterance: Utterance) -> np.ndarray:
        corrected = mean_removed(cepstra)
        if self.keep_c0:
            corrected[:, 0] = cepstra[:, 0]
        return corrected
