"""The mel scale, its warping, and triangular filters."""

from typing import NamedTuple

import numpy as np

_MEL_PER_DECADE = 2595
CORNER_HZ = 700
_LOWEST_HZ = 1 - CORNER_HZ  # the scale has no value from -700 Hz down
_DEFAULT_KNEE_SHARE = 0.85  # of the sample rate, as Sphinx has it


def hz_to_mel(frequency_hz: np.ndarray | float) -> np.ndarray:
    return _MEL_PER_DECADE * np.log10(1 + np.asarray(frequency_hz, np.float64) / CORNER_HZ)


def mel_to_hz(mel: np.ndarray) -> np.ndarray:
    return CORNER_HZ * (10 ** (np.asarray(mel, np.float64) / _MEL_PER_DECADE) - 1)


class Warping(NamedTuple):
    """A map between frequencies: straight lines join these points."""

    true_hz: np.ndarray
    warped_hz: np.ndarray


def warping_of(warp_type: str, parameters: tuple[float, ...], rate_hz: int) -> Warping:
    """The map that the keys `warp_type` and `warp_params` describe."""
    factor = parameters[0]
    second = parameters[1] if len(parameters) > 1 else 0
    far_hz = 100.0 * rate_hz  # beyond any filter
    ends_hz = np.array([-far_hz, far_hz])
    if warp_type == "inverse_linear":
        return Warping(ends_hz, ends_hz / factor)
    if warp_type == "affine":
        return Warping(ends_hz, ends_hz * factor + second)

    nyquist_hz = rate_hz / 2
    knee_hz = second or _DEFAULT_KNEE_SHARE * rate_hz
    if not 0 < knee_hz < nyquist_hz:
        return Warping(ends_hz, ends_hz * factor)
    warped_knee_hz = factor * knee_hz
    slope = (nyquist_hz - warped_knee_hz) / (nyquist_hz - knee_hz)
    warped_far_hz = warped_knee_hz + slope * (far_hz - knee_hz)
    return Warping(np.array([-far_hz, knee_hz, far_hz]), np.array([-far_hz * factor, warped_knee_hz, warped_far_hz]))


def spaced_edges_hz(low_hz: float, high_hz: float, bands: int, warping: Warping | None, beyond: int = 0) -> np.ndarray:
    """bands + 2 frequencies that are equally spaced in mel, and `beyond` more at each end."""
    ends_hz = np.array([low_hz, high_hz])
    if warping:
        ends_hz = np.maximum(np.interp(ends_hz, warping.true_hz, warping.warped_hz), _LOWEST_HZ)
    low_mel, high_mel = hz_to_mel(ends_hz)
    margin_mel = beyond * (high_mel - low_mel) / (bands + 1)
    edges_hz = mel_to_hz(np.linspace(low_mel - margin_mel, high_mel + margin_mel, bands + 2 + 2 * beyond))
    if warping:
        return np.interp(edges_hz, warping.warped_hz, warping.true_hz)
    return edges_hz


def triangles(points: np.ndarray, edges: np.ndarray, reach: int = 1) -> np.ndarray:
    """(points, filters): triangles of height 1. Each rises over `reach` edges and falls over as many."""
    left = edges[: -2 * reach]
    centre = edges[reach:-reach]
    right = edges[2 * reach :]
    with np.errstate(divide="ignore", invalid="ignore"):  # rounding can put two edges on one bin
        rising = (points[:, None] - left) / (centre - left)
        falling = (right - points[:, None]) / (right - centre)
    return np.nan_to_num(np.fmin(rising, falling).clip(0, 1))
