"""Turning the audio down, smoothly, where it would clip."""

import numpy as np

CEILING = 32700.0  # a little under full scale, where programs that look for clipping would find it
REACH_S = 0.01
UNIT_GAIN = 1 << 24  # gains are whole numbers, whose running sums do not depend on how the blocks fall


class Limiter:
    """Call it on consecutive blocks. It holds back `REACH_S`, and changes only samples that near to a peak."""

    def __init__(self, rate_hz: int) -> None:
        self._half_reach = max(1, round(REACH_S * rate_hz / 2))
        self._reach = 2 * self._half_reach
        self._context = np.zeros(self._reach, np.float32)  # the last samples that were returned, and those held back

    def _gains(self, signal: np.ndarray) -> np.ndarray:
        """For all but `reach` samples at each end. A mean of minima is nowhere above what a peak allows."""
        from scipy.ndimage import minimum_filter1d

        width = self._reach + 1
        allowed = (UNIT_GAIN * CEILING / np.maximum(np.abs(signal), CEILING, dtype=np.float64)).astype(np.int64)
        minima = minimum_filter1d(allowed, width)[self._half_reach : -self._half_reach]
        sums = np.concatenate([[0], np.cumsum(minima)])
        return (sums[width:] - sums[:-width]) / (width * UNIT_GAIN)

    def __call__(self, samples: np.ndarray, last: bool) -> np.ndarray:
        padding = np.zeros(self._reach if last else 0, np.float32)
        signal = np.concatenate([self._context, samples, padding])
        self._context = signal[-2 * self._reach :]
        finished = signal[self._reach : -self._reach]
        if len(finished) and np.abs(signal).max() > CEILING:
            return (finished * self._gains(signal)).astype(np.float32)
        return finished
