"""Each family's filterbank and cosine transform, as matrices."""

from functools import lru_cache

import numpy as np

from melmend.features.settings import ProfileSettings


def hz_to_mel(frequency_hz: np.ndarray | float) -> np.ndarray:
    return 2595 * np.log10(1 + np.asarray(frequency_hz, np.float64) / 700)


def mel_to_hz(mel: np.ndarray) -> np.ndarray:
    return 700 * (10 ** (np.asarray(mel, np.float64) / 2595) - 1)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


@lru_cache(maxsize=64)
def band_edges_hz(profile: ProfileSettings) -> np.ndarray:
    """bands + 2 points, equally spaced in mel."""
    return _frozen(mel_to_hz(np.linspace(hz_to_mel(profile.low_hz), hz_to_mel(profile.top_hz), profile.bands + 2)))


def _triangles(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    left, centre, right, x = edges[:-2], edges[1:-1], edges[2:], points[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):  # rounding can put two edges on one bin
        return np.nan_to_num(np.fmin((x - left) / (centre - left), (right - x) / (right - centre)).clip(0, 1))


def _sphinx(profile: ProfileSettings, bins: np.ndarray) -> np.ndarray:
    # In float32 as Sphinx has them: its noise removal has thresholds that a rounding error can tip.
    bin_hz = np.float32(profile.rate_hz / profile.fft_points)
    edges = band_edges_hz(profile).astype(np.float32)
    if profile.round_filters:
        edges = np.floor(edges / bin_hz + np.float32(0.5)) * bin_hz
    weights = _triangles(bins.astype(np.float32) * bin_hz, edges)
    weights[-1] = 0
    return weights * (np.float32(2) / np.maximum(edges[2:] - edges[:-2], 1)) if profile.unit_area else weights


def _etsi(profile: ProfileSettings, bins: np.ndarray) -> np.ndarray:
    edges = np.floor(band_edges_hz(profile) * profile.fft_points / profile.rate_hz + 0.5)
    left, centre, right, i = edges[:-2], edges[1:-1], edges[2:], bins[:, None]
    weights = np.where(i <= centre, (i - left + 1) / (centre - left + 1), 1 - (i - centre) / (right - centre + 1))
    return weights * ((left <= i) & (i <= right))


def _htk_rate_hz(profile: ProfileSettings) -> float:
    """HTK's filterbank keeps whole 100 ns units of the sample period."""
    return 1e7 / int(profile.period_100ns or 1e7 / profile.rate_hz + 1e-6)


def htk_edges_mel(profile: ProfileSettings) -> np.ndarray:
    low_hz, high_hz = profile.low_hz, profile.high_hz or _htk_rate_hz(profile) / 2
    edges = np.linspace(hz_to_mel(low_hz), hz_to_mel(high_hz), profile.bands + 2)
    if profile.warp_factor == 1:
        return edges
    # Frequencies between the two knees are scaled; straight lines lead from there to the ends, which stay.
    scale, hz = 1 / profile.warp_factor, mel_to_hz(edges)
    lower, upper = (2 * cutoff_hz / (1 + scale) for cutoff_hz in (profile.warp_low_hz, profile.warp_high_hz))
    with np.errstate(divide="ignore", invalid="ignore"):
        below = low_hz + (hz - low_hz) * (lower * scale - low_hz) / (lower - low_hz)
        above = upper * scale + (hz - upper) * (high_hz - upper * scale) / (high_hz - upper)
    return np.r_[edges[0], hz_to_mel(np.select([hz > upper, hz < lower], [above, below], hz * scale))[1:]]


def _htk(profile: ProfileSettings, bins: np.ndarray) -> np.ndarray:
    bin_hz = _htk_rate_hz(profile) / profile.fft_points
    high_hz = profile.high_hz or _htk_rate_hz(profile) / 2
    used = (bins >= int(profile.low_hz / bin_hz + 1.5)) & (bins < min(int(high_hz / bin_hz + 0.5), bins[-1]))
    return _triangles(hz_to_mel(bins * bin_hz), htk_edges_mel(profile)) * used[:, None]


@lru_cache(maxsize=64)
def filterbank(profile: ProfileSettings) -> np.ndarray:
    build = {"sphinx": _sphinx, "etsi": _etsi, "htk": _htk}[profile.family]
    return _frozen(build(profile, np.arange(profile.fft_points // 2 + 1)).astype(np.float64))


def lifter_weights(profile: ProfileSettings) -> np.ndarray:
    """For c0…cN, with the profile's scale."""
    order = np.arange(profile.cepstra + 1)
    height = profile.lifter // 2 if profile.family == "sphinx" else profile.lifter / 2
    return profile.cepstral_scale * (1 + height * np.sin(np.pi * order / max(profile.lifter, 1)))


@lru_cache(maxsize=64)
def cepstral_matrix(profile: ProfileSettings) -> np.ndarray:
    bands, order = profile.bands, np.arange(profile.cepstra + 1)
    matrix = np.cos(np.pi * np.outer(np.arange(bands) + 0.5, order) / bands)
    if profile.dct in ("htk", "orthonormal"):
        matrix *= np.sqrt(2 / bands)
    if profile.dct == "orthonormal":
        matrix[:, 0] /= np.sqrt(2)
    if profile.dct == "legacy":
        matrix /= bands
        matrix[0] /= 2
    return _frozen(matrix * lifter_weights(profile))
