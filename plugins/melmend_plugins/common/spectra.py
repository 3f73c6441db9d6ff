"""Frequencies in Hz, and the bins and bands that they fall on."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from melmend import Profile


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    low_hz, high_hz = span
    if not 0 <= low_hz < high_hz:
        raise ValueError("a range is [low, high] in Hz")
    return span


RangeHz = Annotated[tuple[float, float], AfterValidator(_ascending)]


def bin_frequencies_hz(profile: Profile) -> np.ndarray:
    return profile.bin_frequencies_hz


def within(frequencies_hz: np.ndarray, ranges_hz: Sequence[tuple[float, float]]) -> np.ndarray:
    """For each frequency, whether it lies in one of the ranges, their ends included."""
    inside = np.zeros(len(frequencies_hz), bool)
    for low_hz, high_hz in ranges_hz:
        inside |= (low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)
    return inside
