"""The two-stage mel-warped Wiener filter of ETSI ES 202 050, clause 5.1. The constants are the standard's.

The first stage estimates the noise in the pauses of speech, and filters the signal. The second estimates what noise is
left, at every frame, and filters again: strongly on noise alone, and lightly on speech.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

RATE_HZ = 8000
SHIFT_SAMPLES = 80
WINDOW_SAMPLES = 200
FFT_POINTS = 256
BINS = 65  # after the FFT's are averaged in pairs
MEL_BANDS = 25
TAPS = 17
SETTLING_FRAMES = 10  # each running estimate is a plain mean until this frame

# Telling speech from pauses. Energies are on the standard's scale: 16 to each doubling.
MIN_NOISE_ENERGY = 80.0
NOISE_ENERGY_MARGIN = 20  # a frame further above the noise does not update it
NOISE_ENERGY_FALL = 0.03
NOISE_ENERGY_RISE = 0.01
SPEECH_ENERGY_MARGIN = 15
FIRST_SPEECH_FRAME = 5
MIN_SPEECH_RUN_FRAMES = 5  # a run this long is followed by a hangover
HANGOVER_FRAMES = 15

# The noise and the gains.
MIN_NOISE_MAGNITUDE = np.exp(-10.0)
NOISE_MEMORY_FRAMES = 100
MIN_SPEECH_TO_NOISE = 0.079432823  # −22 dB
SPEECH_MEMORY = 0.98  # of the decision-directed estimate

# How much of the second filter applies: the standard's "gain factorization".
MIN_SNR_PRODUCT = 1e-5
LOW_SNR_MARGIN_DB = 10  # a frame further above the low SNR does not update it
LOW_SNR_FALL = 0.05
LOW_SNR_RISE = 0.01
MIN_SPEECH_SUM = 100  # a quieter frame leaves the strength as it is
NOISE_ALONE_MARGIN_DB = 3.5
MAX_STRENGTH = 0.8
MIN_STRENGTH = 0.1
STRENGTH_RISE = 0.15
STRENGTH_FALL = 0.3


def _hann(length: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def _spectra(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's magnitudes, (frames, BINS), and the same with each frame's power averaged with the one before."""
    lead_samples = (WINDOW_SAMPLES - SHIFT_SAMPLES) // 2 - SHIFT_SAMPLES // 2
    padded = np.pad(signal, (lead_samples, WINDOW_SAMPLES))
    frames = sliding_window_view(padded, WINDOW_SAMPLES)[: len(signal) : SHIFT_SAMPLES]
    fine_powers = np.abs(np.fft.rfft(frames * _hann(WINDOW_SAMPLES), FFT_POINTS)) ** 2

    pair_means = (fine_powers[:, :-1:2] + fine_powers[:, 1::2]) / 2
    powers = np.column_stack([pair_means, fine_powers[:, -1]])
    previous_powers = np.pad(powers[:-1], ((1, 0), (0, 0)))
    return np.sqrt(powers), np.sqrt((powers + previous_powers) / 2)


def _tracked(estimate: float, value: float, count: int, *, margin: float, fall: float, rise: float) -> float:
    """Moves a running estimate of a quantity's low level towards its `count`-th value."""
    if count < SETTLING_FRAMES:
        rate = 1 / count
    elif value - estimate >= margin:
        return estimate
    elif value < estimate:
        rate = fall
    else:
        rate = rise
    return estimate + (value - estimate) * rate


def _speech_flags(signal: np.ndarray) -> list[bool]:
    """Whether each frame is speech, judged by its energy."""
    sums_of_squares = np.square(signal).reshape(-1, SHIFT_SAMPLES).sum(axis=1)
    energies = 0.5 + 16 * np.log2(1 + sums_of_squares / 64)
    flags = []
    noise_energy = 0.0
    run_frames = 0
    hangover_frames = 0
    for count, energy in enumerate(energies, 1):
        noise_energy = _tracked(
            noise_energy, energy, count, margin=NOISE_ENERGY_MARGIN, fall=NOISE_ENERGY_FALL, rise=NOISE_ENERGY_RISE
        )
        noise_energy = max(MIN_NOISE_ENERGY, noise_energy)
        if count >= FIRST_SPEECH_FRAME and energy - noise_energy > SPEECH_ENERGY_MARGIN:
            run_frames += 1
            flags.append(True)
            continue
        if run_frames >= MIN_SPEECH_RUN_FRAMES:
            hangover_frames = HANGOVER_FRAMES
        run_frames = 0
        flags.append(hangover_frames > 0)
        hangover_frames = max(0, hangover_frames - 1)
    return flags


def _noise_in_pauses(averaged: np.ndarray, is_speech: list[bool]) -> np.ndarray:
    """The first stage's estimate of the noise's magnitudes, at each frame."""
    noises = np.empty_like(averaged)
    noise = np.full(BINS, MIN_NOISE_MAGNITUDE)
    for frame, magnitudes in enumerate(averaged):
        if not is_speech[frame]:
            noise = noise + (magnitudes - noise) / min(frame + 1, NOISE_MEMORY_FRAMES)
            noise = np.maximum(noise, MIN_NOISE_MAGNITUDE)
        noises[frame] = noise
    return noises


def _noise_throughout(averaged: np.ndarray) -> np.ndarray:
    """The second stage's estimate. It follows a fall in power quickly and a rise slowly, so it needs no pauses."""
    noise_powers = np.empty_like(averaged)
    noise = np.zeros(BINS)
    for frame, power in enumerate(averaged**2):
        if frame < SETTLING_FRAMES:
            noise = noise + (power - noise) / (frame + 1)
        else:
            # The standard's factor: 0.9 in silence, and towards 1 for a power far over the noise.
            damping = 1 + 1 / (1 + 0.1 * power / noise)
            noise = noise * (0.9 + 0.1 * power / (power + noise) * damping)
        noise = np.maximum(noise, MIN_NOISE_MAGNITUDE**2)
        noise_powers[frame] = noise
    return np.sqrt(noise_powers)


def _gains(magnitudes: np.ndarray, averaged: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """The Wiener gain of each frame and bin, from a decision-directed estimate of the speech."""
    gains = np.empty_like(magnitudes)
    previous_speech = np.zeros(BINS)
    for frame, (observed, noise) in enumerate(zip(averaged, noises, strict=True)):
        first_guess = SPEECH_MEMORY * previous_speech + (1 - SPEECH_MEMORY) * np.maximum(observed - noise, 0)
        speech = observed * first_guess / (first_guess + noise)
        speech_to_noise = np.maximum(speech / noise, MIN_SPEECH_TO_NOISE)
        gains[frame] = speech_to_noise / (1 + speech_to_noise)
        previous_speech = gains[frame] * magnitudes[frame]
    return gains


def _strengths(speech_sums: np.ndarray, noise_sums: np.ndarray) -> np.ndarray:
    """How much of the second filter applies at each frame. The arguments are magnitudes summed over the bins."""
    # The first stage runs two frames ahead of the second, so each SNR is a mean over this frame and the next two.
    padded = np.pad(speech_sums, (0, 2))
    newest_sums = padded[2:]
    snr_products = newest_sums * padded[1:-1] * padded[:-2] / noise_sums**3
    snrs_db = 20 / 3 * np.log10(np.maximum(snr_products, MIN_SNR_PRODUCT))

    strengths = np.empty(len(snrs_db))
    strength = MAX_STRENGTH
    low_snr_db = 0.0
    for frame, snr_db in enumerate(snrs_db):
        low_snr_db = _tracked(
            low_snr_db, snr_db, frame + 1, margin=LOW_SNR_MARGIN_DB, fall=LOW_SNR_FALL, rise=LOW_SNR_RISE
        )
        if newest_sums[frame] > MIN_SPEECH_SUM:
            if snr_db < low_snr_db + NOISE_ALONE_MARGIN_DB:
                strength = min(MAX_STRENGTH, strength + STRENGTH_RISE)
            else:
                strength = max(MIN_STRENGTH, strength - STRENGTH_FALL)
        strengths[frame] = strength
    return strengths


@cache
def _gains_to_taps() -> np.ndarray:
    """The (BINS, TAPS) matrix that smooths gains in mel bands, takes their inverse cosine transform and windows it."""
    nyquist_hz = RATE_HZ / 2
    bins = np.arange(BINS)
    bin_width_hz = nyquist_hz / (BINS - 1)
    mel_spaced_hz = 700 * np.expm1(np.linspace(0, np.log1p(nyquist_hz / 700), MEL_BANDS))
    centre_bins = np.rint(mel_spaced_hz / bin_width_hz)
    triangles = np.array([np.interp(bins, centre_bins, peak) for peak in np.eye(MEL_BANDS)]).T
    triangles /= triangles.sum(axis=0)

    centres_hz = bins * bin_width_hz @ triangles
    centres_hz[0] = 0
    centres_hz[-1] = nyquist_hz
    with_ends_repeated = np.pad(centres_hz, 1, mode="edge")
    widths = (with_ends_repeated[2:] - with_ends_repeated[:-2]) / RATE_HZ

    delays = np.arange(TAPS) - TAPS // 2
    impulse_responses = np.cos(2 * np.pi * np.outer(centres_hz, delays) / RATE_HZ) * widths[:, None]
    return triangles @ impulse_responses * _hann(TAPS)


def filtered(signal: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Applies to each frame's samples the FIR filter that has that frame's gains."""
    taps = gains @ _gains_to_taps()
    windows = sliding_window_view(np.pad(signal, TAPS // 2), TAPS).reshape(-1, SHIFT_SAMPLES, TAPS)
    return np.einsum("fst,ft->fs", windows, taps).ravel()


def two_stage_wiener(samples: np.ndarray) -> np.ndarray:
    """Returns the cleaned samples, aligned with the input: the standard's delay of four frames is taken out."""
    signal = np.pad(samples, (0, -len(samples) % SHIFT_SAMPLES))
    magnitudes, averaged = _spectra(signal)
    noises = _noise_in_pauses(averaged, _speech_flags(signal))
    gains = _gains(magnitudes, averaged, noises)
    speech_sums = (gains * magnitudes).sum(axis=1)
    signal = filtered(signal, gains)

    magnitudes, averaged = _spectra(signal)
    noises = _noise_throughout(averaged)
    gains = _gains(magnitudes, averaged, noises)
    strengths = _strengths(speech_sums, noises.sum(axis=1))[:, None]
    signal = filtered(signal, 1 - strengths + strengths * gains)
    return signal[: len(samples)]
