"""The front end of Kaldi's compute-mfcc-feats and compute-fbank-feats."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from melmend.audio.recording import Recording
from melmend.audio.source import FULL_SCALE
from melmend.base.errors import ConfigError
from melmend.features import mel
from melmend.features.assembly import without_mean
from melmend.features.kernels import gaussian_noise
from melmend.features.profile import DEFAULT_FLOOR, Profile

FLOAT_EPSILON = float(np.finfo(np.float32).eps)  # Kaldi's floor under every log
MEL_PER_NAT = 1127
POVEY_EXPONENT = 0.85
DITHER_NOISE_SAMPLES = 1 << 15  # at least, beyond one frame
_LONGEST_S = 1e9
_FBANK = {"output": "fbank", "energy": "none"}
_LHOTSE = {"bands": 80, "high_hz": -400.0, "dither": 0.0, "snip_edges": False, "full_scale": 1.0, "min_segment_s": 0.0}


def _float32_mel(frequencies_hz: np.ndarray) -> np.ndarray:
    """Kaldi's mel scale, rounded at each step as Kaldi rounds it."""
    ratios = 1 + frequencies_hz.astype(np.float32) / np.float32(mel.CORNER_HZ)
    return np.float32(MEL_PER_NAT) * np.log(ratios, dtype=np.float64).astype(np.float32)


class KaldiProfile(Profile):
    """The MFCC and fbank features of Kaldi, and of k2 and lhotse."""

    family: str = "kaldi"

    # The defaults are those of compute-mfcc-feats.
    sample_rate_hz: int | None = Field(16000, ge=1000, le=768_000, description="null: each file's own rate")
    frame_ms: float = Field(25.0, ge=1, le=1000)
    remove_frame_mean: bool = True
    power: bool = Field(True, description="Filter the power spectrum, not the magnitude")
    bands: int = Field(23, ge=3, le=1000)
    low_hz: float = Field(20.0, ge=0)
    high_hz: float | None = Field(None, description="0 or less counts from half the sample rate")
    dither: float = Field(1.0, ge=-FULL_SCALE, le=FULL_SCALE, description="Of Gaussian noise: its deviation")
    warp_low_hz: float = Field(100.0, ge=0)
    warp_high_hz: float = Field(-500.0, description="Less than 0 counts from half the sample rate")
    output: Literal["mfcc", "fbank", "melspec"] = "mfcc"
    cepstra: int = Field(12, ge=0, le=1000, description="c0 not counted")
    dct: Literal["orthonormal", "htk"] = Field("orthonormal", description="htk: c0 is √2 larger, as with --htk-compat")
    lifter: float = Field(22.0, ge=0)  # type: ignore[assignment]
    energy: Literal["none", "raw", "windowed"] = "raw"
    energy_first: bool = Field(True, description="The log energy is the first column, not the last")
    normalise_energy: bool = False

    window: Literal["povey", "hamming", "hanning", "sine", "blackman", "rectangular"] = "povey"
    blackman_coefficient: float = Field(0.42, ge=0, le=1)
    snip_edges: bool = Field(True, description="false: a frame for each shift, with the recording's ends mirrored")
    round_to_power_of_two: bool = Field(True, description="false: the FFT is as long as the frame")
    dither_seed: int = Field(0, ge=0, lt=1 << 31)
    energy_floor: float = Field(0.0, description="The least energy of a frame, before its log")
    full_scale: float = Field(FULL_SCALE, ge=1e-3, le=1e10, description="The largest sample; lhotse has 1")
    min_duration_s: float = Field(0.0, ge=0, le=_LONGEST_S, description="`extract` leaves out a shorter utterance")
    min_segment_s: float = Field(0.1, ge=0, le=_LONGEST_S, description="The same for a segment, as in extract-segments")

    padding = "symmetric"
    preemphasis_within_frame = True
    rounds_as_kaldi = True
    keys_after_spectrogram = ("dither_seed", "energy_floor", "min_duration_s", "min_segment_s")
    profiles: ClassVar = {
        "kaldi-mfcc": {},
        "kaldi-mfcc-hires": {"bands": 40, "cepstra": 39, "high_hz": -400.0, "c0": "first", "energy": "none"},
        "kaldi-fbank": _FBANK,
        "lhotse-fbank": _FBANK | _LHOTSE,
    }

    def for_recording(self, recording: Recording) -> Profile:
        """As Kaldi's scripts do, it takes the warping from a data directory's spk2warp or utt2warp."""
        if recording.warp_factor is None:
            return self
        try:
            return self.replace(warp_factor=recording.warp_factor)
        except ConfigError as error:
            raise ConfigError(f"'{recording.id}' has the warp factor {recording.warp_factor:g}: {error}") from None

    def why_left_out(self, recording: Recording, duration_s: float) -> str | None:
        # Kaldi holds both limits in float32. That of segments is then a little over 0.1, so one of just 0.1 s goes too.
        is_segment = recording.source_id is not None
        if is_segment and duration_s < float(np.float32(self.min_segment_s)):
            return f"no longer than {self.min_segment_s:g} s (profile.min_segment_s)"
        if np.float32(duration_s) < np.float32(self.min_duration_s):
            return f"shorter than {self.min_duration_s:g} s (profile.min_duration_s)"
        return None

    def check_keys(self) -> None:
        super().check_keys()
        if self.is_cepstral and self.cepstra >= self.bands:
            raise ValueError(f"c0 and {self.cepstra} more cepstra need as many bands, not {self.bands}")
        if not self.columns:
            raise ValueError("with no cepstra, no c0 and no energy, there is nothing to compute")

    def _warp_cutoffs_are_in_order(self) -> bool:
        if self.sample_rate_hz is None:
            return True  # they are checked again once the rate is known
        lower_knee_hz, upper_knee_hz = self._warp_knees_hz()
        return self.low_hz < lower_knee_hz < upper_knee_hz < self.top_hz

    def samples_in(self, duration_ms: float) -> int:
        """Kaldi truncates, and holds the duration in float32."""
        return int(self.rate_hz * 0.001 * float(np.float32(duration_ms)))

    @property
    def first_frame_start(self) -> int:
        if self.snip_edges:
            return 0
        return self.shift_samples // 2 - self.frame_samples // 2

    def frame_count(self, samples: int) -> int:
        if self.snip_edges:
            return super().frame_count(samples)
        return (samples + self.shift_samples // 2) // self.shift_samples

    def make_dither_noise(self) -> np.ndarray:
        samples = 1 << (DITHER_NOISE_SAMPLES + self.frame_samples).bit_length()
        spectrum = np.fft.rfft(gaussian_noise(seed=self.dither_seed, pairs=samples // 2).ravel())
        # All frames draw on this noise, so any chance tilt of its spectrum would be in all of them.
        flat_noise = np.fft.irfft(spectrum / np.abs(spectrum)) * np.sqrt(samples)
        return flat_noise / self._gain

    def make_window(self) -> np.ndarray:
        angles = np.linspace(0, 2 * np.pi, self.frame_samples)
        hann = 0.5 - 0.5 * np.cos(angles)
        constant = float(np.float32(self.blackman_coefficient))
        windows = {
            "povey": hann**POVEY_EXPONENT,
            "hamming": np.hamming(self.frame_samples),
            "hanning": hann,
            "sine": np.sin(angles / 2),
            "blackman": constant - 0.5 * np.cos(angles) + (0.5 - constant) * np.cos(2 * angles),
            "rectangular": np.ones(self.frame_samples),
        }
        return windows[self.window]

    @property
    def fft_points(self) -> int:
        if self.round_to_power_of_two or self.fft_size:
            return super().fft_points
        return self.frame_samples

    @property
    def top_hz(self) -> float:
        if self.high_hz is not None and self.high_hz > 0:
            return self.high_hz
        return self.rate_hz / 2 + (self.high_hz or 0)

    def _warp_knees_hz(self) -> tuple[float, float]:
        """They are placed so that they stay between the cutoffs, both before and after warping."""
        high_cutoff_hz = self.warp_high_hz
        if high_cutoff_hz < 0:
            high_cutoff_hz += self.rate_hz / 2
        return self.warp_low_hz * max(1, self.warp_factor), high_cutoff_hz * min(1, self.warp_factor)

    def make_band_edges_hz(self) -> np.ndarray:
        edges_hz = mel.spaced_edges_hz(self.low_hz, self.top_hz, self.bands, warping=None)
        if self.warp_factor == 1:
            return edges_hz
        # Frequencies between the two knees are scaled; straight lines lead from there to the ends, which stay.
        lower_knee_hz, upper_knee_hz = self._warp_knees_hz()
        true_hz = [self.low_hz, lower_knee_hz, upper_knee_hz, self.top_hz]
        warped_hz = [self.low_hz, lower_knee_hz / self.warp_factor, upper_knee_hz / self.warp_factor, self.top_hz]
        return np.interp(edges_hz, true_hz, warped_hz)

    def make_filterbank(self) -> np.ndarray:
        # In float32: where a strong bin lies at the very edge of a weak band, the rounding of its weight shows.
        edges_mel = _float32_mel(self.band_edges_hz)
        if self.warp_factor == 1:
            low_mel, top_mel = _float32_mel(np.array([self.low_hz, self.top_hz]))
            step_mel = (top_mel - low_mel) / np.float32(self.bands + 1)
            edges_mel = low_mel + np.arange(self.bands + 2, dtype=np.float32) * step_mel
        return mel.triangles(_float32_mel(self.bin_frequencies_hz), edges_mel)

    @property
    def _gain(self) -> float:
        """From 16-bit scale, at which the log-mel always is, to the scale of the features."""
        return self.full_scale / FULL_SCALE

    @property
    def log_floor(self) -> float:
        if self.output == "melspec":
            return DEFAULT_FLOOR
        return FLOAT_EPSILON / self._gain**self.exponent

    def log_of_energy(self, energy: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(energy * self._gain**2, max(FLOAT_EPSILON, self.energy_floor)))

    def rescale_log_mel(self, log_mel: np.ndarray) -> np.ndarray:
        if self.full_scale == FULL_SCALE:
            return log_mel
        # Repair can go below the floor, which at lhotse's scale ordinary silence reaches.
        return np.maximum(log_mel, math.log(self.log_floor)) + self.exponent * math.log(self._gain)

    def normalise_recording(self, statics: np.ndarray) -> np.ndarray:
        """Kaldi's --subtract-mean takes in the energy too."""
        return without_mean(statics) if self.zero_mean else statics
