"""A profile is one exact front end: its keys, and the steps of its family."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib import import_module
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from melmend.audio.recording import Recording
from melmend.base.errors import InputError, PluginError
from melmend.base.options import validate
from melmend.features import mel
from melmend.features.cosines import cosine_matrix
from melmend.features.settings import ProfileSettings

# A model fitted on log-mel spectrograms holds only where all of these agree, and the family's own keys too.
SPECTROGRAM_KEYS = (
    "family", "sample_rate_hz", "frame_samples", "shift_samples", "fft_points", "preemphasis", "hamming",
    "remove_frame_mean", "power", "bands", "low_hz", "top_hz", "round_filters", "unit_area",
)  # fmt: skip
DEFAULT_FLOOR = math.exp(-50)
MAX_DELTA_WINDOW_FRAMES = 100
MIN_WARP_PARAMETER = 0.1
MAX_WARP_PARAMETER = 10
_HTK_TICKS_PER_S = 1e7

SampleFilter = Callable[[np.ndarray, bool], np.ndarray]  # the flag says that no block follows


class Profile(ProfileSettings):
    """One exact front end: how samples become a log-mel spectrogram, and how that becomes features.

    Its fields are the keys of `profile` in YAML, and it is frozen. Get one from `Profile.named("kaldi-mfcc")`,
    from `FrontEnd.profile`, or by giving keys, as in `Profile(family="htk", bands=26)`; the defaults are HCopy's.

    A subclass is a family of front ends, which the hook `register_profiles` adds. It gives `family` a default of its
    own, may change other defaults and add keys, and overrides the steps in which it differs from the plain ones here.
    """

    # The names that `profile:` accepts, each with its keys. Left empty, the family's name stands for its defaults.
    profiles: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    # Whether a recognizer's acoustic model sets the keys, as a Sphinx model's feat.params does.
    follows_recognizer: ClassVar[bool] = False
    # What a frame holds beyond the ends of the recording, in the words of `numpy.pad`.
    padding: ClassVar[Literal["constant", "symmetric", "reflect"]] = "constant"
    # True: each frame loses its mean and is then pre-emphasised alone. False: pre-emphasis runs across frames.
    preemphasis_within_frame: ClassVar[bool] = False
    # True: the spectrum is computed in float32 with Kaldi's rounding, where the FFT size is even.
    rounds_as_kaldi: ClassVar[bool] = False
    # Those of the family's own keys that leave the log-mel as it is, so that a trained model need not agree on them.
    keys_after_spectrogram: ClassVar[tuple[str, ...]] = ()

    # Making one.

    def __new__(cls, /, **keys: Any) -> Any:
        """`Profile(family=...)` gives an instance of that family's class."""
        family = built_in_families().get(str(keys.get("family", "htk")), cls) if cls is Profile else cls
        return super().__new__(family)

    @model_validator(mode="wrap")
    @classmethod
    def _as_its_family(cls, keys: Any, validate_as_this_class: Callable[[Any], Any]) -> Any:
        """The same as `__new__`, for `model_validate`, which does not pass the keys to it."""
        if cls is not Profile or not isinstance(keys, Mapping):
            return validate_as_this_class(keys)
        families = built_in_families()
        name = str(keys.get("family", "htk"))
        if name not in families:
            raise ValueError(f"unknown family '{name}'; choose from {', '.join(families)}")
        return families[name].model_validate(keys)

    @classmethod
    def named(cls, name: str) -> "Profile":
        """Returns the built-in profile of that name, or on a subclass one of its own. `sphinx` is the en-us model's."""
        for family in (cls, *built_in_families().values()):
            named = profiles_of(family)
            if name in named:
                return family(**named[name])
        raise KeyError(name)

    def replace(self, **changes: Any) -> "Profile":
        """Returns a copy with other values for the given keys. Raises ConfigError if they do not fit together."""
        keys = self.model_dump() | changes
        family = type(self) if keys["family"] == self.family else Profile
        return validate(family, keys, lambda _: f"profile {self.name}")

    def at_rate(self, rate_hz: int) -> "Profile":
        """Returns this profile as it applies to audio at that rate: itself, unless it takes each file's own rate."""
        return self if self.sample_rate_hz else _at_rate(self, rate_hz)

    def for_recording(self, recording: Recording) -> "Profile":
        """Returns the profile with which `melmend extract` treats that recording: by default, itself."""
        return self

    def why_left_out(self, recording: Recording, duration_s: float) -> str | None:
        """Returns why `melmend extract` gives a recording of that duration no features: by default, None."""
        return None

    # Checking the keys.

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self.check_keys()
        return self

    def check_keys(self) -> None:
        """Raises ValueError if the keys contradict each other. A family that adds checks also calls these."""
        if self.output == "mfcc" and self.cepstra > self.bands:
            raise ValueError(f"{self.cepstra} cepstra need at least as many bands, not {self.bands}")
        if not self.is_cepstral and self.c0 == "first":
            raise ValueError(f"c0 comes first only in cepstra, not in {self.output}")
        if self.dct in ("logspec", "smoothspec") and self.cepstra + 1 != self.bands:
            raise ValueError(f"{self.dct} gives a value for each band, so `cepstra` must be {self.bands - 1}")
        if self.warp_params and not MIN_WARP_PARAMETER <= self.warp_params[0] <= MAX_WARP_PARAMETER:
            raise ValueError(f"the first of warp_params runs from {MIN_WARP_PARAMETER} to {MAX_WARP_PARAMETER}")
        if not all(1 <= window <= MAX_DELTA_WINDOW_FRAMES for window in self.delta_windows):
            raise ValueError(f"delta windows run from 1 to {MAX_DELTA_WINDOW_FRAMES} frames")
        if self.warp_factor != 1 and not (0.5 <= self.warp_factor <= 2 and self._warp_cutoffs_are_in_order()):
            raise ValueError("warping needs a factor from 0.5 to 2, and both cutoffs in their order")
        if self.sample_rate_hz is None:
            return
        if not 1 <= self.shift_samples <= self.frame_samples <= self.fft_points:
            raise ValueError("the shift must not exceed the frame, nor the frame the FFT")
        if not self._filters_fit_the_rate():
            raise ValueError(f"filters from {self.low_hz:g} to {self.top_hz:g} Hz do not fit {self.rate_hz} Hz")

    def _warp_cutoffs_are_in_order(self) -> bool:
        return 0 < self.warp_low_hz <= self.warp_high_hz

    def _filters_fit_the_rate(self) -> bool:
        return self.low_hz < self.top_hz <= self.rate_hz / 2 + 1

    # Framing.

    @property
    def rate_hz(self) -> int:
        """The sample rate. Raises InputError if the profile takes each file's own: call `at_rate` first."""
        if self.sample_rate_hz is None:
            raise InputError(f"profile {self.name} has no rate of its own: set profile.sample_rate_hz")
        return self.sample_rate_hz

    def takes_as_its_own(self, rate_hz: int) -> bool:
        """Whether audio at that rate needs no resampling."""
        return rate_hz == self.rate_hz

    def start_sample_filter(self) -> SampleFilter | None:
        """Returns a function that changes one recording's samples before they are framed, or None for no change.

        The function takes each block of samples in turn, and whether it is the last.
        """
        return None

    def samples_in(self, duration_ms: float) -> int:
        """The whole number of samples that stands for a duration: by default, the nearest."""
        return int(self._exact_samples_in(duration_ms) + 0.5)

    def _exact_samples_in(self, duration_ms: float) -> float:
        rate_hz = _HTK_TICKS_PER_S / self.period_100ns if self.period_100ns else self.rate_hz
        return duration_ms * rate_hz / 1000

    @property
    def frame_samples(self) -> int:
        """The length of a frame."""
        return self.samples_in(self.frame_ms)

    @property
    def shift_samples(self) -> int:
        """From one frame's start to the next one's."""
        return self.samples_in(self.shift_ms)

    @property
    def frames_per_s(self) -> float:
        """The frame rate."""
        return self.rate_hz / self.shift_samples

    @property
    def first_frame_start(self) -> int:
        """The sample at which frame 0 starts: 0, or less if it reaches into padding. Frame n starts n shifts later."""
        return 0

    def frame_count(self, samples: int) -> int:
        """The number of frames in a recording of so many samples: by default, those that need no padding at its end."""
        return max(0, (samples - self.first_frame_start - self.frame_samples) // self.shift_samples + 1)

    def make_dither_noise(self) -> np.ndarray | None:
        """Returns a long run of noise of unit variance for `dither` to draw on, or None for uniform noise within ±1."""
        return None

    # The window and the filterbank. Each `make_` method is called once, and a property holds its result.

    def make_window(self) -> np.ndarray:
        """Returns the window, (frame_samples,): by default, Hamming's."""
        return np.hamming(self.frame_samples)

    @property
    def window_weights(self) -> np.ndarray:
        """(frame_samples,): what each frame is multiplied by."""
        if not self.hamming:
            return np.ones(self.frame_samples)
        return _made(self, "make_window", (self.frame_samples,))

    @property
    def fft_points(self) -> int:
        """The size of the Fourier transform."""
        points = self.fft_size or 1 << (self.frame_samples - 1).bit_length()
        return 2 * points if self.double_fft else points

    @property
    def bin_frequencies_hz(self) -> np.ndarray:
        """(FFT bins,), from 0 to half the sample rate."""
        return np.arange(self.fft_points // 2 + 1) * self.rate_hz / self.fft_points

    @property
    def top_hz(self) -> float:
        """Where the highest filter ends."""
        return self.high_hz or self.rate_hz / 2

    def make_band_edges_hz(self) -> np.ndarray:
        """Returns the filters' corners, (bands + 2,): by default, equally spaced in mel from `low_hz` to `top_hz`."""
        return mel.spaced_edges_hz(self.low_hz, self.top_hz, self.bands, self._warping())

    def _warping(self) -> mel.Warping | None:
        return mel.warping_of(self.warp_type, self.warp_params, self.rate_hz) if self.warp_params else None

    @property
    def band_edges_hz(self) -> np.ndarray:
        """(bands + 2,): band n starts at edge n, peaks at the next and ends at the one after."""
        return _made(self, "make_band_edges_hz", (self.bands + 2,))

    @property
    def band_centres_hz(self) -> np.ndarray:
        """(bands,): where each filter peaks."""
        return self.band_edges_hz[1:-1]

    def make_filterbank(self) -> np.ndarray:
        """Returns the filters, (FFT bins, bands): by default, triangles of height 1 whose sides are straight in mel."""
        return mel.triangles(mel.hz_to_mel(self.bin_frequencies_hz), mel.hz_to_mel(self.band_edges_hz))

    @property
    def filterbank(self) -> np.ndarray:
        """(FFT bins, bands): a spectrum times this matrix gives the bands."""
        return _made(self, "make_filterbank", (self.fft_points // 2 + 1, self.bands))

    # The log. Whatever the family's features are, its log-mel is in nats, of samples at 16-bit scale.

    @property
    def log_offset(self) -> float:
        """The log-mel is log(max(band + log_offset, log_floor))."""
        return 0.0

    @property
    def log_floor(self) -> float:
        """The least value whose log is taken. It is above 0."""
        return DEFAULT_FLOOR

    def log_of_energy(self, energy: np.ndarray) -> np.ndarray:
        """Takes each frame's sum of squares, and returns its log energy."""
        return np.log(np.maximum(energy, DEFAULT_FLOOR))

    @property
    def exponent(self) -> int:
        """2 if the bands sum powers, and 1 if they sum magnitudes. The conversions below hide the difference."""
        return 2 if self.power else 1

    @property
    def nats_per_db(self) -> float:
        """What one decibel is in this profile's log-mel: logs of powers move twice as far as logs of magnitudes."""
        return math.log(10) * self.exponent / 20

    def to_log_power(self, log_mel: np.ndarray) -> np.ndarray:
        """Takes this profile's log-mel, and returns it as logs of powers."""
        return log_mel * (2 / self.exponent)

    def from_log_power(self, log_power: np.ndarray) -> np.ndarray:
        """The inverse of `to_log_power`."""
        return log_power * (self.exponent / 2)

    def to_log_magnitude(self, log_mel: np.ndarray) -> np.ndarray:
        """Takes this profile's log-mel, and returns it as logs of magnitudes."""
        return log_mel / self.exponent

    def from_log_magnitude(self, log_magnitude: np.ndarray) -> np.ndarray:
        """The inverse of `to_log_magnitude`."""
        return log_magnitude * self.exponent

    def spectrogram_identity(self) -> dict[str, Any]:
        """Returns the settings that shape the log-mel. A trained model serves the profiles that agree on them."""
        return dict(_spectrogram_identity(self))

    # From the log-mel to the features.

    def clear_of_floors(self, log_mel: np.ndarray) -> np.ndarray:
        """Takes a repaired passage, and returns it louder if the later steps have floors that would distort it."""
        return log_mel

    @property
    def is_cepstral(self) -> bool:
        """Whether the features are cepstra, not the bands themselves."""
        return self.output in ("mfcc", "plp")

    def make_lifter_weights(self) -> np.ndarray:
        """Returns the factors of c0…cN: by default, HTK's raised sine."""
        angles = np.pi * np.arange(self.cepstra + 1) / (self.lifter or 1)
        return self.cepstral_scale * (1 + self._lifter_height() * np.sin(angles))

    def _lifter_height(self) -> float:
        return self.lifter / 2

    def make_cepstral_matrix(self) -> np.ndarray:
        """Returns the matrix for `cepstral_matrix`: by default, the cosines that `dct` names, times the lifter."""
        return cosine_matrix(self, self.make_lifter_weights())

    @property
    def cepstral_matrix(self) -> np.ndarray:
        """(bands, cepstra + 1): a log-mel times this matrix gives the liftered c0…cN."""
        return _made(self, "make_cepstral_matrix", (self.bands, self.cepstra + 1))

    def rescale_log_mel(self, log_mel: np.ndarray) -> np.ndarray:
        """Takes some frames of the log-mel, and returns them in the features' own units, such as decibels.

        The cepstra are computed from the result. By default it is the log-mel as it is.
        """
        return log_mel

    @property
    def whole_recording_key(self) -> str | None:
        """The key that makes every frame wait for the last one, so that the profile cannot stream; or None."""
        if self.zero_mean:
            return "zero_mean"
        if self.energy != "none" and self.normalise_energy:
            return "normalise_energy"
        return None

    def normalise_recording(self, statics: np.ndarray) -> np.ndarray:
        """Takes all frames' features before deltas, and returns them normalised. It needs a `whole_recording_key`."""
        return statics

    @property
    def columns(self) -> int:
        """The number of features in a frame, deltas included."""
        statics = self.cepstra if self.is_cepstral else self.bands
        statics += (self.c0 != "none") + (self.energy != "none")
        return statics * (1 + len(self.delta_windows))


def family_name(family: type[Profile]) -> str:
    return family.model_fields["family"].default


def profiles_of(family: type[Profile]) -> dict[str, dict[str, Any]]:
    """The family's named profiles, each with the keys that make it."""
    if family is Profile:
        return {}
    own_name = family_name(family)
    named = vars(family).get("profiles") or {own_name: {}}  # a family does not inherit its parent's names
    return {name: {"name": name, "family": own_name, **keys} for name, keys in named.items()}


def built_in_families() -> dict[str, type[Profile]]:
    """Imported on use, because they subclass `Profile`."""
    return import_module("melmend.features.families").BY_NAME


@lru_cache(maxsize=256)
def _made(profile: Profile, method: str, shape: tuple[int, ...]) -> np.ndarray:
    """The result of a `make_` method, checked and read-only."""
    array = np.array(getattr(profile, method)(), np.float64)
    if array.shape != shape:
        raise PluginError(f"profile family '{profile.family}': {method} returned shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise PluginError(f"profile family '{profile.family}': {method} returned NaN or infinity")
    array.flags.writeable = False
    return array


@lru_cache(maxsize=64)
def _spectrogram_identity(profile: Profile) -> dict[str, Any]:
    identity = {key: getattr(profile, key) for key in SPECTROGRAM_KEYS}
    # These count only where they are in use, so that models from before they existed still fit.
    if profile.warp_factor != 1:
        identity |= {key: getattr(profile, key) for key in ("warp_factor", "warp_low_hz", "warp_high_hz")}
    if profile.double_bandwidth:
        identity["double_bandwidth"] = True
    if profile.warp_params:
        identity["warp_params"] = f"{profile.warp_type} {profile.warp_params}"
    own_keys = type(profile).model_fields.keys() - Profile.model_fields.keys() - set(profile.keys_after_spectrogram)
    identity |= profile.model_dump(mode="json", include=own_keys)
    return {key: round(value, 2) if isinstance(value, float) else value for key, value in identity.items()}


@lru_cache(maxsize=64)
def _at_rate(profile: Profile, rate_hz: int) -> Profile:
    return profile.replace(sample_rate_hz=rate_hz)
