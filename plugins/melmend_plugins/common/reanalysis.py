"""Analysing samples that were taken from an utterance's frames."""

import numpy as np

from melmend import Profile, Utterance, analyse


def analyse_from_first_frame(samples: np.ndarray, profile: Profile) -> Utterance:
    """Like `analyse`, for samples that start where frame 0 does.

    Some profiles pad a recording's start, so that frame 0 starts before it. They will add that padding again.
    """
    padding_samples = -profile.first_frame_start
    return analyse(samples[padding_samples:], profile)
