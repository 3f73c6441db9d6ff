"""From each frame's chance of speech to the stretches that hold it."""

import numpy as np

SURE_OVER_S = 0.15
SURE_CHANCE = 0.85
POSSIBLE_CHANCE = 0.2
MARGIN_S = 0.4  # a recognizer wants some silence round the words


def _window_sums(values: np.ndarray, reach: int) -> np.ndarray:
    return np.convolve(values, np.ones(2 * reach + 1))[reach:][: len(values)]


def spoken_frames(speech: np.ndarray, frames_per_s: float) -> np.ndarray:
    """Every stretch of possible speech that is sure at some point, with a margin."""
    if not len(speech):
        return np.zeros(0, bool)
    reach = round(SURE_OVER_S * frames_per_s / 2)
    sure = _window_sums(speech, reach) > SURE_CHANCE * min(2 * reach + 1, len(speech))
    possible = _window_sums(speech > POSSIBLE_CHANCE, round(MARGIN_S * frames_per_s)) > 0
    stretches = np.cumsum(np.diff(possible, prepend=False))
    return possible & np.isin(stretches, stretches[sure & possible])
