import numpy as np
from pydantic import Field

from melmend import Enhancer, Profile, Utterance

STARTING_FRAMES = 8  # the smoothed power starts from their mean
PLAIN_SUBTRACTION_FROM_DB = 20
MIN_SNR = 1e-3
MIN_POWER = 1e-6
MIN_BAND_SUM = 1e-30


def _in_mel_bands(powers: np.ndarray, profile: Profile) -> np.ndarray:
    """Sums powers or magnitudes in the filterbank, whichever the profile does."""
    return powers ** (profile.exponent / 2) @ profile.filterbank + MIN_BAND_SUM


class MinimumStatistics(Enhancer):
    """Spectral subtraction that needs no pauses: the noise is each bin's lowest smoothed power of the last second."""

    name = "minimum-statistics"
    paper = "Martin 1994"

    smoothing_ms: float = Field(30.0, gt=0, description="Of the tracked power; it must fall to the floor between words")
    window_ms: float = Field(1000.0, gt=0, description="Longer than a syllable's energy lasts")
    bias: float = Field(2.5, ge=1, description="From the minimum to the mean")
    over_subtraction: float = Field(2.0, ge=1, description="At an SNR of 0 dB; it falls to 1 at 20 dB")
    floor_db: float = Field(17.0, ge=0, le=200, description="What is left lies at most this far under the noise")

    def smoothed_and_noise(self, powers: np.ndarray, shift_ms: float) -> tuple[np.ndarray, np.ndarray]:
        """Takes (frames, bins) powers. Returns them smoothed over time, and the noise's powers."""
        from scipy.ndimage import minimum_filter1d
        from scipy.signal import lfilter

        memory = np.exp(-shift_ms / self.smoothing_ms)
        initial_state = memory * powers[:STARTING_FRAMES].mean(axis=0, keepdims=True)
        smoothed, _ = lfilter([1 - memory], [1, -memory], powers, axis=0, zi=initial_state)

        window_frames = max(1, round(self.window_ms / shift_ms))
        to_the_past = (window_frames - 1) // 2  # shifts the window so that it ends at the current frame
        minima = minimum_filter1d(smoothed, window_frames, axis=0, mode="nearest", origin=to_the_past)
        return smoothed, self.bias * minima

    def _speech_powers(self, powers: np.ndarray, shift_ms: float) -> np.ndarray:
        smoothed, noise = self.smoothed_and_noise(powers, shift_ms)
        snr_db = 10 * np.log10(np.maximum(smoothed / noise - 1, MIN_SNR))
        over_subtraction = np.interp(snr_db, [0, PLAIN_SUBTRACTION_FROM_DB], [self.over_subtraction, 1])
        gains = np.maximum(1 - np.sqrt(over_subtraction * noise / smoothed), 0)
        floor = noise * 10 ** (-self.floor_db / 10)
        speech = np.maximum(gains**2 * powers, floor)
        return np.minimum(speech, powers)

    def enhance(self, utterance: Utterance) -> np.ndarray:
        profile = utterance.profile
        if not len(utterance):
            return utterance.log_mel.copy()
        spectra = np.fft.rfft(utterance.waveform * np.hamming(profile.frame_samples), profile.fft_points)
        powers = np.abs(spectra) ** 2 + MIN_POWER
        speech_powers = self._speech_powers(powers, profile.shift_ms)
        band_gains = _in_mel_bands(speech_powers, profile) / _in_mel_bands(powers, profile)
        return utterance.log_mel + np.log(band_gains)
