"""The first half of a profile: samples to a log-mel spectrogram, in blocks that leave no seam."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from melmend.features.kernels import OffsetFilter, analyse_frames, plan_fourier
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance

ETSI_OFFSET_POLE = 0.999
ETSI_LOG_FLOOR = -50.0
HTK_LOG_ZERO = -1e10
SPHINX_LOG_OFFSET = 1e-4


class LogScale(NamedTuple):
    """A band's log is log(max(band + offset, least))."""

    offset: float
    least: float


def log_scale_of(profile: Profile) -> LogScale:
    if profile.family == "sphinx":
        return LogScale(SPHINX_LOG_OFFSET, SPHINX_LOG_OFFSET)
    floored_at_one = profile.family == "htk" and profile.output != "melspec"
    return LogScale(0.0, 1.0 if floored_at_one else math.exp(ETSI_LOG_FLOOR))


def _log_energy(energy: np.ndarray, profile: Profile) -> np.ndarray:
    floored = np.log(np.maximum(energy, np.exp(ETSI_LOG_FLOOR)))
    return np.where(energy > 0, floored, HTK_LOG_ZERO) if profile.family == "htk" else floored


@lru_cache(maxsize=64)
def _kernel_for(profile: Profile) -> Callable[..., Any]:
    """The kernel `analyse`, given the arguments that depend on the profile alone."""
    size, weights = profile.frame_samples, np.ascontiguousarray(profile.filterbank.T)
    energies = (profile.energy == "windowed", profile.energy == "raw")
    switches = (profile.family == "htk", profile.remove_frame_mean, profile.power, *energies)
    turns, bit_reversed = plan_fourier(points=profile.fft_points)
    spans = [(used[0], used[-1] + 1) if len(used) else (0, 0) for used in map(np.flatnonzero, weights)]
    plan = {
        "window": np.hamming(size) if profile.hamming else np.ones(size),
        "turns": turns,
        "reversed": bit_reversed,
        "weights": weights,
        "spans": np.array(spans, np.int64),
        "shift": profile.shift_samples,
        "flags": sum(switch << bit for bit, switch in enumerate(switches)),
        "emphasis": float(np.float32(profile.preemphasis)),  # all three originals hold it as a float
        "dither": profile.dither,
        **log_scale_of(profile)._asdict(),
    }
    return analyse_frames.given(**plan)


class Analyser:
    """Call it on consecutive blocks of samples at the profile's rate. It returns the frames that each completes."""

    def __init__(self, profile: Profile) -> None:
        self._profile, self._analyse_frames, self._frames_done = profile, _kernel_for(profile), 0
        self._size, self._shift = profile.frame_samples, profile.shift_samples
        self._pending = np.zeros(1, np.float32)  # starts with the sample before the next frame, for pre-emphasis
        self._offset_filter = OffsetFilter(ETSI_OFFSET_POLE) if profile.family == "etsi" else None

    def __call__(self, samples: np.ndarray, last: bool = False) -> Utterance:
        profile, size, shift = self._profile, self._size, self._shift
        parts = [self._pending, self._offset_filter(samples) if self._offset_filter else samples]
        real_samples = len(self._pending) + len(samples) - 1
        count = max(0, (real_samples - size) // shift + 1)
        if last and profile.family == "sphinx" and real_samples > count * shift:
            parts.append(np.zeros(count * shift + size - real_samples, np.float32))
            count += 1
        signal = np.concatenate(parts)
        self._pending = signal[count * shift : real_samples + 1]

        log_mel, energy = np.empty((0, profile.bands)), np.empty(0)
        if count:
            used, is_single = signal[: (count - 1) * shift + size + 1], signal.dtype == np.float32
            log_mel, energy = self._analyse_frames(
                singles=used if is_single else None,
                signal=None if is_single else used.astype(np.float64, copy=False),
                real_samples=real_samples,
                first_frame=self._frames_done,
                frames=count,
            )
        self._frames_done += count
        log_energy = energy if profile.energy == "none" else _log_energy(energy, profile)
        waveform = np.ndarray(
            (count, size), signal.dtype, signal[1:], strides=(signal.itemsize * shift, signal.itemsize)
        )
        return Utterance(profile, log_mel, log_mel, log_energy, waveform)


def analyse(samples: np.ndarray, profile: Profile) -> Utterance:
    """The spectrogram of mono samples that are at 16-bit scale and at the profile's rate."""
    return Analyser(profile)(samples, last=True)
