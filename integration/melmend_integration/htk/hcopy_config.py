"""HCopy's configuration files. A key that would change the numbers and is not supported is an error."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from melmend import ConfigReader
from melmend_integration.htk.settings import INCLUDE, LINE, Settings

UNITS_PER_S = 1e7  # HTK counts time in units of 100 ns
UNITS_PER_MS = 1e4
log = logging.getLogger("melmend")


def _flag(value: str) -> bool:
    return {"T": True, "TRUE": True, "F": False, "FALSE": False}[value]


def _whole(value: str) -> int:
    if not float(value).is_integer():
        raise ValueError(value)
    return int(float(value))


def _milliseconds(value: str) -> float:
    return float(value) / UNITS_PER_MS


def _low_cutoff_hz(value: str) -> float:
    """A negative one means none."""
    return max(float(value), 0)


def _high_cutoff_hz(value: str) -> float | None:
    """A negative one means none."""
    return float(value) if float(value) >= 0 else None


_TO_PROFILE: dict[str, tuple[str, Callable[[str], Any]]] = {
    "TARGETRATE": ("shift_ms", _milliseconds),
    "WINDOWSIZE": ("frame_ms", _milliseconds),
    "ZMEANSOURCE": ("remove_frame_mean", _flag),
    "PREEMCOEF": ("preemphasis", float),
    "USEHAMMING": ("hamming", _flag),
    "USEPOWER": ("power", _flag),
    "NUMCHANS": ("bands", _whole),
    "LOFREQ": ("low_hz", _low_cutoff_hz),
    "HIFREQ": ("high_hz", _high_cutoff_hz),
    "NUMCEPS": ("cepstra", _whole),
    "CEPLIFTER": ("lifter", _whole),
    "ENORMALISE": ("normalise_energy", _flag),
    "ESCALE": ("energy_scale", float),
    "SILFLOOR": ("silence_floor_db", float),
    "CEPSCALE": ("cepstral_scale", float),
    "LPCORDER": ("lpc_order", _whole),
    "COMPRESSFACT": ("compression", float),
    "WARPFREQ": ("warp_factor", float),
    "WARPLCUTOFF": ("warp_low_hz", float),
    "WARPUCUTOFF": ("warp_high_hz", float),
    "ADDDITHER": ("dither", float),
    "DOUBLEFFT": ("double_fft", _flag),
    "SIMPLEDIFFS": ("simple_differences", _flag),
}
# Supported only at the values that leave the numbers alone.
_FIXED = {
    "SOURCEKIND": ("WAVEFORM", "ANON"),
    "TARGETFORMAT": ("HTK",),
    **dict.fromkeys(("V1COMPAT", "USESILDET", "HIGHDIFF"), ("F", "FALSE")),
    **dict.fromkeys(
        ("CMEANDIR", "CMEANMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEFN", "MATTRANFN", "SIDEXFORMMASK", "VQTABLE"),
        ("",),
    ),
}
_DELTA_WINDOWS = {"D": "DELTAWINDOW", "A": "ACCWINDOW", "T": "THIRDWINDOW"}
_HEADED_FORMATS = ("WAV", "WAVE", "NIST", "AIFF", "SUNAU8", "HTK", "TIMIT")
_USED = {
    *_TO_PROFILE, *_FIXED, *_DELTA_WINDOWS.values(), "TARGETKIND", "SOURCERATE", "SOURCEFORMAT", "RAWENERGY",
    "SAVECOMPRESSED", "SAVEWITHCRC", "BYTEORDER", "STEREOMODE", "HEADERSIZE", "NATURALWRITEORDER",
}  # fmt: skip
_HARMLESS = {
    "TRACE", "MEASURESIL", "OUTSILWARN", "SOURCELABEL", "TARGETLABEL", "NONUMESCAPES", "ABORTONERR", "PRINTCONFIG",
    "EXTENDFILENAMES", "NATURALREADORDER", "FORCECXTEXP", "ALLOWXWRDEXP", "ALLOWCXTEXP", "FORCELEFTBI", "FORCERIGHTBI",
    "RAWMITFORMAT", "KEEPDISTINCT", "SAVEBINARY", "BINARYACCFORMAT", "NSAMPLES", "SPEECHTHRESH", "SILENERGY",
    "AUDIOSIG",
}  # fmt: skip


def _kind(value: str) -> tuple[str, set[str]]:
    """The profile's `output` and the qualifiers of a TARGETKIND.

    _N is allowed, but only a recognizer acts on it: HCopy's files keep the energy.
    """
    base, *letters = value.split("_")
    qualifiers = set(letters)
    if base not in ("MFCC", "PLP", "FBANK", "MELSPEC") or not qualifiers <= set("E0NDATZCK"):
        raise ValueError(value)
    for qualifier, needed in {"A": "D", "T": "A", "N": "D"}.items():
        if qualifier in qualifiers and needed not in qualifiers:
            raise ValueError(value)
    return base.lower(), qualifiers


def _is_headerless(source_format: str) -> bool:
    if source_format not in ("NOHEAD", "ALIEN", *_HEADED_FORMATS):
        raise ValueError(source_format)
    return source_format not in _HEADED_FORMATS


def _energy(settings: Settings, qualifiers: set[str]) -> str:
    if "E" not in qualifiers:
        return "none"
    return "raw" if settings.get("RAWENERGY", _flag, "T") else "windowed"


def _profile(settings: Settings, output: str, qualifiers: set[str]) -> dict[str, Any]:
    settings.get("TARGETRATE", float)  # HCopy has no default for it
    profile = {name: settings.get(key, convert) for key, (name, convert) in _TO_PROFILE.items() if key in settings}
    if output != "plp":  # HCopy does not look at these then
        profile.pop("lpc_order", None)
        profile.pop("compression", None)
    if output in ("fbank", "melspec") and "0" in qualifiers:
        log.warning("HCopy computes no c0 for %s, so the column of _0 holds zeros", output.upper())
    period = settings.get("SOURCERATE", float, "0")
    if period > 0:
        profile["sample_rate_hz"] = round(UNITS_PER_S / period)
        profile["period_100ns"] = period
    delta_keys = [key for qualifier, key in _DELTA_WINDOWS.items() if qualifier in qualifiers]
    return profile | {
        "name": "htk",
        "output": output,
        "c0": "last" if "0" in qualifiers else "none",
        "energy": _energy(settings, qualifiers),
        "zero_mean": "Z" in qualifiers,
        "delta_windows": [settings.get(key, _whole, "2") for key in delta_keys],
    }


def _input(settings: Settings, rate_hz: int | None) -> dict[str, Any]:
    stereo_mode = settings.get("STEREOMODE", str, "")
    channel = {"LEFT": 1, "RIGHT": 2}.get(stereo_mode, "mix")
    options: dict[str, Any] = {"channel": channel, "mixing": "htk", "relabel_rate_hz": rate_hz}
    if not settings.get("SOURCEFORMAT", _is_headerless, "HTK"):
        return options

    settings.get("SOURCERATE", float)  # nothing else tells the rate
    is_little_endian = settings.get("BYTEORDER", str, "VAX") == "VAX"
    has_unknown_header = settings.get("SOURCEFORMAT", str) == "ALIEN"
    return options | {
        "raw_rate_hz": rate_hz,
        "raw_encoding": "s16le" if is_little_endian else "s16be",
        "raw_header_bytes": settings.get("HEADERSIZE", _whole) if has_unknown_header else 0,
    }


class HcopyConfig(ConfigReader):
    """An HCopy configuration."""

    name = "hcopy"

    def accepts(self, text: str) -> bool:
        return any(LINE.fullmatch(line.strip()) or INCLUDE.match(line) for line in text.splitlines())

    def read(self, path: Path) -> dict[str, Any]:
        return self.read_together([path])

    def read_together(self, paths: Sequence[Path]) -> dict[str, Any]:
        settings = Settings(paths)
        settings.warn_of_ignored(_USED, _HARMLESS)
        for key, allowed in _FIXED.items():
            settings.get(key, allowed.index, allowed[0])  # `index` fails on any other value
        output, qualifiers = settings.get("TARGETKIND", _kind)
        profile = _profile(settings, output, qualifiers)
        writer = {
            "name": "htk",
            "compress": settings.get("SAVECOMPRESSED", _flag, "F") or "C" in qualifiers,
            "checksum": settings.get("SAVEWITHCRC", _flag, "T") or "K" in qualifiers,
            "little_endian": settings.get("NATURALWRITEORDER", _flag, "F"),
        }
        return {"profile": profile, "input": _input(settings, profile.get("sample_rate_hz")), "output": writer}
