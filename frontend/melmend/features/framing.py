"""Cutting a stream of samples into frames, with the padding that a profile has at the two ends."""

from typing import NamedTuple

import numpy as np

from melmend.features.profile import Profile


class FramedSignal(NamedTuple):
    """The samples under some consecutive frames."""

    samples: np.ndarray  # from one sample before the first frame, which pre-emphasis needs
    frames: int
    samples_before_zeros: int  # from the first frame's start; the rest is zero padding


class Framer:
    """Call it on consecutive blocks of one recording. It returns the frames that each block completes."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._size = profile.frame_samples
        self._shift = profile.shift_samples
        self._first_frame_start = profile.first_frame_start
        self._is_mirrored = profile.padding != "constant"

        self.frames_done = 0
        self._samples_received = 0
        self._pending = np.zeros(1, np.float32)  # starts with the sample before the next frame
        self._ending = np.zeros(0, np.float32)  # the last frame's worth of samples, to mirror at the end
        self._start_is_padded = self._first_frame_start == 0

    def __call__(self, block: np.ndarray, last: bool) -> FramedSignal:
        self._samples_received += len(block)
        signal = np.concatenate([self._pending, block])
        if self._is_mirrored:
            self._ending = np.concatenate([self._ending, block[-self._size :]])[-self._size :]

        if not self._start_is_padded:
            if self._samples_received < self._size and not last:  # too few to mirror
                self._pending = signal
                return FramedSignal(signal, 0, 0)
            signal = self._with_padded_start(signal)

        frames = self._frames_so_far(last) - self.frames_done
        self.frames_done += frames
        self._pending = signal[frames * self._shift :]

        unpadded_samples = len(signal) - 1
        needed_samples = (frames - 1) * self._shift + self._size
        if frames == 0 or needed_samples <= unpadded_samples:
            return FramedSignal(signal[: 1 + needed_samples], frames, unpadded_samples)
        signal = np.concatenate([signal, self._end_padding(needed_samples - unpadded_samples)])
        return FramedSignal(signal, frames, needed_samples if self._is_mirrored else unpadded_samples)

    def _frames_so_far(self, last: bool) -> int:
        if last:
            return max(self._profile.frame_count(self._samples_received), self.frames_done)
        padded_samples = self._samples_received - self._first_frame_start
        return max(0, (padded_samples - self._size) // self._shift + 1)

    def _with_padded_start(self, signal: np.ndarray) -> np.ndarray:
        self._start_is_padded = True
        samples = signal[1:]
        mode = self._profile.padding if len(samples) else "constant"
        return np.pad(samples, (1 - self._first_frame_start, 0), mode)

    def _end_padding(self, samples: int) -> np.ndarray:
        if not len(self._ending):
            return np.zeros(samples, np.float32)
        return np.pad(self._ending, (0, samples), self._profile.padding)[-samples:]
