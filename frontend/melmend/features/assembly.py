"""From static coefficients to the vectors that a recognizer reads: column order, means, energy and deltas."""

import numpy as np

from melmend.features.profile import Profile


class _Deltas:
    """Appends HTK's regression of the last `width` columns, with the first and last frames repeated."""

    def __init__(self, window: int, width: int, simple: bool) -> None:
        self._window = window
        self._width = width
        if simple:
            self._weight_by_lag = {window: 1}
            self._divisor = 2 * window
        else:
            self._weight_by_lag = {lag: lag for lag in range(1, window + 1)}
            self._divisor = 2 * sum(lag**2 for lag in self._weight_by_lag)
        self._held: np.ndarray | None = None  # the rows that later frames still need

    def __call__(self, rows: np.ndarray, last: bool) -> np.ndarray:
        window = self._window
        earlier = np.repeat(rows[:1], window, axis=0) if self._held is None else self._held
        rows = np.concatenate([earlier, rows])
        if last:
            rows = np.concatenate([rows, np.repeat(rows[-1:], window, axis=0)])

        count = max(0, len(rows) - 2 * window)
        values = rows[:, -self._width :]
        total = np.zeros((count, self._width), rows.dtype)
        for lag, weight in self._weight_by_lag.items():
            ahead = values[window + lag :][:count]
            behind = values[window - lag :][:count]
            total += weight * (ahead - behind)

        self._held = rows[count:].copy() if len(rows) else None
        return np.concatenate([rows[window:][:count], total / self._divisor], axis=1)


def _with_c0_in_place(statics: np.ndarray, profile: Profile) -> np.ndarray:
    if not profile.is_cepstral:
        if profile.c0 == "last":  # HCopy computes no c0 for a filterbank, but keeps its column
            return np.pad(statics, ((0, 0), (0, 1)))
        return statics
    if profile.c0 == "last":
        return np.roll(statics, -1, axis=1)
    if profile.c0 == "none":
        return statics[:, 1:]
    return statics


def _normalised_energy(log_energy: np.ndarray, profile: Profile) -> np.ndarray:
    """As HTK has it: 1 at the loudest frame, with a floor."""
    floor_nats = profile.silence_floor_db * np.log(10) / 10
    below_peak_nats = np.minimum(log_energy.max() - log_energy, floor_nats)
    return 1 - below_peak_nats * profile.energy_scale


def without_mean(rows: np.ndarray) -> np.ndarray:
    return rows - rows.mean(axis=0, dtype=np.float64).astype(rows.dtype)


class Assembler:
    """Call it on consecutive blocks of one recording. It returns the frames that are final."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._waits_for_the_end = profile.whole_recording_key is not None
        self._waiting_statics: list[np.ndarray] = []
        self._waiting_energies: list[np.ndarray] = []
        width = profile.columns // (1 + len(profile.delta_windows))
        self._deltas = [_Deltas(window, width, profile.simple_differences) for window in profile.delta_windows]
        self._no_frames = np.zeros((0, profile.columns), np.float32)
        self.holds_back = self._waits_for_the_end or bool(self._deltas)

    def __call__(self, statics: np.ndarray, log_energy: np.ndarray, last: bool = False) -> np.ndarray:
        statics = statics.astype(np.float32)
        if self._waits_for_the_end:
            self._waiting_statics.append(statics)
            self._waiting_energies.append(log_energy)
            if not last:
                return self._no_frames
            statics = np.concatenate(self._waiting_statics)
            log_energy = np.concatenate(self._waiting_energies)
            self._waiting_statics.clear()
            self._waiting_energies.clear()

        rows = self._static_columns(statics, log_energy)
        for append_deltas in self._deltas:
            rows = append_deltas(rows, last)
        return rows

    def _static_columns(self, statics: np.ndarray, log_energy: np.ndarray) -> np.ndarray:
        profile = self._profile
        has_frames = len(statics) > 0
        rows = _with_c0_in_place(statics, profile)
        if profile.zero_mean and has_frames:
            rows = without_mean(rows)

        if profile.energy != "none":
            if profile.normalise_energy and has_frames:
                log_energy = _normalised_energy(log_energy, profile)
            energy_column = log_energy.astype(np.float32)[:, None]
            rows = np.concatenate([energy_column, rows] if profile.energy_first else [rows, energy_column], axis=1)

        if self._waits_for_the_end and has_frames:
            return profile.normalise_recording(rows)
        return rows


def assemble(statics: np.ndarray, log_energy: np.ndarray, profile: Profile) -> np.ndarray:
    """The features of a whole recording."""
    return Assembler(profile)(statics, log_energy, last=True)
