"""From each frame's chance of speech to the stretches that hold it."""

import numpy as np

# Speech is sure where the mean chance over this long is above this.
SURE_OVER_S = 0.15
SURE_CHANCE = 0.85
POSSIBLE_CHANCE = 0.2
MARGIN_S = 0.4  # a recognizer wants some silence round the words


def window_sums(values: np.ndarray, reach: int) -> np.ndarray:
    """The sum of each value and of the `reach` values on either side of it."""
    sums = np.convolve(values, np.ones(2 * reach + 1))
    return sums[reach : reach + len(values)]


def spoken_frames(speech: np.ndarray, frames_per_s: float) -> np.ndarray:
    """True in every stretch of possible speech that is sure at some point, and in its margins."""
    if not len(speech):
        return np.zeros(0, bool)
    sure_reach = round(SURE_OVER_S * frames_per_s / 2)
    window_frames = min(2 * sure_reach + 1, len(speech))
    is_sure = window_sums(speech, sure_reach) > SURE_CHANCE * window_frames

    margin_frames = round(MARGIN_S * frames_per_s)
    is_possible = window_sums(speech > POSSIBLE_CHANCE, margin_frames) > 0
    stretch_numbers = np.cumsum(np.diff(is_possible, prepend=False))
    sure_stretches = stretch_numbers[is_sure & is_possible]
    return is_possible & np.isin(stretch_numbers, sure_stretches)
