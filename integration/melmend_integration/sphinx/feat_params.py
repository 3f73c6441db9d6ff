"""A Sphinx model's settings, from `feat.params` or `feat_params.json`, as profile keys."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from melmend import ConfigError, ConfigReader, did_you_mean, read_lines, read_text


def _flag(value: str) -> bool:
    if value[:1].lower() not in "yt1nf0":
        raise ValueError(value)
    return value[:1].lower() in "yt1"


def _warp_parameters(value: str) -> tuple[float, ...]:
    if value.lower() in ("no", "false", "0"):
        return ()
    return tuple(map(float, value.split()))[:2]


# What PocketSphinx 5 assumes where the file is silent.
DEFAULTS = {
    "samprate": "16000", "frate": "100", "wlen": "0.025625", "nfft": "0", "alpha": "0.97", "nfilt": "40",
    "lowerf": "133.33334", "upperf": "6855.4976", "ncep": "13", "lifter": "0", "transform": "legacy",
    "round_filters": "yes", "unit_area": "yes", "remove_dc": "no", "remove_noise": "no", "doublebw": "no",
    "logspec": "no", "smoothspec": "no", "warp_type": "inverse_linear", "warp_params": "",
}  # fmt: skip
_WORD_OR_QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'|\S+")
_TRANSFORMS = {"legacy": "legacy", "dct": "orthonormal", "htk": "htk"}
_WARPINGS = {"inverse": "inverse_linear", "linear": "affine", "piecewise": "piecewise_linear"}
_WARPINGS |= {name: name for name in _WARPINGS.values()}
_TO_PROFILE: dict[str, tuple[str, Callable[[str], Any]]] = {
    "samprate": ("sample_rate_hz", lambda value: round(float(value))),
    "frate": ("shift_ms", lambda value: 1000 / float(value)),
    "wlen": ("frame_ms", lambda value: round(1000 * float(value), 6)),
    "nfft": ("fft_size", lambda value: int(value) or None),
    "alpha": ("preemphasis", float),
    "nfilt": ("bands", int),
    "lowerf": ("low_hz", float),
    "upperf": ("high_hz", float),
    "ncep": ("cepstra", lambda value: int(value) - 1),
    "lifter": ("lifter", int),
    "transform": ("dct", _TRANSFORMS.__getitem__),
    "round_filters": ("round_filters", _flag),
    "unit_area": ("unit_area", _flag),
    "remove_dc": ("remove_frame_mean", _flag),
    "remove_noise": ("remove_noise", _flag),
    "doublebw": ("double_bandwidth", _flag),
    "warp_type": ("warp_type", _WARPINGS.__getitem__),
    "warp_params": ("warp_params", _warp_parameters),
    "logspec": ("logspec", _flag),
    "smoothspec": ("smoothspec", _flag),
}
# The decoder applies these after the cepstra. Dither is left out so that one input gives one output.
_NOT_FRONT_END = {
    "feat", "svspec", "agc", "agcthresh", "cmn", "cmninit", "varnorm", "model", "ceplen", "lda", "ldadim", "dither",
    "seed", "input_endian", "verbose",
    # Older versions dropped silent frames. PocketSphinx 5 passes over these keys.
    "remove_silence", "vad_threshold", "vad_prespeech", "vad_postspeech", "vad_startspeech",
}  # fmt: skip


def file_in(folder: Path) -> Path:
    """Where an acoustic model keeps its settings. The file may not exist."""
    usual = folder / "feat.params"
    as_json = folder / "feat_params.json"
    return as_json if as_json.is_file() and not usual.is_file() else usual


def _read_json(path: Path) -> dict[str, str]:
    try:
        values = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: not valid JSON ({error})") from None
    if not isinstance(values, dict) or any(isinstance(value, list | dict) for value in values.values()):
        raise ConfigError(f'{path}: expected names with single values, as in {{"nfilt": 20}}')
    settings = {}
    for key, value in values.items():
        if isinstance(value, bool):
            value = "yes" if value else "no"
        if value is not None:
            settings[key.lstrip("-").lower()] = str(value)
    return settings


def read_settings(path: Path) -> dict[str, str]:
    """By PocketSphinx's names, without their dashes."""
    if path.suffix == ".json":
        return _read_json(path)
    lines = [line for _, line in read_lines(path) if not line.startswith("#")]
    words = [word.strip("\"'") for line in lines for word in _WORD_OR_QUOTED.findall(line)]
    keys = words[::2]
    values = words[1::2]
    if len(keys) != len(values) or not all(key.startswith("-") for key in keys):
        raise ConfigError(f"{path}: expected pairs of `-name value`")
    return {key[1:].lower(): value for key, value in zip(keys, values, strict=True)}


def profile_keys(settings: dict[str, str], origin: Path, *, strict: bool = True) -> dict[str, Any]:
    """An acoustic model's own file is not read strictly: PocketSphinx takes any key there."""
    keys = {}
    for name, value in (DEFAULTS | settings).items():
        if name in _TO_PROFILE:
            key, convert = _TO_PROFILE[name]
            try:
                keys[key] = convert(value)
            except (ValueError, KeyError, ArithmeticError):
                raise ConfigError(f"{origin}: -{name} cannot be '{value}'") from None
        elif strict and name not in _NOT_FRONT_END:
            raise ConfigError(f"{origin}: unknown key '-{name}'; {did_you_mean(name, _TO_PROFILE)}")
    spectra = [name for name in ("logspec", "smoothspec") if keys.pop(name)]
    if spectra:  # the features are then a value for each band, in place of cepstra
        keys |= {"dct": spectra[0], "spectrum_cepstra": keys["cepstra"] + 1, "cepstra": keys["bands"] - 1}
    return keys


class FeatParams(ConfigReader):
    """A Sphinx model's feat.params."""

    name = "feat-params"

    def accepts(self, text: str) -> bool:
        lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
        return bool(lines) and all(line[0] == "-" and line[1:2].isalpha() for line in lines)

    def read(self, path: Path) -> dict[str, Any]:
        return {"profile": {"name": "sphinx", **profile_keys(read_settings(path), path)}}
