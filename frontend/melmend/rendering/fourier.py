"""A short-time Fourier transform and its inverse, for streams. Its frames are centred on those of a profile.

scipy is imported on use, here and in the rest of the package: it would double the start of every other command.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from melmend.features.profile import Profile

FRAME_SHARE = 1.25  # 32 ms for the usual profiles, which resolves the harmonics of a voice


@dataclass(frozen=True, eq=False)
class Framing:
    """Where the transform's frames lie.

    Every sample must lie under a full set of windows. So the transform has `lead_frames` before the profile's first
    frame, and some more after its last.
    """

    size_samples: int
    shift_samples: int
    lead_frames: int
    lead_samples: int  # how far the first frame starts before the first sample
    analysis_window: np.ndarray
    synthesis_window: np.ndarray

    @property
    def bins(self) -> int:
        return self.size_samples // 2 + 1


@lru_cache(maxsize=16)
def framing_of(profile: Profile, frame_share: float = FRAME_SHARE) -> Framing:
    """Its frames are about `frame_share` times as long as the profile's."""
    from scipy import fft

    shift = profile.shift_samples
    wanted_size = max(frame_share * profile.frame_samples, 2 * shift)
    size = 2 * fft.next_fast_len(round(wanted_size / 2), real=True)
    # Of the frame that is centred on the profile's first.
    aligned_start = profile.first_frame_start + (profile.frame_samples - size) // 2
    lead_frames = (aligned_start + size - 1) // shift
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    phases = np.arange(size) % shift
    overlap = np.bincount(phases, window**2)[phases]
    return Framing(
        size_samples=size,
        shift_samples=shift,
        lead_frames=lead_frames,
        lead_samples=lead_frames * shift - aligned_start,
        analysis_window=window.astype(np.float32),
        synthesis_window=(window / overlap).astype(np.float32),
    )


class Framer:
    """Call it on consecutive blocks of samples. It returns the frames that each completes, not yet windowed."""

    def __init__(self, framing: Framing) -> None:
        self._size = framing.size_samples
        self._shift = framing.shift_samples
        self._pending = np.zeros(framing.lead_samples, np.float32)

    def __call__(self, samples: np.ndarray, last: bool) -> np.ndarray:
        padding = np.zeros(self._size - 1 if last else 0, np.float32)
        signal = np.concatenate([self._pending, samples, padding], dtype=np.float32)
        count = max(0, (len(signal) - self._size) // self._shift + 1)
        self._pending = signal[count * self._shift :]
        strides = (self._shift * signal.itemsize, signal.itemsize)
        return np.ndarray((count, self._size), signal.dtype, signal, strides=strides)


def spectra_of(frames: np.ndarray, framing: Framing) -> np.ndarray:
    """(frames, samples) to (frames, bins)."""
    from scipy import fft

    return fft.rfft(frames * framing.analysis_window, overwrite_x=True)


class OverlapAdd:
    """Call it on consecutive spectra. It returns the samples that no later frame reaches.

    After a recording's last frame, that is all of its samples and less than a shift of padding.
    """

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._shifts_in_frame = -(-framing.size_samples // framing.shift_samples)
        self._unfinished = np.zeros((self._shifts_in_frame - 1, framing.shift_samples), np.float32)
        self._samples_to_skip = framing.lead_samples

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        from scipy import fft

        shift = self._framing.shift_samples
        count = len(spectra)
        frames = fft.irfft(spectra, self._framing.size_samples)
        frames *= self._framing.synthesis_window
        sums = np.concatenate([self._unfinished, np.zeros((count, shift), np.float32)])
        # The oldest frame's part comes first, so that each sum has the same order however the blocks fall.
        for offset in reversed(range(self._shifts_in_frame)):
            part = frames[:, offset * shift : (offset + 1) * shift]
            sums[offset : offset + count, : part.shape[1]] += part
        self._unfinished = sums[count:]
        finished = sums[:count].ravel()
        skipped = min(self._samples_to_skip, len(finished))
        self._samples_to_skip -= skipped
        return finished[skipped:]
