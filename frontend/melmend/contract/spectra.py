"""What a reconstructor is given if it shapes the repaired audio itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Spectra:
    """Some frames of a recording's short-time Fourier transform, with the repair of their bands.

    The bins run evenly from 0 Hz to half the profile's rate. Levels are natural logs of the power in one bin.
    """

    heard: np.ndarray  # (frames, bins), complex: the recording
    source: np.ndarray  # (frames, bins), complex, of about unit power: for filling what the recording lacks
    heard_levels: np.ndarray  # (frames, bands)
    repaired_levels: np.ndarray  # (frames, bands)

    def __len__(self) -> int:
        return len(self.heard)


# Takes consecutive spectra and whether they are the last. Returns the repaired spectra of the frames that are final.
SpectrumShaper = Callable[[Spectra, bool], np.ndarray]
