"""Endless different noises: recordings bent out of shape, babble, and synthetic ones.

Every method takes a `count` of samples, and returns so many.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from melmend.damage import noise_excerpt
from melmend_plugins.network.training.chance import log_uniform
from melmend_plugins.network.training.speech import Speech

WAVETABLE_SAMPLES = 1024  # a power of two
MAX_HARMONICS = 40
LONGEST_EVENT_S = 5.5  # a shorter recording is taken for a sudden sound
WANDER_STEP_SAMPLES = 16
KNOCKS_BACKGROUND = 0.03
KNOCK_DECAYS = 5  # a knock lasts so many of its time constants
MIN_DECAY_NATS = -20
MIN_DEVIATION = 1e-9

SECOND_NOISE_CHANCE = 0.3
ORIGINAL_SPEED_CHANCE = 0.3
SWELLING_CHANCE = 0.2
BACKWARDS_CHANCE = 0.15
DRUMS_CHANCE = 0.5
RINGING_KNOCK_CHANCE = 0.4


def _unit(signal: np.ndarray) -> np.ndarray:
    """Scaled to a standard deviation of 1."""
    return (signal / (signal.std() + MIN_DEVIATION)).astype(np.float32)


def _excerpt_at_speed(recording: np.ndarray, count: int, speed: float, rng: np.random.Generator) -> np.ndarray:
    """By linear interpolation."""
    positions = np.arange(count) * speed
    before = positions.astype(np.intp)
    fractions = (positions - before).astype(np.float32)
    source = noise_excerpt(recording, before[-1] + 2, rng)
    return source[before] + np.diff(source)[before] * fractions


@dataclass(frozen=True, eq=False)
class NoiseSource:
    recordings: Sequence[np.ndarray]
    speech: Speech
    rate_hz: int

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = self._any_kind(count, rng)
        if rng.random() < SECOND_NOISE_CHANCE:
            noise += self._any_kind(count, rng) * log_uniform(rng, 0.15, 1)
        return noise

    def _any_kind(self, count: int, rng: np.random.Generator) -> np.ndarray:
        weights_by_kind = {
            self._steady: 0.42 if self._long_recordings else 0,
            self._event: 0.18 if self._short_recordings else 0,
            self._babble: 0.14,
            self._hiss: 0.07,
            self._music: 0.11,
            self._knocks: 0.04,
            self._hum: 0.02,
            self._beeps: 0.02,
        }
        kinds = list(weights_by_kind)
        weights = np.array(list(weights_by_kind.values()))
        make_noise = kinds[rng.choice(len(kinds), p=weights / weights.sum())]
        return _unit(make_noise(count, rng))

    # What the noises are made of.

    def _wander(self, count: int, rng: np.random.Generator, turns_per_s: float) -> np.ndarray:
        """A smooth random curve of about unit size."""
        knots = rng.standard_normal(int(count / self.rate_hz * turns_per_s) + 2)
        places = np.linspace(0, len(knots) - 1, count // WANDER_STEP_SAMPLES + 1)
        coarse = np.interp(places, np.arange(len(knots)), knots)
        return np.repeat(coarse.astype(np.float32), WANDER_STEP_SAMPLES)[:count]

    def _tone(self, count: int, rng: np.random.Generator, pitch_hz: float, rolloff: float) -> np.ndarray:
        """Harmonics of random strength and phase, which fall off as their number to the power `rolloff`."""
        harmonics_under_nyquist = int(self.rate_hz / 2 / pitch_hz)
        harmonics = np.arange(1, max(2, min(MAX_HARMONICS, harmonics_under_nyquist)))
        log_strengths = rng.normal(0, 0.7, len(harmonics))
        phases_in_cycles = rng.random(len(harmonics))
        partials = np.exp(log_strengths + 2j * np.pi * phases_in_cycles) / harmonics**rolloff
        one_period = _unit(np.fft.irfft(np.r_[0, partials], WAVETABLE_SAMPLES))
        places = np.arange(count) * (pitch_hz * WAVETABLE_SAMPLES / self.rate_hz)
        return one_period[places.astype(np.intp) & (WAVETABLE_SAMPLES - 1)]

    def _decay(self, count: int, time_s: float) -> np.ndarray:
        exponents = np.arange(count, dtype=np.float32) / (-time_s * self.rate_hz)
        return np.exp(np.maximum(exponents, MIN_DECAY_NATS))

    # Recorded noises.

    @cached_property
    def _long_recordings(self) -> list[np.ndarray]:
        return [recording for recording in self.recordings if len(recording) > LONGEST_EVENT_S * self.rate_hz]

    @cached_property
    def _short_recordings(self) -> list[np.ndarray]:
        return [recording for recording in self.recordings if len(recording) <= LONGEST_EVENT_S * self.rate_hz]

    def _steady(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._recorded(self._long_recordings, count, rng)

    def _event(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._recorded(self._short_recordings, count, rng)

    def _recorded(self, recordings: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
        weights = np.sqrt([len(recording) for recording in recordings])
        recording = recordings[rng.choice(len(weights), p=weights / weights.sum())]
        if rng.random() < ORIGINAL_SPEED_CHANCE:
            noise = noise_excerpt(recording, count, rng)
        else:
            speed = log_uniform(rng, 0.7, 1.45)
            noise = _excerpt_at_speed(recording, count, speed, rng)
        if rng.random() < SWELLING_CHANCE:
            swell = self._wander(count, rng, turns_per_s=log_uniform(rng, 0.3, 4))
            noise = noise * np.exp(0.5 * swell)
        if rng.random() < BACKWARDS_CHANCE:
            return noise[::-1]
        return noise

    def _babble(self, count: int, rng: np.random.Generator) -> np.ndarray:
        talkers = rng.integers(4, 11)
        voices = [_unit(self.speech.excerpt(count, rng).samples) for _ in range(talkers)]
        return np.sum(voices, axis=0)

    # Synthetic noises.

    def _hiss(self, count: int, rng: np.random.Generator) -> np.ndarray:
        from scipy.signal import lfilter

        pole = rng.choice([0, 0.7, 0.9, 0.98])  # from white to rumbling
        noise = lfilter([1], [1, -pole], rng.standard_normal(count, np.float32))
        swell_depth = rng.choice([0, 0.3, 0.8])
        swell = self._wander(count, rng, turns_per_s=log_uniform(rng, 0.5, 20))
        return noise * np.exp(swell_depth * swell)

    def _add_instrument(self, music: np.ndarray, beat_samples: int, rng: np.random.Generator) -> None:
        root_hz = log_uniform(rng, 70, 700)
        rolloff = rng.uniform(0.7, 2.2)
        decay_s = log_uniform(rng, 0.1, 3)
        gain = log_uniform(rng, 0.3, 1)
        step_samples = beat_samples * int(rng.choice([1, 2, 4]))
        for start in range(0, len(music), step_samples):
            held_steps = int(rng.choice([1, 1, 2]))
            note = music[start : start + step_samples * held_steps]
            semitones = rng.integers(-7, 8)
            tone = self._tone(len(note), rng, root_hz * 2 ** (semitones / 12), rolloff)
            note += gain * tone * self._decay(len(note), decay_s)

    def _music(self, count: int, rng: np.random.Generator) -> np.ndarray:
        music = np.zeros(count, np.float32)
        beat_samples = int(self.rate_hz * log_uniform(rng, 0.15, 0.6))
        instruments = rng.integers(2, 5)
        for _ in range(instruments):
            self._add_instrument(music, beat_samples, rng)
        music = _unit(music)
        if rng.random() < DRUMS_CHANCE:
            drums_gain = log_uniform(rng, 0.1, 0.7)
            return music + drums_gain * _unit(self._knocks(count, rng))
        return music

    def _knocks(self, count: int, rng: np.random.Generator) -> np.ndarray:
        noise = KNOCKS_BACKGROUND * rng.standard_normal(count, np.float32)
        knocks_per_s = log_uniform(rng, 0.5, 12)
        knocks = 1 + rng.poisson(count / self.rate_hz * knocks_per_s)
        for start in rng.integers(count, size=knocks):
            decay_s = log_uniform(rng, 0.003, 0.08)
            knock = noise[start : start + int(KNOCK_DECAYS * decay_s * self.rate_hz)]
            if rng.random() < RINGING_KNOCK_CHANCE:
                sound = self._tone(len(knock), rng, pitch_hz=log_uniform(rng, 300, 3000), rolloff=0.5)
            else:
                sound = rng.normal(size=len(knock))
            gain = log_uniform(rng, 0.2, 2)
            knock += gain * sound * self._decay(len(knock), decay_s)
        return noise

    def _hum(self, count: int, rng: np.random.Generator) -> np.ndarray:
        hum = self._tone(count, rng, pitch_hz=log_uniform(rng, 45, 1200), rolloff=rng.uniform(0.2, 1.5))
        hiss_gain = log_uniform(rng, 0.02, 0.5)
        return hum + hiss_gain * _unit(self._hiss(count, rng))

    def _beeps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Alarms, ringing, dialling and sirens."""
        glide_depth = rng.choice([0, 0, 0.3])
        speeds = np.exp(glide_depth * self._wander(count, rng, turns_per_s=log_uniform(rng, 0.3, 5)))
        warped_time_s = np.cumsum(speeds, dtype=np.float64) / self.rate_hz
        tones = np.zeros(count, np.float32)
        for _ in range(rng.integers(1, 3)):
            pitch_hz = log_uniform(rng, 150, 3500)
            phases_in_cycles = (warped_time_s * pitch_hz % 1).astype(np.float32)
            tones += np.sin(2 * np.pi * phases_in_cycles)
        switch = self._wander(count, rng, turns_per_s=log_uniform(rng, 1, 10))
        on_above = rng.choice([-9, 0])  # always on, or half of the time
        return tones * (switch > on_above)
