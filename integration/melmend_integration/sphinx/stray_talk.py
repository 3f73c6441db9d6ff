"""Talk in the background, before or after a command. A grammar has only its own words to explain it with."""

import numpy as np

from melmend import Frames

PARTING_FRAMES = 60
MARGIN_FRAMES = 30
LESS_SURE_BY = 0.2  # held-out speakers then lose under 2% of the last words that follow a long pause in noise
FAINTER_BY_C0 = 3.5  # 3 dB, with 25 bands


def stretches_of(chances: np.ndarray) -> list[np.ndarray]:
    """The frames of speech, parted at long pauses."""
    spoken = np.flatnonzero(np.convolve(np.r_[chances, 0], np.ones(9) / 9)[4:-5] > 0.5)
    return np.split(spoken, np.flatnonzero(np.diff(spoken) > PARTING_FRAMES) + 1) if len(spoken) else []


def without_stray_talk(heard: Frames, *, by_level_alone: bool = False) -> Frames | None:
    """With silence for what is both fainter and less surely speech than the main stretch. None if nothing is.

    With `by_level_alone`, the main stretch is the loudest, and being fainter is enough.
    """
    if heard.speech is None or len(stretches := stretches_of(heard.speech)) < 2:
        return None
    sureness = np.array([heard.speech[frames].mean() for frames in stretches])
    levels = np.array([np.quantile(heard.features[frames, 0], 0.9) for frames in stretches])
    main = np.argmax(levels if by_level_alone else [(heard.speech[frames] ** 8).sum() for frames in stretches])
    is_sure = (sureness > sureness[main] - LESS_SURE_BY) & (not by_level_alone)
    kept = np.flatnonzero(is_sure | (levels > levels[main] - FAINTER_BY_C0))
    rows, is_stray = np.arange(len(heard)), np.zeros(len(heard), bool)
    if kept[0] > 0:
        is_stray[: stretches[kept[0]][0] - MARGIN_FRAMES] = True
    if kept[-1] < len(stretches) - 1:
        is_stray[stretches[kept[-1]][-1] + MARGIN_FRAMES :] = True
    if not is_stray.any():
        return None
    rows[is_stray] = np.resize(np.sort(np.argsort(heard.speech)[:MARGIN_FRAMES]), is_stray.sum())
    return Frames(heard.features[rows], heard.speech[rows], None if (m := heard.cepstral_means) is None else m[rows])
