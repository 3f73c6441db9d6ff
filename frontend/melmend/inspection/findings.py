"""A recording's faults and their repair, in plain words."""

import numpy as np

from melmend.audio.source import FULL_SCALE
from melmend.contract.mask import Mask
from melmend.engine.file_run import Result

ALL_THE_TIME_SHARE = 0.95
BLOCKS_PER_S = 20  # for the noise's level
LEAST_BLOCKS = 10
QUIET_QUANTILE = 0.1
LOUD_QUANTILE = 0.95
LEAST_SNR = 0.01
QUIET_FROM_DB = 25
SOME_NOISE_FROM_DB = 15
SILENCE_DB = 80.0
OVER_FLOOR_DB = 6.0
AUDIBLE_WITHIN_DB = 15.0  # of a band's loud speech
NOTABLE_SHARE = 0.035
CLIPPED_SHARE = 1e-4
CLIPPED_SAMPLES = 20
FLAT_TOP = 1e-3  # a sample this near to the peak, as a share of it, is at the peak


def _bandwidth(result: Result, mask: Mask) -> str:
    profile = result.profile
    is_limited = mask.erased.any(axis=1)
    if not is_limited.any():
        return f"Bandwidth: full, over the {profile.low_hz:.0f}–{profile.top_hz:.0f} Hz that the features use."

    centres_hz = profile.band_centres_hz
    between_hz = (centres_hz[1:] + centres_hz[:-1]) / 2
    edges_hz = np.concatenate([[profile.low_hz], between_hz, [profile.top_hz]])
    is_mostly_missing = mask.erased[is_limited].mean(axis=0) >= 0.5
    is_end_of_gap = np.diff(np.concatenate([[0], is_mostly_missing, [0]])) != 0
    gaps_hz = edges_hz[is_end_of_gap].round(-1).reshape(-1, 2)
    gaps = " and ".join(f"{low:.0f}–{high:.0f} Hz" for low, high in gaps_hz)
    share = is_limited.mean()
    when = f", in {share:.0%} of the recording" if share < ALL_THE_TIME_SHARE else ""
    return f"Bandwidth: limited. Missing: {gaps or 'different bands at different times'}{when}."


def _noise(samples: np.ndarray, rate_hz: int) -> str:
    block_samples = rate_hz // BLOCKS_PER_S
    whole_blocks = samples[: len(samples) - len(samples) % block_samples]
    powers = whole_blocks.reshape(-1, block_samples).var(axis=1, dtype=np.float64)
    powers = powers[powers > 0]
    if len(powers) < LEAST_BLOCKS:
        return "Noise: too little sound to estimate an SNR."
    noise_power = np.quantile(powers, QUIET_QUANTILE)
    snr_db = 10 * np.log10(max(powers.mean() / noise_power - 1, LEAST_SNR))
    if snr_db >= QUIET_FROM_DB:
        verdict = "quiet"
    elif snr_db >= SOME_NOISE_FROM_DB:
        verdict = "some noise"
    else:
        verdict = "noisy"
    return f"Noise: SNR about {snr_db:.0f} dB, judged by the quietest moments ({verdict})."


def _clipping(samples: np.ndarray) -> str:
    peak = float(np.abs(samples).max(initial=0))
    if not peak:
        return "Clipping: none; the recording is digital silence."
    at_top = samples >= samples.max() - FLAT_TOP * peak
    at_bottom = samples <= samples.min() + FLAT_TOP * peak
    at_peak = at_top | at_bottom
    is_common = at_peak.sum() > CLIPPED_SAMPLES and at_peak.mean() > CLIPPED_SHARE
    has_flat_top = (at_peak[1:] & at_peak[:-1]).any()
    share = f"{at_peak.mean():.2%} of the samples" if is_common and has_flat_top else "none"
    return f"Clipping: {share}; the peak is at {20 * np.log10(peak / FULL_SCALE):.1f} dB of full scale."


def _damage(result: Result, band_mask: Mask) -> str:
    """Repair touches every cell. What a person would call damage is speech that is cut off or drowned."""
    nats_per_db = result.profile.nats_per_db
    observed = result.observed
    is_spoken = np.ones(len(observed), bool) if result.speech is None else result.speech > 0.5
    if not is_spoken.any():
        return "Damage: no speech was found."

    loudness = np.logaddexp.reduce(observed, axis=1)
    sounding = observed[loudness > loudness.max() - SILENCE_DB * nats_per_db]
    noise_ceiling = np.quantile(sounding, QUIET_QUANTILE, axis=0) + OVER_FLOOR_DB * nats_per_db
    speech = observed[is_spoken]
    speech_peaks = np.quantile(speech, LOUD_QUANTILE, axis=0)
    noise_is_audible = noise_ceiling > speech_peaks - AUDIBLE_WITHIN_DB * nats_per_db
    is_missing = band_mask.erased[is_spoken]
    is_drowned = (speech < noise_ceiling) & noise_is_audible & ~is_missing

    shares = {"lies in missing bands": is_missing.mean(), "is drowned in noise or echo": is_drowned.mean()}
    parts = [f"{share:.0%} of the speech {what}" for what, share in shares.items() if share >= NOTABLE_SHARE]
    return f"Damage: {'; '.join(parts) or 'none worth the name'}."


def findings(samples: np.ndarray, rate_hz: int, result: Result, band_mask: Mask) -> list[str]:
    """A line each for the length, the bandwidth, the noise, the clipping and the damage."""
    length = f"Length: {len(samples) / rate_hz:.1f} s, stored at {rate_hz} Hz."
    if not len(result.observed):
        return [length, "It is shorter than one frame, so there is nothing to repair."]
    return [
        length,
        _bandwidth(result, band_mask),
        _noise(samples, rate_hz),
        _clipping(samples),
        _damage(result, band_mask),
    ]
