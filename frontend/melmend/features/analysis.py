"""From samples to a log-mel spectrogram, in blocks that leave no seam."""

from collections.abc import Callable
from enum import IntFlag
from functools import lru_cache
from typing import Any

import numpy as np

from melmend.base.errors import PluginError
from melmend.features.framing import FramedSignal, Framer
from melmend.features.kernels import analyse_float32, analyse_frames, float32_tables, plan_fourier
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance

_LEAST_FLOAT32_POINTS = 16
# It takes some frames and the number of the first, and returns their log-mel and their energies.
FrameKernel = Callable[[FramedSignal, int], tuple[np.ndarray, np.ndarray]]


class _Step(IntFlag):
    """The flags of `analyse` in kernels.c."""

    EMPHASIS_IN_FRAME = 1
    REMOVE_MEAN = 2
    POWER = 4
    WINDOWED_ENERGY = 8
    RAW_ENERGY = 16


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


def _shared_arguments(profile: Profile) -> dict[str, Any]:
    """Those that both kernels take, and that depend on the profile alone."""
    noise = profile.make_dither_noise() if profile.dither else None
    _check_family(profile, noise)
    return {
        "spans": _spans(profile.filterbank.T),
        "noise": np.zeros(0, np.float32) if noise is None else np.ascontiguousarray(noise, np.float32),
        "shift": profile.shift_samples,
        "flags": _flags(profile),
        "emphasis": float(np.float32(profile.preemphasis)),  # the original programs hold it as a float
        "dither": profile.dither,
        "least": profile.log_floor,
    }


def _float64_kernel(profile: Profile) -> FrameKernel:
    turns, bit_reversed = plan_fourier(points=profile.fft_points)
    kernel = analyse_frames.given(
        **_shared_arguments(profile),
        window=profile.window_weights,
        weights=np.ascontiguousarray(profile.filterbank.T),
        turns=turns,
        reversed=bit_reversed,
        offset=profile.log_offset,
    )

    def analyse_signal(framed: FramedSignal, first_frame: int) -> tuple[np.ndarray, np.ndarray]:
        is_single = framed.samples.dtype == np.float32  # the kernel reads either precision, which saves a copy
        return kernel(
            singles=framed.samples if is_single else None,
            signal=None if is_single else framed.samples.astype(np.float64, copy=False),
            real_samples=framed.samples_before_zeros,
            first_frame=first_frame,
            frames=framed.frames,
        )

    return analyse_signal


def _float32_kernel(profile: Profile) -> FrameKernel:
    kernel = analyse_float32.given(
        **_shared_arguments(profile),
        **float32_tables(profile.fft_points),
        window=profile.window_weights.astype(np.float32),
        weights=np.ascontiguousarray(profile.filterbank.T, np.float32),
    )

    def analyse_signal(framed: FramedSignal, first_frame: int) -> tuple[np.ndarray, np.ndarray]:
        signal = framed.samples[1:].astype(np.float32, copy=False)
        return kernel(signal=signal, first_frame=first_frame, frames=framed.frames)

    return analyse_signal


@lru_cache(maxsize=64)
def _kernel_for(profile: Profile) -> FrameKernel:
    points = profile.fft_points
    fits_float32_kernel = (
        points >= _LEAST_FLOAT32_POINTS
        and points % 2 == 0
        and profile.preemphasis_within_frame
        and profile.log_offset == 0
    )
    if profile.rounds_as_kaldi and fits_float32_kernel:
        return _float32_kernel(profile)
    return _float64_kernel(profile)


class Analyser:
    """Computes one recording's log-mel spectrogram, block by block. It takes the profile.

    Call it on consecutive blocks of mono samples, at 16-bit scale and at the profile's rate, with `last=True` on the
    final one. Each call returns an `Utterance` of the frames that the block completes.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._size = profile.frame_samples
        self._shift = profile.shift_samples
        self._kernel = _kernel_for(profile)
        self._filter_samples = profile.start_sample_filter()
        self._framer = Framer(profile)

    def __call__(self, samples: np.ndarray, last: bool = False) -> Utterance:
        """Takes the next block of samples, and returns the frames that it completes."""
        profile = self._profile
        if self._filter_samples:
            samples = self._filter_samples(samples, last)
        first_frame = self._framer.frames_done
        framed = self._framer(samples, last)

        if framed.frames:
            log_mel, energy = self._kernel(framed, first_frame)
        else:
            log_mel = np.empty((0, profile.bands))
            energy = np.empty(0)
        log_energy = energy if profile.energy == "none" else profile.log_of_energy(energy)
        return Utterance(profile, log_mel, log_mel, log_energy, self._waveform(framed))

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
