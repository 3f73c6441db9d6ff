"""From static coefficients to the vectors that a recognizer reads: column order, means, energy and deltas."""

import numpy as np

from melmend.features.profile import Profile


def needs_whole_recording(profile: Profile) -> str | None:
    """The setting that keeps every frame waiting for the last one, if there is one."""
    if profile.zero_mean:
        return "zero_mean"
    return "normalise_energy" if profile.energy != "none" and profile.normalise_energy else None


class _Deltas:
    """Appends HTK's regression of the last `width` columns, with the first and last frames repeated."""

    def __init__(self, window: int, width: int, simple: bool) -> None:
        self._window, self._width = window, width
        lags = range(1, window + 1)
        self._weights, self._divisor = (
            ({window: 1}, 2 * window) if simple else ({n: n for n in lags}, 2 * sum(n**2 for n in lags))
        )
        self._held: np.ndarray | None = None

    def __call__(self, rows: np.ndarray, last: bool) -> np.ndarray:
        window = self._window
        rows = np.concatenate([np.repeat(rows[:1], window, axis=0) if self._held is None else self._held, rows])
        if last:
            rows = np.concatenate([rows, np.repeat(rows[-1:], window, axis=0)])
        count, values = max(0, len(rows) - 2 * window), rows[:, -self._width :]
        total = np.zeros((count, self._width), rows.dtype)
        for lag, weight in self._weights.items():
            total += weight * (values[window + lag :][:count] - values[window - lag :][:count])
        self._held = rows[count:].copy() if len(rows) else None
        return np.concatenate([rows[window:][:count], total / self._divisor], axis=1)


class Assembler:
    """Call it on consecutive blocks of one recording. It returns the frames that are final."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._waits = profile, needs_whole_recording(profile) is not None
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        width = profile.columns // (1 + len(profile.delta_windows))
        self._deltas = [_Deltas(window, width, profile.simple_differences) for window in profile.delta_windows]
        self.holds_back = self._waits or bool(self._deltas)
        self._nothing = np.zeros((0, profile.columns), np.float32)

    def __call__(self, statics: np.ndarray, log_energy: np.ndarray, last: bool = False) -> np.ndarray:
        statics = statics.astype(np.float32)
        if self._waits:
            self._waiting.append((statics, log_energy))
            if not last:
                return self._nothing
            statics, log_energy = map(np.concatenate, zip(*self._waiting, strict=True))
            self._waiting.clear()
        rows = self._columns(statics, log_energy)
        for deltas in self._deltas:
            rows = deltas(rows, last)
        return rows

    def _columns(self, statics: np.ndarray, log_energy: np.ndarray) -> np.ndarray:
        profile = self._profile
        if profile.is_cepstral and profile.c0 != "first":
            statics = np.roll(statics, -1, axis=1) if profile.c0 == "last" else statics[:, 1:]
        elif profile.c0 == "last":  # HCopy computes no c0 for a filterbank, but keeps its column
            statics = np.pad(statics, ((0, 0), (0, 1)))
        if profile.zero_mean and len(statics):
            statics = statics - statics.mean(axis=0, dtype=np.float64).astype(statics.dtype)
        if profile.energy == "none":
            return statics
        if profile.normalise_energy and len(statics):
            below_peak = np.minimum(log_energy.max() - log_energy, profile.silence_floor_db * np.log(10) / 10)
            log_energy = 1 - below_peak * profile.energy_scale
        return np.column_stack([statics, log_energy.astype(np.float32)])


def assemble(statics: np.ndarray, log_energy: np.ndarray, profile: Profile) -> np.ndarray:
    return Assembler(profile)(statics, log_energy, last=True)
