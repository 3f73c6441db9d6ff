"""An excerpt of clean speech, damaged afresh."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft

from melmend import Profile
from melmend.damage import scale_to_snr, through_codec
from melmend_plugins.network.training import channels, devices
from melmend_plugins.network.training.noises import NoiseSource, log_uniform
from melmend_plugins.network.training.speech_store import Excerpt, Speech

CLEAN_SHARE = 0.08
UNHARMED_REAL_SHARE = 0.25
REAL_ROOM_FACTOR = 2 / 3  # a real recording has a room of its own already
GAIN_POINTS = 513
TAIL_S = 0.25  # room for the reverberation, which would wrap round to the start


class Pair(NamedTuple):
    clean: np.ndarray  # at the gain and with the colouring that the speech came through with
    damaged: np.ndarray
    limits: np.ndarray  # the band limits' gains, at GAIN_POINTS frequencies
    labels: np.ndarray  # one for each frame
    change: np.ndarray  # (frames, bands): what a teacher would add to `clean`'s log powers
    is_known: bool  # that makes them the clean speech's


def _spread(gains: np.ndarray, bins: int) -> np.ndarray:
    return gains.astype(np.float32)[np.arange(bins) * len(gains) // bins]


@dataclass(frozen=True, eq=False)
class PairSource:
    profile: Profile
    speech: Speech
    noises: NoiseSource
    rooms: Sequence[np.ndarray]
    is_taught: bool = False
    harms: bool = True
    room_share: float = field(kw_only=True)
    noise_share: float = field(kw_only=True)

    def pair(self, frames: int, rng: np.random.Generator, pause_share: float) -> Pair:
        rate_hz = self.profile.rate_hz
        used = (frames - 1) * self.profile.shift_samples + self.profile.frame_samples
        count = fft.next_fast_len(used + int(TAIL_S * rate_hz), real=True)
        clean, (_, labels, change, rms, is_real) = self._speech(count, used, frames, rng, pause_share)
        hz = np.linspace(0, rate_hz / 2, GAIN_POINTS)
        limits, codec = np.ones(GAIN_POINTS), ""
        harmed = self.harms and rng.random() > (UNHARMED_REAL_SHARE if is_real else CLEAN_SHARE)

        def sometimes(chance: float) -> bool:
            return harmed and rng.random() < chance

        def noise(snr_db: float, samples: np.ndarray | None = None) -> np.ndarray:
            spectrum = fft.rfft(self.noises.draw(count, rng) if samples is None else samples)
            spectrum *= _spread(channels.colouring(hz, rng, rng.choice([1, 3, 6])), len(spectrum))
            return scale_to_snr(spectrum, np.array([rms * count / 2**0.5]), snr_db)

        room_share = self.room_share * (REAL_ROOM_FACTOR if is_real else 1)
        limited, reverberant, spectrum = sometimes(0.42), sometimes(room_share), clean
        if not pause_share and sometimes(0.05):  # a radio, or somebody in the next room
            spectrum = spectrum + noise(rng.uniform(12, 25), self.speech.excerpt(count, rng).samples)
        if reverberant:
            spectrum = spectrum * fft.rfft(channels.room(self.rooms, rate_hz, rng), count)
        if sometimes(0.9 if pause_share == 1 or not (limited or reverberant) else self.noise_share):
            spectrum = spectrum + noise(rng.triangular(-2, 7, 32))
        if sometimes(0.5):
            colour = _spread(channels.colouring(hz, rng, rng.uniform(1, 5)), len(spectrum))
            clean, spectrum = clean * colour, spectrum * colour
        if limited:
            limits, telephone = channels.band_limit(hz, rng)
            spectrum = spectrum * _spread(limits, len(spectrum))
            if telephone:
                codec = rng.choice(["", "ulaw", "alaw", "gsm", "mp3"], p=[0.32, 0.38, 0.06, 0.2, 0.04])
            if sometimes(0.1):  # noise that enters after the channel
                spectrum = spectrum + noise(rng.uniform(10, 40))
        samples = fft.irfft(spectrum, count)[:used]

        for chance, device in ((0.1, devices.gain_control), (0.12, devices.noise_gate), (0.04, devices.drop_packets)):
            if sometimes(chance):
                samples = device(samples, rate_hz, rng)
        gain = log_uniform(rng, 0.01, 0.15) if rng.random() < 0.1 else log_uniform(rng, 0.15, 1)
        overdriven = sometimes(0.12)
        gain = (log_uniform(rng, 1.5, 40) if overdriven else gain) * 32767 / max(float(np.abs(samples).max()), 4 * rms)
        samples = (devices.overdrive(samples * gain, rng) if overdriven else samples * gain).clip(-32768, 32767)
        if codec := codec or ("mp3" if sometimes(0.05) else ""):
            samples = through_codec(samples, rate_hz, codec, rng.uniform(0.7, 0.99))
        if limited and sometimes(0.15):
            samples = samples + scale_to_snr(rng.standard_normal(used, np.float32), samples, rng.uniform(22, 60))
        clean = (fft.irfft(clean, count)[:used] * gain).round()
        return Pair(clean, samples.round(), limits, labels, change, self.is_taught or not is_real)

    def _speech(
        self, count: int, used: int, frames: int, rng: np.random.Generator, pause_share: float
    ) -> tuple[np.ndarray, Excerpt]:
        """The spectrum of `count` samples, played faster or slower to stand for another speaker."""
        source_count = fft.next_fast_len(int(count * log_uniform(rng, 0.86, 1.16)))
        excerpt = self.speech.excerpt(used * source_count // count + 1, rng, pause_share)
        spectrum = fft.rfft(excerpt.samples, source_count)[: count // 2 + 1] * np.float32(count / source_count)
        spectrum = np.pad(spectrum, (0, count // 2 + 1 - len(spectrum)), mode="reflect")
        centre = self.profile.frame_samples / 2 / self.profile.shift_samples
        source_frames = np.rint((np.arange(frames) + centre) * source_count / count - centre).astype(int)
        rows, hz = source_frames.clip(0, len(excerpt.labels) - 1), self.profile.band_centres_hz
        bands = np.rint(np.interp(hz * count / source_count, hz, np.arange(len(hz)))).astype(int)
        return spectrum, excerpt._replace(labels=excerpt.labels[rows], change=excerpt.change[rows[:, None], bands])
