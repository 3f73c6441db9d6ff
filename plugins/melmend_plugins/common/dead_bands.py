"""Finding the frequencies that carry no speech, wherever they lie and whatever fills them.

The front ends' Hamming window leaks the pass band into the stop band, which then rises and falls with the speech.
Under a Hann window it shows as what it is: far too weak, or a floor of dither or hiss that never moves.
"""

import numpy as np

from melmend import Profile, Utterance

FRAME_STEP = 2  # frames overlap, so every second one is enough
FRAMES_PER_STRETCH = 5  # of those, which makes 0.1 s
PREEMPHASIS_FLOOR = 0.01  # keeps the lowest bins from vanishing
MIN_POWER = 1e-20
SMOOTHING_HZ = 150.0

WEAK_DB = 50.0  # a bin this far under the strongest is dead
# A bin's swing runs from its quiet moments to its loudest. One that hardly swings is dead, if others swing a lot.
STEADY_SWING_DB = 6.5
LIVELY_SWING_DB = 15.0
LIVELY_QUANTILE = 0.85

SLOPE_DB = 20.0  # a stop band reaches up the filter's slope to this far under the pass band
SLOPE_BANDS = 2  # how far ahead the pass band's level is looked for
MIN_LIVE_SHARE = 0.35


def _stretch_powers(utterance: Utterance) -> np.ndarray:
    """The pre-emphasised power spectrum of each stretch, under a Hann window: (stretches, bins)."""
    profile = utterance.profile
    frequencies_hz = profile.bin_frequencies_hz
    frames = utterance.waveform[::FRAME_STEP]
    spectra = np.fft.rfft(frames * np.hanning(frames.shape[1]), profile.fft_points)

    stretch_frames = min(FRAMES_PER_STRETCH, len(frames))
    used_frames = len(frames) // stretch_frames * stretch_frames
    powers = np.abs(spectra[:used_frames]) ** 2
    powers = powers.reshape(-1, stretch_frames, len(frequencies_hz)).mean(axis=1)

    preemphasis = 1 + PREEMPHASIS_FLOOR - np.cos(2 * np.pi * frequencies_hz / profile.rate_hz)
    return powers * preemphasis + MIN_POWER


def _smoothed_over_bins(powers: np.ndarray, reach_bins: int) -> np.ndarray:
    bins = powers.shape[1]
    padded = np.pad(powers, ((0, 0), (reach_bins, reach_bins)), mode="reflect")
    shifted = [padded[:, shift : shift + bins] for shift in range(2 * reach_bins + 1)]
    return np.mean(shifted, axis=0)


def _swings_db(powers: np.ndarray, profile: Profile) -> np.ndarray:
    """For each bin, how far its loudest stretch stands over its lower quartile."""
    bin_width_hz = profile.bin_frequencies_hz[1]
    smoothed = _smoothed_over_bins(powers, round(SMOOTHING_HZ / bin_width_hz))
    ascending = np.sort(smoothed, axis=0)
    lower_quartile = ascending[len(ascending) // 4]
    return 10 * np.log10(ascending[-1] / lower_quartile)


def _extended_up_slopes(dead: np.ndarray, levels_db: np.ndarray, profile: Profile) -> np.ndarray:
    """Extends each stop band from both its edges, for as long as the level is well under that of the bins ahead."""
    frequencies_hz = profile.bin_frequencies_hz
    band_spacings_hz = np.gradient(profile.band_centres_hz)
    reaches_hz = np.interp(frequencies_hz, profile.band_centres_hz, SLOPE_BANDS * band_spacings_hz)
    reaches_bins = (reaches_hz / frequencies_hz[1]).astype(int)

    extended = dead.copy()
    for direction in (1, -1):
        next_is_dead = np.roll(dead, -direction)
        for edge in np.flatnonzero(dead & ~next_is_dead):
            place = edge + direction
            while 0 <= place < len(dead) and not dead[place]:
                ahead_db = levels_db[place::direction][: reaches_bins[place] + 1]
                if levels_db[place] > ahead_db.max() - SLOPE_DB:
                    break
                extended[place] = True
                place += direction
    return extended


def dead_bins(utterance: Utterance) -> np.ndarray:
    """Which FFT bins lie in a stop band: (bins,)."""
    profile = utterance.profile
    in_filterbank = profile.filterbank.any(axis=1)
    powers = _stretch_powers(utterance)

    mean_powers = _smoothed_over_bins(powers.mean(axis=0, keepdims=True), reach_bins=1)[0]
    levels_db = 10 * np.log10(mean_powers)
    weak = levels_db < levels_db[in_filterbank].max() - WEAK_DB

    swings_db = _swings_db(powers, profile)
    has_lively_bins = np.quantile(swings_db[in_filterbank], LIVELY_QUANTILE) > LIVELY_SWING_DB
    steady = (swings_db < STEADY_SWING_DB) & has_lively_bins
    return _extended_up_slopes(weak | steady, levels_db, profile)


def dead_bands(utterance: Utterance, min_live_share: float = MIN_LIVE_SHARE) -> np.ndarray:
    """Which mel bands have their filter mostly in a stop band: (bands,). A band on a slope stays, however weak."""
    filterbank = utterance.profile.filterbank
    if not len(utterance):
        return np.zeros(filterbank.shape[1], bool)
    live_bins = ~dead_bins(utterance)
    live_weights = live_bins @ filterbank
    return live_weights < min_live_share * filterbank.sum(axis=0)
