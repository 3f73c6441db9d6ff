"""What a reconstructor is given if it shapes the repaired audio itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Spectra:
    """Some frames of a recording's short-time Fourier transform, with the repair of their bands.

    The bins run evenly from 0 Hz to half the profile's rate. `heard` is the recording, as complex (frames, bins).
    `source` is a flat spectrum of about unit power that follows the voice, for filling in what the recording lacks.
    The two levels are (frames, bands), before and after the repair, as natural logs of the power in one bin.
    """

    heard: np.ndarray
    source: np.ndarray
    heard_levels: np.ndarray
    repaired_levels: np.ndarray

    def __len__(self) -> int:
        return len(self.heard)


# Takes consecutive spectra and whether they are the last. Returns the repaired spectra of the frames that are final.
SpectrumShaper = Callable[[Spectra, bool], np.ndarray]


class Shaping(NamedTuple):
    """What `Reconstructor.start_shaping` returns for one recording.

    `shape` is called with each `Spectra` in turn and `last`, and returns the repaired spectra of the frames that are
    now final. It may hold back at most `frames_ahead` frames.
    """

    shape: SpectrumShaper
    frames_ahead: int = 0
