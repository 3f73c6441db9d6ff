"""The configuration files of Kaldi's compute-mfcc-feats and compute-fbank-feats, such as `conf/mfcc.conf`."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from melmend import ConfigError, ConfigReader, did_you_mean, read_lines

_OPTION = re.compile(r"--([A-Za-z][\w-]*)(?:=(.*))?")
_TABLE = re.compile(r"(?:\w+,)*ark(?:,\w+)*:(?!-$)(.*[^|])")  # neither standard input nor a command
_WINDOWS = ("povey", "hamming", "hanning", "sine", "blackman", "rectangular")
_SHOWN_CHARACTERS = 80
log = logging.getLogger("melmend")


def _flag(value: str) -> bool:
    """An option with no value is true."""
    if value.lower() not in ("true", "t", "1", "", "false", "f", "0"):
        raise ValueError("true or false")
    return value.lower() in ("true", "t", "1", "")


def _number(value: str) -> float:
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("a number")
    return number


def _whole_number(value: str) -> int:
    number = _number(value)
    if not number.is_integer():
        raise ValueError("a whole number")
    return int(number)


def _table_file(value: str) -> str | None:
    """From Kaldi's `ark:FILE`. As in Kaldi, the file's name counts from the working directory."""
    if not value:
        return None
    match = _TABLE.fullmatch(value)
    if not match:
        raise ValueError("`ark:` and the name of a text file")
    return str(Path(match[1].strip()).absolute())


def _one_of(*choices: str) -> Callable[[str], str]:
    def checked(value: str) -> str:
        if value not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return value

    return checked


# The options that are profile keys under another name.
_PROFILE_KEYS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "sample-frequency": ("sample_rate_hz", _whole_number),
    "frame-length": ("frame_ms", _number),
    "frame-shift": ("shift_ms", _number),
    "dither": ("dither", _number),
    "preemphasis-coefficient": ("preemphasis", _number),
    "remove-dc-offset": ("remove_frame_mean", _flag),
    "window-type": ("window", _one_of(*_WINDOWS)),
    "blackman-coeff": ("blackman_coefficient", _number),
    "round-to-power-of-two": ("round_to_power_of_two", _flag),
    "snip-edges": ("snip_edges", _flag),
    "num-mel-bins": ("bands", _whole_number),
    "low-freq": ("low_hz", _number),
    "high-freq": ("high_hz", _number),
    "vtln-warp": ("warp_factor", _number),
    "vtln-low": ("warp_low_hz", _number),
    "vtln-high": ("warp_high_hz", _number),
    "energy-floor": ("energy_floor", _number),
    "subtract-mean": ("zero_mean", _flag),
    "min-duration": ("min_duration_s", _number),
    "num-ceps": ("cepstra", lambda value: _whole_number(value) - 1),
    "cepstral-lifter": ("lifter", _number),
    "use-power": ("power", _flag),
}
_TABLE_KEYS = {"vtln-map": "warp_table", "utt2spk": "speaker_table"}
_OTHER_OPTIONS = ("use-energy", "raw-energy", "htk-compat", "use-log-fbank", "channel", "output-format")
_ONLY_OF = {"mfcc": ("num-ceps", "cepstral-lifter"), "fbank": ("use-power", "use-log-fbank")}
# These change no number. Audio at another rate is resampled whatever the first two say.
_WITHOUT_EFFECT = ("allow-downsample", "allow-upsample", "debug-mel", "max-feature-vectors", "print-args", "verbose")
_IGNORED_BECAUSE = {
    "write-utt2dur": "Kaldi's utils/data/get_utt2dur.sh makes that file",
    "config": "Kaldi too reads it only on the command line",
}
_KNOWN = {*_PROFILE_KEYS, *_OTHER_OPTIONS, *_WITHOUT_EFFECT, *_IGNORED_BECAUSE, *_TABLE_KEYS}


class _Option(NamedTuple):
    value: str
    place: str  # the file and the line


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()


class _Options:
    """The options of some files. As in Kaldi, the last of a name wins."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.by_name: dict[str, _Option] = {}
        for path in paths:
            for place, line in read_lines(path):
                self._add(_without_comment(line), place)

    def _add(self, line: str, place: str) -> None:
        if not line:
            return
        match = _OPTION.fullmatch(line)
        if not match:
            raise ConfigError(f"{place}: expected one --option=value on each line, not `{line[:_SHOWN_CHARACTERS]}`")
        name = match[1].lower().replace("_", "-")
        value = (match[2] or "").strip()
        if name not in _KNOWN:
            raise ConfigError(
                f"{place}: unknown key '--{name}' for Kaldi's MFCC or fbank; {did_you_mean(name, _KNOWN)}"
            )
        if name in _IGNORED_BECAUSE and value:
            log.warning("%s: --%s is ignored: %s", place, name, _IGNORED_BECAUSE[name])
        self.by_name[name] = _Option(value, place)

    def get(self, name: str, convert: Callable[[str], Any], default: Any = None) -> Any:
        if name not in self.by_name:
            return default
        value, place = self.by_name[name]
        try:
            return convert(value)
        except ValueError as expected:
            raise ConfigError(f"{place}: --{name} must be {expected}, not '{value[:_SHOWN_CHARACTERS]}'") from None


def _feature_kind(options: _Options, paths: Sequence[Path]) -> str:
    """`mfcc` or `fbank`: by an option that only one of the programs has, or else by the file's name."""
    origin = " and ".join(map(str, paths))
    by_options = [kind for kind, names in _ONLY_OF.items() if options.by_name.keys() & names]
    if len(by_options) > 1:
        examples = [next(f"--{name}" for name in names if name in options.by_name) for names in _ONLY_OF.values()]
        raise ConfigError(f"{origin}: {examples[0]} is an option of MFCC, but {examples[1]} is one of fbank")
    file_names = " ".join(path.name.lower() for path in paths)
    by_name = [kind for kind in _ONLY_OF if kind in file_names]
    if not by_name and ("plp" in file_names or "pitch" in file_names):
        raise ConfigError(f"{origin}: of Kaldi's features, melmend computes MFCC and fbank, not PLP or pitch")
    kinds = by_options or by_name
    if len(kinds) == 1:
        return kinds[0]
    if not options.by_name:
        raise ConfigError(f"{origin}: it holds no settings; expected `key: value` lines, such as `extends: auto`")
    raise ConfigError(f"{origin}: is it for Kaldi's MFCC or its fbank? Put either `mfcc` or `fbank` into its name")


def _column_keys(options: _Options, kind: str) -> dict[str, Any]:
    """What a frame holds, and in which order."""
    uses_energy = options.get("use-energy", _flag, kind == "mfcc")
    is_htk_order = options.get("htk-compat", _flag, False)
    energy = "raw" if options.get("raw-energy", _flag, True) else "windowed"
    keys = {"energy": energy if uses_energy else "none", "energy_first": not is_htk_order}
    if kind == "fbank":
        keys["output"] = "fbank" if options.get("use-log-fbank", _flag, True) else "melspec"
    elif not uses_energy:  # c0 takes the energy's place
        keys["c0"] = "last" if is_htk_order else "first"
        keys["dct"] = "htk" if is_htk_order else "orthonormal"
    return keys


class KaldiConfig(ConfigReader):
    """Kaldi's mfcc.conf or fbank.conf."""

    name = "kaldi-conf"

    def accepts(self, text: str) -> bool:
        """Also one with only comments, which is how recipes ask for the defaults."""
        lines = [line for line in map(_without_comment, text.splitlines()) if line]
        return not lines or _OPTION.match(lines[0]) is not None

    def read(self, path: Path) -> dict[str, Any]:
        return self.read_together([path])

    def read_together(self, paths: Sequence[Path]) -> dict[str, Any]:
        options = _Options(paths)
        kind = _feature_kind(options, paths)
        profile = {"name": f"kaldi-{kind}", **_column_keys(options, kind)}
        for name, (key, convert) in _PROFILE_KEYS.items():
            if name in options.by_name:
                profile[key] = options.get(name, convert)
        channel_index = max(options.get("channel", _whole_number, 0), 0)  # Kaldi never mixes: -1 takes the first too
        tables = {key: options.get(name, _table_file) for name, key in _TABLE_KEYS.items()}
        return {
            "profile": profile,
            "input": {"channel": channel_index + 1, **tables},
            "output": options.get("output-format", _one_of("kaldi", "htk"), "kaldi"),
        }
