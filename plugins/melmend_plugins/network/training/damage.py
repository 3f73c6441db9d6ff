"""An excerpt of clean speech, damaged afresh."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft

from melmend import Profile
from melmend.damage import scale_to_snr, through_codec
from melmend_plugins.network.training import channels, devices
from melmend_plugins.network.training.chance import log_uniform, pick
from melmend_plugins.network.training.noises import NoiseSource
from melmend_plugins.network.training.speech import Excerpt, Speech

CLEAN_SHARE = 0.08
UNHARMED_REAL_SHARE = 0.25
REAL_ROOM_FACTOR = 2 / 3  # a real recording has a room of its own already
GAIN_POINTS = 513
TAIL_S = 0.25  # space for the reverberation, which would wrap round to the start
SPEEDS = (0.86, 1.16)
FAINT_CHANCE = 0.1
MIN_CREST_FACTOR = 4  # a pause is given the gain that its speech would get

# The chance of each kind of damage, in an example that is harmed at all.
BAND_LIMIT_CHANCE = 0.42
OTHER_TALKER_CHANCE = 0.05
NOISE_ALONE_CHANCE = 0.9  # where there is no room and no band limit, or no speech
COLOURING_CHANCE = 0.5
LINE_NOISE_CHANCE = 0.1  # after a band limit
DEVICE_CHANCES = ((devices.gain_control, 0.1), (devices.noise_gate, 0.12), (devices.drop_packets, 0.04))
OVERDRIVE_CHANCE = 0.12
MP3_CHANCE = 0.05
FINAL_HISS_CHANCE = 0.15  # after a band limit
TELEPHONE_CODEC_CHANCES = {"": 0.32, "ulaw": 0.38, "alaw": 0.06, "gsm": 0.2, "mp3": 0.04}


class Pair(NamedTuple):
    clean: np.ndarray  # at the gain and with the colouring that the speech came through with
    damaged: np.ndarray
    limits: np.ndarray  # the band limit's gains, at GAIN_POINTS frequencies
    labels: np.ndarray  # one for each frame
    change: np.ndarray  # (frames, bands): what a teacher would add to `clean`'s log powers
    is_known: bool  # `clean` with that change is clean speech, and not just a real recording


@dataclass(frozen=True, eq=False)
class PairSource:
    """Draws pairs of clean and damaged speech."""

    profile: Profile
    speech: Speech
    noises: NoiseSource
    rooms: Sequence[np.ndarray]
    is_taught: bool = False
    harms: bool = True
    room_share: float = field(kw_only=True)
    noise_share: float = field(kw_only=True)

    def pair(self, frames: int, rng: np.random.Generator, pause_share: float) -> Pair:
        """`pause_share` of it is the speaker's silence."""
        length = (frames - 1) * self.profile.shift_samples + self.profile.frame_samples
        fft_points = fft.next_fast_len(length + int(TAIL_S * self.profile.rate_hz), real=True)
        spectrum, excerpt = self._speech_at_random_speed(fft_points, length, frames, rng, pause_share)

        damage = _Damage(self, excerpt, spectrum, fft_points, rng)
        damage.add_surroundings(pause_share)
        damage.pass_through_channel()
        clean, damaged = damage.record(length)
        return Pair(
            clean=clean.round(),
            damaged=damaged.round(),
            limits=damage.limits,
            labels=excerpt.labels,
            change=excerpt.change,
            is_known=self.is_taught or not excerpt.is_real,
        )

    def _speech_at_random_speed(
        self, fft_points: int, length: int, frames: int, rng: np.random.Generator, pause_share: float
    ) -> tuple[np.ndarray, Excerpt]:
        """Speech that is played faster or slower stands for another speaker. Returns its spectrum and its labels."""
        source_points = fft.next_fast_len(int(fft_points * log_uniform(rng, *SPEEDS)))
        excerpt = self.speech.excerpt(length * source_points // fft_points + 1, rng, pause_share)

        # To keep a spectrum's bins under another FFT size is to change the speed.
        bins = fft_points // 2 + 1
        spectrum = fft.rfft(excerpt.samples, source_points)[:bins] * np.float32(fft_points / source_points)
        spectrum = np.pad(spectrum, (0, bins - len(spectrum)), mode="reflect")

        # Each frame and band takes its labels from the one that it came from.
        centre_shifts = self.profile.frame_samples / 2 / self.profile.shift_samples
        source_times = (np.arange(frames) + centre_shifts) * source_points / fft_points - centre_shifts
        source_frames = np.rint(source_times).astype(int).clip(0, len(excerpt.labels) - 1)
        centres_hz = self.profile.band_centres_hz
        source_hz = centres_hz * fft_points / source_points
        source_places = np.interp(source_hz, centres_hz, np.arange(len(centres_hz)))
        source_bands = np.rint(source_places).astype(int)
        labels = excerpt.labels[source_frames]
        change = excerpt.change[source_frames[:, None], source_bands]
        return spectrum, excerpt._replace(labels=labels, change=change)


class _Damage:
    """One excerpt on its way from the speaker to the file. Its three public methods are called in order."""

    def __init__(
        self, source: PairSource, excerpt: Excerpt, spectrum: np.ndarray, fft_points: int, rng: np.random.Generator
    ) -> None:
        self._source = source
        self._rng = rng
        self._rate_hz = source.profile.rate_hz
        self._fft_points = fft_points
        self._hz = np.linspace(0, self._rate_hz / 2, GAIN_POINTS)
        self._speech_rms = excerpt.rms
        self._clean = spectrum
        self._damaged = spectrum
        self._codec = ""
        self.limits = np.ones(GAIN_POINTS)

        unharmed_share = UNHARMED_REAL_SHARE if excerpt.is_real else CLEAN_SHARE
        room_share = source.room_share * (REAL_ROOM_FACTOR if excerpt.is_real else 1)
        self._is_harmed = source.harms and rng.random() > unharmed_share
        self._is_band_limited = self._happens(BAND_LIMIT_CHANCE)
        self._is_in_room = self._happens(room_share)

    def _happens(self, chance: float) -> bool:
        return self._is_harmed and self._rng.random() < chance

    def _for_each_bin(self, gains: np.ndarray) -> np.ndarray:
        bins = len(self._clean)
        return gains.astype(np.float32)[np.arange(bins) * len(gains) // bins]

    def _add(self, sound: np.ndarray, snr_db: float) -> None:
        """Adds a sound, with a colouring of its own."""
        spectrum = fft.rfft(sound)
        spread_db = self._rng.choice([1, 3, 6])
        spectrum *= self._for_each_bin(channels.colouring(self._hz, self._rng, spread_db))
        speech_norm = self._speech_rms * self._fft_points / 2**0.5  # of its spectrum, by Parseval's theorem
        self._damaged = self._damaged + scale_to_snr(spectrum, np.array([speech_norm]), snr_db)

    def _add_noise(self, snr_db: float) -> None:
        self._add(self._source.noises.draw(self._fft_points, self._rng), snr_db)

    def add_surroundings(self, pause_share: float) -> None:
        rng = self._rng
        if not pause_share and self._happens(OTHER_TALKER_CHANCE):  # a radio, or somebody in the next room
            snr_db = rng.uniform(12, 25)
            self._add(self._source.speech.excerpt(self._fft_points, rng).samples, snr_db)
        if self._is_in_room:
            response = channels.room(self._source.rooms, self._rate_hz, rng)
            self._damaged = self._damaged * fft.rfft(response, self._fft_points)
        has_other_damage = pause_share < 1 and (self._is_band_limited or self._is_in_room)
        if self._happens(self._source.noise_share if has_other_damage else NOISE_ALONE_CHANCE):
            self._add_noise(snr_db=rng.triangular(-2, 7, 32))

    def pass_through_channel(self) -> None:
        rng = self._rng
        if self._happens(COLOURING_CHANCE):
            colour = self._for_each_bin(channels.colouring(self._hz, rng, spread_db=rng.uniform(1, 5)))
            self._clean = self._clean * colour
            self._damaged = self._damaged * colour
        if not self._is_band_limited:
            return
        self.limits, fits_telephone = channels.band_limit(self._hz, rng)
        self._damaged = self._damaged * self._for_each_bin(self.limits)
        if fits_telephone:
            self._codec = pick(rng, TELEPHONE_CODEC_CHANCES)
        if self._happens(LINE_NOISE_CHANCE):
            self._add_noise(snr_db=rng.uniform(10, 40))

    def _amplified(self, samples: np.ndarray) -> tuple[np.ndarray, float]:
        """Returns the samples at a random level, and the gain that took them there."""
        rng = self._rng
        is_faint = rng.random() < FAINT_CHANCE
        peak_share = log_uniform(rng, 0.01, 0.15) if is_faint else log_uniform(rng, 0.15, 1)  # of full scale
        is_overdriven = self._happens(OVERDRIVE_CHANCE)
        if is_overdriven:
            peak_share = log_uniform(rng, 1.5, 40)
        peak = max(float(np.abs(samples).max()), MIN_CREST_FACTOR * self._speech_rms)
        gain = peak_share * devices.LARGEST_SAMPLE / peak
        samples = samples * gain
        if is_overdriven:
            samples = devices.overdrive(samples, rng)
        return devices.clipped(samples), gain

    def record(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the clean and the damaged samples, at one gain."""
        rng = self._rng
        samples = fft.irfft(self._damaged, self._fft_points)[:length]
        for device, chance in DEVICE_CHANCES:
            if self._happens(chance):
                samples = device(samples, self._rate_hz, rng)
        samples, gain = self._amplified(samples)

        codec = self._codec
        if not codec and self._happens(MP3_CHANCE):
            codec = "mp3"
        if codec:
            compression = rng.uniform(0.7, 0.99)
            samples = through_codec(samples, self._rate_hz, codec, compression)
        if self._is_band_limited and self._happens(FINAL_HISS_CHANCE):
            hiss = rng.standard_normal(length, np.float32)
            snr_db = rng.uniform(22, 60)
            samples = samples + scale_to_snr(hiss, samples, snr_db)

        clean = fft.irfft(self._clean, self._fft_points)[:length]
        return clean * gain, samples
