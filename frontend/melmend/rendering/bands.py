"""Between a profile's bands and the bins of the Fourier transform."""

from functools import lru_cache

import numpy as np

from melmend.contract.spectra import Spectra
from melmend.features.analysis import analyse
from melmend.features.profile import Profile
from melmend.rendering.fourier import Framing, spectra_of

CALIBRATION_FRAMES = 400
CALIBRATION_RMS = 1000.0
SOURCE_SMOOTHING_HZ = 250.0
SOURCE_FROM_HZ = 70.0  # under any voice's pitch
TINY_MAGNITUDE = np.float32(1e-6)
MOST_BOOST_NATS = 1.5  # a band that needs more has too little speech in it, and is filled


class Bands:
    """What one profile's bands mean for the bins. Use `bands_of`."""

    def __init__(self, profile: Profile, framing: Framing) -> None:
        self._profile = profile
        self._framing = framing
        bins_hz = np.linspace(0, profile.rate_hz / 2, self._framing.bins)
        self._white_noise_nats = self._measure_white_noise()

        # Each bin lies between the centres of two bands, and takes a share from each.
        shares = np.array([np.interp(bins_hz, profile.band_centres_hz, band) for band in np.eye(profile.bands)])
        self._lower_band = np.argmax(shares > 0, axis=0)
        self._upper_band = np.minimum(self._lower_band + 1, profile.bands - 1)
        lower_share = shares[self._lower_band, np.arange(framing.bins)]
        self._upper_share = 1 - lower_share.astype(np.float32)

        bin_width_hz = bins_hz[1]
        bins_on_each_side = max(1, round(SOURCE_SMOOTHING_HZ / bin_width_hz) // 2)
        self._smoothing_bins = 2 * bins_on_each_side + 1
        self._source_bins = (bins_hz >= SOURCE_FROM_HZ).astype(np.float32)

    def _measure_white_noise(self) -> np.ndarray:
        """(bands,): the profile's log powers of white noise that puts unit power in each bin."""
        profile = self._profile
        count = CALIBRATION_FRAMES * profile.shift_samples + profile.frame_samples
        noise = np.random.default_rng(0).normal(0, CALIBRATION_RMS, count).astype(np.float32)
        log_powers = profile.to_log_power(analyse(noise, profile).log_mel)
        bin_power = CALIBRATION_RMS**2 * np.square(self._framing.analysis_window).sum()
        return np.log(np.exp(log_powers).mean(axis=0) / bin_power)

    def levels(self, log_mel: np.ndarray) -> np.ndarray:
        """Each band's log power in one bin, free of the profile's pre-emphasis and of its filters' gains."""
        return (self._profile.to_log_power(log_mel) - self._white_noise_nats).astype(np.float32)

    def to_bins(self, values: np.ndarray) -> np.ndarray:
        """(frames, bands) to (frames, bins), by straight lines between the bands' centres."""
        values = values.astype(np.float32, copy=False)
        lower = values[:, self._lower_band]
        upper = values[:, self._upper_band]
        return lower + (upper - lower) * self._upper_share

    def source(self, frames: np.ndarray) -> np.ndarray:
        """Flat spectra that follow the voice.

        Rectifying a waveform spreads its pitch harmonics and pulses over all frequencies, and keeps silence silent.
        """
        from scipy.ndimage import uniform_filter1d

        spectra = spectra_of(np.abs(frames), self._framing)
        spectra *= self._source_bins
        powers = np.square(spectra.real) + np.square(spectra.imag)
        smooth_powers = uniform_filter1d(powers, self._smoothing_bins, axis=1)
        spectra *= 1 / (np.sqrt(np.maximum(smooth_powers, powers / self._smoothing_bins)) + TINY_MAGNITUDE)
        return spectra

    def spectra(self, frames: np.ndarray, observed: np.ndarray, repaired: np.ndarray) -> Spectra:
        """From the waveform's frames, and their log-mel before and after the repair."""
        heard = spectra_of(frames, self._framing)
        return Spectra(heard, self.source(frames), self.levels(observed), self.levels(repaired))

    def shape(self, spectra: Spectra, last: bool) -> np.ndarray:
        """The plain way to the repaired spectra: a gain for each band, and the source for what a gain cannot give."""
        change_nats = spectra.repaired_levels - spectra.heard_levels
        gain_nats = np.minimum(change_nats, MOST_BOOST_NATS)
        missing_share = 1 - np.exp(gain_nats - change_nats)
        gains = np.exp(self.to_bins(gain_nats / 2))
        fill = np.exp(self.to_bins(spectra.repaired_levels / 2)) * np.sqrt(self.to_bins(missing_share))
        return spectra.heard * gains + spectra.source * fill


@lru_cache(maxsize=16)
def bands_of(profile: Profile, framing: Framing) -> Bands:
    return Bands(profile, framing)
