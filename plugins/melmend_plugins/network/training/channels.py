"""Random linear channels, as gains over frequency, and random rooms."""

from collections.abc import Sequence

import numpy as np

from melmend_plugins.network.training.chance import log_uniform, pick

BAND_LIMIT_CHANCES = {"8k": 0.17, "telephone": 0.42, "low-pass": 0.22, "gap": 0.14, "high-pass": 0.05}
TELEPHONE_NYQUIST_HZ = 4000
LOWEST_CUTOFF_HZ = 1400
BASS_CUT_CHANCE = 0.2  # with a low-pass
RATIO_LIMITS = (0.01, 100)
MAX_ORDER = 70  # with the ratio's limits, this keeps the power finite
COLOUR_KNEE_HZ = 300  # a colouring's knots are evenly spaced under this, and logarithmically above

MEASURED_ROOM_CHANCE = 0.7
LONGEST_SIMULATED_S = 0.8
FIRST_REFLECTION_S = 0.002
FIRST_DENSITY = 0.01  # the share of the earliest samples that are reflections
DULLING_TAPS = np.ones(5) / 3
MIN_NORM = 1e-9


def _butterworth(ratio: np.ndarray, order: float) -> np.ndarray:
    """The gain at a frequency that is `ratio` times the cutoff."""
    limited = np.clip(np.abs(ratio), *RATIO_LIMITS)
    return 1 / np.sqrt(1 + limited ** np.float64(2 * min(order, MAX_ORDER)))


def _low_pass(hz: np.ndarray, cutoff_hz: float, order: float) -> np.ndarray:
    return _butterworth(hz / cutoff_hz, order)


def _high_pass(hz: np.ndarray, cutoff_hz: float, order: float) -> np.ndarray:
    return _butterworth(cutoff_hz / (hz + 1), order)


def _band_stop(hz: np.ndarray, low_hz: float, high_hz: float, order: float) -> np.ndarray:
    return _butterworth(hz * (high_hz - low_hz) / (np.abs(hz**2 - low_hz * high_hz) + 1), order)


def colouring(hz: np.ndarray, rng: np.random.Generator, spread_db: float) -> np.ndarray:
    """The gains of a tilt and some bumps."""
    knots = int(rng.choice([6, 9, 20]))
    bumps_db = rng.normal(0, spread_db, knots)
    tilt_db = rng.normal(0, 1.5 * spread_db) * np.linspace(-1, 1, knots)
    knot_places = np.linspace(0, np.log1p(hz[-1] / COLOUR_KNEE_HZ), knots)
    gains_db = np.interp(np.log1p(hz / COLOUR_KNEE_HZ), knot_places, bumps_db + tilt_db)
    return 10 ** (gains_db / 20)


def band_limit(hz: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """Returns the gains, and whether what they pass would fit through a telephone codec."""
    nyquist_hz = hz[-1]
    kind = pick(rng, BAND_LIMIT_CHANCES)
    anti_aliasing = _low_pass(hz, cutoff_hz=rng.uniform(3550, 4000), order=log_uniform(rng, 20, 70))
    sampled_at_8k = anti_aliasing * (hz < TELEPHONE_NYQUIST_HZ)
    if kind == "8k":
        return sampled_at_8k, True
    if kind == "telephone":
        bass_cut = _high_pass(hz, cutoff_hz=rng.uniform(120, 450), order=log_uniform(rng, 2, 12))
        treble_cut = _low_pass(hz, cutoff_hz=rng.uniform(2900, 3800), order=log_uniform(rng, 4, 20))
        return sampled_at_8k * bass_cut * treble_cut, True
    if kind == "high-pass":
        return _high_pass(hz, cutoff_hz=log_uniform(rng, 200, 900), order=log_uniform(rng, 2, 16)), False
    if kind == "low-pass":
        highest_cutoff_hz = 0.9 * nyquist_hz
        height = rng.random() ** 1.3  # low cutoffs are a little likelier
        cutoff_hz = LOWEST_CUTOFF_HZ * (highest_cutoff_hz / LOWEST_CUTOFF_HZ) ** height
        gains = _low_pass(hz, cutoff_hz, order=log_uniform(rng, 6, 70))
        if rng.random() < BASS_CUT_CHANCE:
            gains = gains * _high_pass(hz, cutoff_hz=rng.uniform(100, 400), order=4)
        return gains, False
    low_hz = nyquist_hz / 8 * 4 ** rng.triangular(-0.4, 0.6, 1)  # at 16 kHz, from 570 Hz to 4 kHz
    high_hz = low_hz * rng.uniform(1.3, 2.4)
    return _band_stop(hz, low_hz, high_hz, order=log_uniform(rng, 5, 40)), False


def _simulated_room(rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Sparse early reflections, then a tail whose high frequencies die first."""
    reverberation_s = log_uniform(rng, 0.15, 1.1)
    samples = int(min(reverberation_s, LONGEST_SIMULATED_S) * rate_hz)
    time_s = np.arange(samples, dtype=np.float32) / rate_hz

    dense_from_s = rng.uniform(0.02, 0.1)
    density = np.minimum(FIRST_DENSITY + (time_s / dense_from_s) ** 2, 1)
    amplitudes = rng.standard_normal(samples)
    is_reflection = rng.random(samples) < density
    bright = amplitudes * is_reflection / np.sqrt(density)
    dull = np.convolve(bright, DULLING_TAPS, "same")

    decay = 10 ** (-3 * time_s / reverberation_s)  # 60 dB in the reverberation time
    bright_decay = decay ** rng.uniform(1, 2)
    response = (dull * decay + bright * bright_decay) * (time_s > FIRST_REFLECTION_S)
    over_direct_db = rng.uniform(-12, 8)
    response *= 10 ** (over_direct_db / 20) / (np.linalg.norm(response) + MIN_NORM)
    response[0] = 1
    return response


def _varied_room(response: np.ndarray, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """A second of a measured response, as if from a larger or smaller room, and from nearer or further."""
    direct_path = int(np.abs(response[: rate_hz // 20]).argmax())  # in the first 50 ms
    start = max(0, direct_path - rate_hz // 200)  # 5 ms before it
    response = response[start : start + rate_hz]

    speed = log_uniform(rng, 0.75, 1.3)
    response = np.interp(np.arange(0, len(response), speed), np.arange(len(response)), response)
    after_direct_path = rate_hz // 150
    response[after_direct_path:] *= log_uniform(rng, 0.5, 1.6)
    return response


def room(measured: Sequence[np.ndarray], rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """An impulse response of unit energy that starts at its direct path."""
    if measured and rng.random() < MEASURED_ROOM_CHANCE:
        chosen = measured[int(rng.integers(len(measured)))]
        response = _varied_room(chosen, rate_hz, rng)
    else:
        response = _simulated_room(rate_hz, rng)
    return (response / (np.linalg.norm(response) + MIN_NORM)).astype(np.float32)
