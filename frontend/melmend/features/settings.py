"""The YAML keys that every profile has."""

from typing import Literal

from pydantic import Field

from melmend.base.options import Options


class ProfileSettings(Options):
    """The keys alone; `Profile` adds what follows from them. The defaults are HCopy's."""

    name: str = "htk"
    family: str = Field("htk", description="Whose framing, window, filter shapes and floors")

    # From samples to the log-mel spectrogram.
    sample_rate_hz: int | None = Field(None, ge=1000, le=768_000, description="null: each file's own rate")
    frame_ms: float = Field(25.6, ge=1, le=1000)
    shift_ms: float = Field(10.0, ge=0.5, le=1000)
    fft_size: int | None = Field(None, ge=16, le=65536, description="null: the next power of two")
    preemphasis: float = Field(0.97, ge=0, le=1)
    hamming: bool = Field(True, description="false: no window, whichever the family has")
    remove_frame_mean: bool = False
    power: bool = Field(False, description="Filter the power spectrum, not the magnitude")
    bands: int = Field(20, ge=2, le=1000)
    low_hz: float = Field(0.0, ge=0)
    high_hz: float | None = Field(None, gt=0, description="null: half the sample rate")
    round_filters: bool = Field(True, description="Sphinx: filter edges fall on FFT bins")
    unit_area: bool = Field(True, description="Sphinx: filters have unit area")
    double_bandwidth: bool = Field(False, description="Sphinx: filters are twice as wide")
    warp_type: Literal["inverse_linear", "affine", "piecewise_linear"] = Field("inverse_linear", description="Sphinx")
    warp_params: tuple[float, ...] = Field((), max_length=2, description="Sphinx: of that warping; none: no warping")
    period_100ns: float | None = Field(None, gt=0, description="HTK: the exact sample period, if not the rate's")
    double_fft: bool = Field(False, description="Twice the FFT size")
    dither: float = Field(0.0, description="The size of the noise that each frame gets, the same on every run")
    warp_factor: float = Field(1.0, gt=0, description="HTK, Kaldi: vocal-tract warping of the filters' centres")
    warp_low_hz: float = Field(0.0, ge=0)
    warp_high_hz: float = Field(0.0, ge=0)

    # From the log-mel spectrogram to the features.
    remove_noise: bool = Field(False, description="Sphinx's own noise removal")
    output: Literal["mfcc", "plp", "fbank", "melspec"] = "mfcc"
    cepstra: int = Field(12, ge=1, le=1000, description="c0 not counted")
    dct: Literal["orthonormal", "htk", "unscaled", "legacy", "logspec", "smoothspec"] = Field(
        "htk", description="The last two are Sphinx's switches: a value for each band takes the cepstra's place"
    )
    spectrum_cepstra: int = Field(13, ge=1, le=1000, description="Sphinx's -ncep under those two")
    lifter: int = Field(22, ge=0)
    cepstral_scale: float = 1.0
    lpc_order: int = Field(12, ge=2, le=1000, description="PLP")
    compression: float = Field(0.33, gt=0, le=1, description="PLP: the power that turns intensity into loudness")
    c0: Literal["first", "last", "none"] = "none"
    energy: Literal["none", "raw", "windowed"] = "none"
    energy_first: bool = Field(False, description="The log energy is the first column, not the last")
    normalise_energy: bool = True
    energy_scale: float = 0.1
    silence_floor_db: float = 50.0
    zero_mean: bool = False
    delta_windows: tuple[int, ...] = Field((), max_length=3, description="[2, 2]: deltas and accelerations")
    simple_differences: bool = Field(False, description="Deltas from the window's two ends alone")
