"""What recorders and networks do to samples, other than filtering them."""

import numpy as np

from melmend_plugins.network.training.chance import log_uniform

LARGEST_SAMPLE = 32767
BLOCKS_PER_S = 100  # at which gains change
PACKETS_PER_S = 50
MIN_ENVELOPE = 1e-6
HARD_CLIPPING_CHANCE = 0.6
GATE_OVER_NOISE = 1.5
HIGHEST_GATE_SHARE = 0.15  # of the peak


def clipped(samples: np.ndarray) -> np.ndarray:
    return samples.clip(-LARGEST_SAMPLE - 1, LARGEST_SAMPLE)


def _envelope(samples: np.ndarray, rate_hz: int, smoothing_blocks: int) -> np.ndarray:
    """The RMS of each block, with an exponential memory."""
    block_samples = rate_hz // BLOCKS_PER_S
    blocks = np.pad(samples, (0, -len(samples) % block_samples)).reshape(-1, block_samples)
    powers = np.square(blocks).mean(axis=1)
    weights = np.exp(-np.arange(3 * smoothing_blocks) / smoothing_blocks)
    smoothed = np.convolve(powers, weights / weights.sum())[: len(powers)]
    return np.sqrt(smoothed) + MIN_ENVELOPE


def _with_block_gains(samples: np.ndarray, gains: np.ndarray, rate_hz: int) -> np.ndarray:
    block_starts = rate_hz // BLOCKS_PER_S * np.arange(len(gains))
    return samples * np.interp(np.arange(len(samples)), block_starts, gains).astype(np.float32)


def gain_control(samples: np.ndarray, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Turns the quiet moments up."""
    envelope = _envelope(samples, rate_hz, smoothing_blocks=int(log_uniform(rng, 3, 60)))
    lowest_level = log_uniform(rng, 0.02, 0.3)
    levels = np.maximum(envelope / envelope.max(), lowest_level)
    compression = rng.uniform(0.3, 0.8)
    return _with_block_gains(samples, levels**-compression, rate_hz)


def noise_gate(samples: np.ndarray, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """Turns the quiet moments down, at times to digital silence."""
    envelope = _envelope(samples, rate_hz, smoothing_blocks=int(log_uniform(rng, 1, 8)))
    noise_level = np.quantile(envelope, rng.uniform(0.1, 0.4))
    threshold = min(noise_level * GATE_OVER_NOISE, HIGHEST_GATE_SHARE * envelope.max())
    steepness = rng.choice([1, 2, 12])
    lowest_gain = rng.choice([0, 0.03, 0.2])
    gains = np.clip((envelope / threshold) ** steepness, lowest_gain, 1)
    opening_early = np.maximum(gains, np.roll(gains, -1))
    return _with_block_gains(samples, opening_early, rate_hz)


def drop_packets(samples: np.ndarray, rate_hz: int, rng: np.random.Generator) -> np.ndarray:
    """A lost packet is silent, or a fainter copy of the one before it."""
    samples = samples.copy()
    size = rate_hz // PACKETS_PER_S
    copy_gain = rng.choice([0, 0.7])
    draws = rng.random(len(samples) // size - 1)  # the first packet is never lost
    loss_rate = log_uniform(rng, 0.01, 0.1)
    for packet in np.flatnonzero(draws < loss_rate) + 1:
        start = packet * size
        samples[start : start + size] = copy_gain * samples[start - size : start]
    return samples


def overdrive(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A converter clips hard. An amplifier saturates, often sooner on one side."""
    if rng.random() < HARD_CLIPPING_CHANCE:
        return clipped(samples)
    negative_rail = LARGEST_SAMPLE * rng.uniform(0.5, 1)
    rails = np.where(samples > 0, LARGEST_SAMPLE, negative_rail).astype(np.float32)
    return rails * np.tanh(samples / rails)
