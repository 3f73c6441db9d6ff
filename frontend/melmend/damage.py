"""Ways to damage speech that keep it sample-aligned with the source. Samples are at 16-bit scale."""

import io
from collections.abc import Sequence

import numpy as np
import soundfile
import soxr

from melmend.audio.source import FULL_SCALE

# libsndfile's container and subtype
CODECS = {
    "ulaw": ("WAV", "ULAW"),
    "alaw": ("WAV", "ALAW"),
    "gsm": ("WAV", "GSM610"),
    "mp3": ("MP3", "MPEG_LAYER_III"),
}
TELEPHONE_RATE_HZ = 8000
_MP3_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_PADDING_SAMPLES_PER_SECTION = 6  # three times a second-order section's order, as is usual for such filtering


def fit_length(samples: np.ndarray, count: int) -> np.ndarray:
    """Returns exactly `count` samples: the end is cut off, or padded with zeros."""
    missing = max(0, count - len(samples))
    return np.pad(samples[:count], (0, missing))


def noise_excerpt(noise: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Returns `count` samples of the noise from a random place. At its end, the noise starts again."""
    start = int(rng.integers(len(noise)))
    return np.take(noise, np.arange(start, start + count), mode="wrap")


def scale_to_snr(noise: np.ndarray, speech: np.ndarray, snr_db: float) -> np.ndarray:
    """Returns the noise, scaled so that the speech is `snr_db` above it over their whole length."""
    noise_energy = float(np.vdot(noise, noise).real)
    if noise_energy == 0:
        return noise
    speech_energy = np.vdot(speech, speech).real
    gain = np.sqrt(speech_energy / noise_energy) * 10 ** (-snr_db / 20)
    return noise * float(gain)


def through_codec(samples: np.ndarray, rate_hz: int, codec: str, mp3_compression: float = 0.9) -> np.ndarray:
    """Encodes and decodes the samples, and returns them at their own rate and length.

    `codec` is `ulaw`, `alaw` or `gsm`, which work at 8 kHz, or `mp3`. `mp3_compression` runs from 0, the best, to 1.
    """
    container, subtype = CODECS[codec]
    if not len(samples):
        return samples
    if codec == "mp3":
        codec_rate_hz = min(_MP3_RATES_HZ, key=lambda mp3_rate_hz: abs(mp3_rate_hz - rate_hz))
        compression = mp3_compression
    else:
        codec_rate_hz = TELEPHONE_RATE_HZ
        compression = None

    sent = soxr.resample(samples / FULL_SCALE, rate_hz, codec_rate_hz)
    sent = sent.clip(-1, 1 - 1 / FULL_SCALE)
    coded = io.BytesIO()
    soundfile.write(coded, sent, codec_rate_hz, subtype, format=container, compression_level=compression)

    coded.seek(0)
    received, _ = soundfile.read(coded, dtype="float32")
    received = soxr.resample(received, codec_rate_hz, rate_hz)
    return fit_length(received, len(samples)) * FULL_SCALE


def remove_bands(
    samples: np.ndarray, rate_hz: int, missing_hz: Sequence[tuple[float, float]], order: int
) -> np.ndarray:
    """Returns the samples without each `(low, high)` band of `missing_hz`.

    It uses Butterworth filters, run forwards and backwards so that nothing is delayed. That doubles their `order`.
    """
    from scipy import signal

    nyquist_hz = rate_hz / 2
    for low_hz, high_hz in missing_hz:
        if low_hz >= nyquist_hz or len(samples) < 2:
            continue
        starts_at_bottom = low_hz <= 0
        reaches_top = high_hz >= nyquist_hz
        if starts_at_bottom and reaches_top:
            return np.zeros_like(samples)
        if starts_at_bottom:
            sections = signal.butter(order, high_hz, "highpass", fs=rate_hz, output="sos")
        elif reaches_top:
            sections = signal.butter(order, low_hz, "lowpass", fs=rate_hz, output="sos")
        else:
            sections = signal.butter(order, [low_hz, high_hz], "bandstop", fs=rate_hz, output="sos")
        padding = min(len(samples) - 1, _PADDING_SAMPLES_PER_SECTION * len(sections))
        samples = signal.sosfiltfilt(sections, samples, padlen=padding)
    return samples
