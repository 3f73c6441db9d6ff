"""From samples to a log-mel spectrogram, in blocks that leave no seam."""

from collections.abc import Callable
from enum import IntFlag
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from melmend.base.errors import PluginError
from melmend.features.framing import FramedSignal, Framer
from melmend.features.kernels import analyse_frames, plan_fourier
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance


class _Step(IntFlag):
    """The flags of `analyse` in kernels.c."""

    EMPHASIS_IN_FRAME = 1
    REMOVE_MEAN = 2
    POWER = 4
    WINDOWED_ENERGY = 8
    RAW_ENERGY = 16


class LogScale(NamedTuple):
    offset: float
    least: float


def log_scale_of(profile: Profile) -> LogScale:
    return LogScale(profile.log_offset, profile.log_floor)


def _flags(profile: Profile) -> int:
    is_taken = {
        _Step.EMPHASIS_IN_FRAME: profile.preemphasis_within_frame,
        _Step.REMOVE_MEAN: profile.remove_frame_mean,
        _Step.POWER: profile.power,
        _Step.WINDOWED_ENERGY: profile.energy == "windowed",
        _Step.RAW_ENERGY: profile.energy == "raw",
    }
    return sum(step.value for step in _Step if is_taken[step])


def _spans(weights: np.ndarray) -> np.ndarray:
    """(bands, 2): each band's first bin with a weight, and the bin after its last."""
    spans = np.zeros((len(weights), 2), np.int64)
    for band, row in enumerate(weights):
        used_bins = np.flatnonzero(row)
        if len(used_bins):
            spans[band] = used_bins[0], used_bins[-1] + 1
    return spans


def _check_family(profile: Profile, noise: np.ndarray | None) -> None:
    """A plugin's family could otherwise make the kernel read outside its arrays."""
    faults = {
        "first_frame_start must be 0, or less than a frame before it": not (
            -profile.frame_samples < profile.first_frame_start <= 0
        ),
        "log_floor must be above 0": not profile.log_floor > 0,
        "its dither noise must be longer than a frame": noise is not None and len(noise) <= profile.frame_samples,
    }
    for fault, is_present in faults.items():
        if is_present:
            raise PluginError(f"profile family '{profile.family}': {fault}")


@lru_cache(maxsize=64)
def _kernel_for(profile: Profile) -> Callable[..., Any]:
    """The kernel `analyse`, given the arguments that depend on the profile alone."""
    noise = profile.make_dither_noise() if profile.dither else None
    _check_family(profile, noise)
    weights = np.ascontiguousarray(profile.filterbank.T)
    turns, bit_reversed = plan_fourier(points=profile.fft_points)
    return analyse_frames.given(
        window=profile.window_weights,
        turns=turns,
        reversed=bit_reversed,
        weights=weights,
        spans=_spans(weights),
        noise=np.zeros(0, np.float32) if noise is None else np.ascontiguousarray(noise, np.float32),
        shift=profile.shift_samples,
        flags=_flags(profile),
        emphasis=float(np.float32(profile.preemphasis)),  # the original programs hold it as a float
        dither=profile.dither,
        offset=profile.log_offset,
        least=profile.log_floor,
    )


class Analyser:
    """Computes one recording's log-mel spectrogram, block by block. It takes the profile.

    Call it on consecutive blocks of mono samples, at 16-bit scale and at the profile's rate, with `last=True` on the
    final one. Each call returns an `Utterance` of the frames that the block completes.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._size = profile.frame_samples
        self._shift = profile.shift_samples
        self._analyse_frames = _kernel_for(profile)
        self._filter_samples = profile.start_sample_filter()
        self._framer = Framer(profile)

    def __call__(self, samples: np.ndarray, last: bool = False) -> Utterance:
        profile = self._profile
        if self._filter_samples:
            samples = self._filter_samples(samples, last)
        first_frame = self._framer.frames_done
        framed = self._framer(samples, last)

        log_mel, energy = self._log_mel_and_energy(framed, first_frame)
        log_energy = energy if profile.energy == "none" else profile.log_of_energy(energy)
        return Utterance(profile, log_mel, log_mel, log_energy, self._waveform(framed))

    def _log_mel_and_energy(self, framed: FramedSignal, first_frame: int) -> tuple[np.ndarray, np.ndarray]:
        if not framed.frames:
            return np.empty((0, self._profile.bands)), np.empty(0)
        used = framed.samples[: (framed.frames - 1) * self._shift + self._size + 1]
        is_single = used.dtype == np.float32  # the kernel reads either precision, which saves a copy
        return self._analyse_frames(
            singles=used if is_single else None,
            signal=None if is_single else used.astype(np.float64, copy=False),
            real_samples=framed.samples_before_zeros,
            first_frame=first_frame,
            frames=framed.frames,
        )

    def _waveform(self, framed: FramedSignal) -> np.ndarray:
        """(frames, samples in a frame): overlapping views of the signal, not copies."""
        signal = framed.samples[1:]
        strides = (signal.itemsize * self._shift, signal.itemsize)
        return np.ndarray((framed.frames, self._size), signal.dtype, signal, strides=strides)


def analyse(samples: np.ndarray, profile: Profile) -> Utterance:
    """Takes a whole recording's mono samples, at 16-bit scale and at the profile's rate, and returns its frames.

    The result's `log_mel` is the spectrogram.
    """
    return Analyser(profile)(samples, last=True)
