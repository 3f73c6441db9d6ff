"""The log-mel spectrogram of OpenAI's Whisper (Radford et al. 2022)."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from melmend.audio.source import FULL_SCALE
from melmend.features import mel
from melmend.features.profile import Profile, SampleFilter

FULL_SCALE_POWER = FULL_SCALE**2  # Whisper's samples lie within ±1
LEAST_POWER = 1e-10  # at Whisper's scale
DB_PER_UNIT = 40.0  # a feature is 1 + decibels / 40

# Slaney's mel scale is linear up to 1 kHz, and logarithmic above.
_KNEE_HZ = 1000.0
_KNEE_MEL = 15.0
_MEL_PER_NAT = 27 / math.log(6.4)


def _hz_to_slaney_mel(hz: float) -> float:
    if hz < _KNEE_HZ:
        return _KNEE_MEL * hz / _KNEE_HZ
    return _KNEE_MEL + _MEL_PER_NAT * math.log(hz / _KNEE_HZ)


def _slaney_mel_to_hz(mels: np.ndarray) -> np.ndarray:
    linear_hz = _KNEE_HZ * mels / _KNEE_MEL
    logarithmic_hz = _KNEE_HZ * np.exp((mels - _KNEE_MEL) / _MEL_PER_NAT)
    return np.where(mels < _KNEE_MEL, linear_hz, logarithmic_hz)


class _ZeroPadding:
    """Passes blocks of samples on, and ends them with the zeros that bring the recording to a length."""

    def __init__(self, samples: int) -> None:
        self._missing_samples = samples

    def __call__(self, block: np.ndarray, last: bool) -> np.ndarray:
        self._missing_samples -= len(block)
        if last and self._missing_samples > 0:
            return np.pad(block, (0, self._missing_samples))
        return block


class WhisperProfile(Profile):
    """The log-mel spectrogram that Whisper reads."""

    family: str = "whisper"

    sample_rate_hz: int | None = Field(16000, ge=1000, le=768_000, description="null: each file's own rate")
    frame_ms: float = Field(25.0, ge=1, le=1000)
    preemphasis: float = Field(0.0, ge=0, le=1)
    power: Literal[True] = True
    bands: int = Field(80, ge=2, le=1000)
    output: Literal["fbank"] = "fbank"

    range_db: float | None = Field(
        80.0, gt=0, description="No value stays further under the recording's peak; null: no limit, and it can stream"
    )
    pad_to_s: float | None = Field(
        None, gt=0, le=3600, description="Add silence to a shorter recording; 30 gives the model's 3,000 frames"
    )

    padding = "reflect"
    keys_after_spectrogram = ("range_db", "pad_to_s")
    profiles: ClassVar = {"whisper": {}, "whisper-128": {"bands": 128}}

    def start_sample_filter(self) -> SampleFilter | None:
        if self.pad_to_s is None:
            return None
        return _ZeroPadding(round(self.pad_to_s * self.rate_hz))

    @property
    def first_frame_start(self) -> int:
        """Frame n is centred on sample n × shift."""
        return -(self.frame_samples // 2)

    def frame_count(self, samples: int) -> int:
        return samples // self.shift_samples

    def make_window(self) -> np.ndarray:
        """The periodic Hann window."""
        return np.hanning(self.frame_samples + 1)[:-1]

    @property
    def fft_points(self) -> int:
        return self.fft_size or self.frame_samples

    def make_band_edges_hz(self) -> np.ndarray:
        mels = np.linspace(_hz_to_slaney_mel(self.low_hz), _hz_to_slaney_mel(self.top_hz), self.bands + 2)
        return _slaney_mel_to_hz(mels)

    def make_filterbank(self) -> np.ndarray:
        """Triangles of unit area, whose sides are straight in Hz."""
        edges_hz = self.band_edges_hz
        widths_hz = edges_hz[2:] - edges_hz[:-2]
        return mel.triangles(self.bin_frequencies_hz, edges_hz) * (2 / widths_hz)

    @property
    def log_floor(self) -> float:
        return LEAST_POWER * FULL_SCALE_POWER

    def rescale_log_mel(self, log_mel: np.ndarray) -> np.ndarray:
        floored = np.maximum(log_mel, math.log(self.log_floor))  # repair can go below the floor
        decibels = (floored - math.log(FULL_SCALE_POWER)) / self.nats_per_db
        return 1 + decibels / DB_PER_UNIT

    @property
    def whole_recording_key(self) -> str | None:
        return "range_db" if self.range_db else super().whole_recording_key

    def normalise_recording(self, statics: np.ndarray) -> np.ndarray:
        if self.range_db is None:
            return statics
        return np.maximum(statics, statics.max() - self.range_db / DB_PER_UNIT)
