"""Model files: arrays in an `.npz`, with the profile that they were fitted for and their data's credit."""

import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from melmend.base.atomic import atomic_write
from melmend.base.errors import ConfigError, one_line
from melmend.features.profile import Profile

FORMAT_VERSION = 1
MAX_ARRAY_BYTES = 1 << 30
MAX_VALUE = 1e12
_HEADER = "melmend_header"


def _has_shape(array: np.ndarray, shape: tuple[int | None, ...]) -> bool:
    if array.ndim != len(shape) or array.size == 0:
        return False
    return all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))


@dataclass(frozen=True, eq=False)
class Model:
    """What a method learned: named arrays, the spectrogram that they hold for, and the training data's credit.

    `model["name"]` gives an array. A model is hashable by identity, so `functools.lru_cache` can keep what a method
    derives from it.
    """

    kind: str
    arrays: Mapping[str, np.ndarray]
    profile_name: str
    spectrogram: Mapping[str, Any]
    credit: str = ""
    path: Path | None = None  # where it was read from

    @classmethod
    def fitted(cls, kind: str, arrays: Mapping[str, np.ndarray], profile: Profile, credit: str = "") -> "Model":
        """Returns a model of that kind from arrays that were fitted on the profile's log-mel."""
        return cls(kind, arrays, profile.name, profile.spectrogram_identity(), credit)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            raise self.fault(f"it has no array '{name}'")
        return self.arrays[name]

    def fault(self, cause: str) -> ConfigError:
        """Returns the error to raise for a model that cannot be used. It names the file and the cause."""
        return ConfigError(f"{self.path or 'the model'}: not a usable '{self.kind}' model: {cause}")

    def expect(self, name: str, *shape: int | None, kinds: str = "f", above: float = -MAX_VALUE) -> tuple[int, ...]:
        """Returns the shape of the array `name`, or raises ConfigError if the array is not as described.

        In `shape`, None stands for any size from 1. `kinds` are numpy's letters for the types that it may have.
        All of its values must be greater than `above`.
        """
        array = self[name]
        if array.dtype.kind not in kinds:
            raise self.fault(f"'{name}' holds {array.dtype}")
        if not _has_shape(array, shape):
            wanted = str(shape).replace("None", "any")
            raise self.fault(f"'{name}' has the shape {array.shape}, not {wanted}")
        if not above < float(array.min()) <= float(array.max()) < MAX_VALUE:
            raise self.fault(f"'{name}' runs from {array.min():g} to {array.max():g}, which it cannot")
        return array.shape

    def mismatch(self, profile: Profile) -> str | None:
        """Returns why this model does not fit the profile, or None if it does."""
        identity = profile.spectrogram_identity()
        for key in {**identity, **self.spectrogram}:
            fitted_value = self.spectrogram.get(key)
            value = identity.get(key)
            if fitted_value != value:
                return (
                    f"was fitted for profile {self.profile_name} ({key} {fitted_value}), "
                    f"not for {profile.name} ({key} {value})"
                )
        return None

    def save(self, path: Path) -> None:
        """Writes the model as an `.npz` file, which appears whole or not at all."""
        header = {
            "format_version": FORMAT_VERSION,
            "kind": self.kind,
            "profile": self.profile_name,
            "spectrogram": self.spectrogram,
            "credit": self.credit,
        }
        members = {_HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8), **self.arrays}
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in members.items():
                entry = zipfile.ZipInfo(f"{name}.npy")  # undated: same model, same bytes
                entry.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(entry, "w") as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _declared_bytes(member: IO[bytes]) -> int:
    """The size of an `.npy` file's array by its header, which is read before any memory is spent on it."""
    if np.lib.format.read_magic(member) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(member)
    member.seek(0)
    return abs(math.prod(shape)) * dtype.itemsize


def _read_arrays(path: Path, header_only: bool) -> dict[str, np.ndarray]:
    arrays = {}
    total_bytes = 0
    with zipfile.ZipFile(path) as archive:
        names = [f"{_HEADER}.npy"] if header_only else archive.namelist()
        for name in names:
            with archive.open(name) as member:
                total_bytes += _declared_bytes(member)
                if total_bytes > MAX_ARRAY_BYTES:
                    raise ValueError(f"its arrays exceed the limit of {MAX_ARRAY_BYTES >> 20} MB")
                array = np.lib.format.read_array(member, allow_pickle=False)
            if array.dtype.kind in "fc" and not np.isfinite(array).all():
                raise ValueError(f"{name} holds NaN or infinity")
            array.flags.writeable = False
            arrays[name.removesuffix(".npy")] = array
    return arrays


@lru_cache(maxsize=32)
def _load(path: Path, header_only: bool, _stamp: tuple[int, int]) -> Model:
    """The stamp makes the cache read a file anew once it has changed."""
    try:
        arrays = _read_arrays(path, header_only)
        header = json.loads(arrays.pop(_HEADER).tobytes())
        if header["format_version"] > FORMAT_VERSION:
            raise ConfigError(f"{path}: model format {header['format_version']} needs a newer melmend")
        return Model(header["kind"], arrays, header["profile"], dict(header["spectrogram"]), header["credit"], path)
    except ConfigError:
        raise
    except Exception as error:  # zipfile, its decompressors and numpy's parser each have their own
        raise ConfigError(f"{path}: not a usable melmend model ({one_line(error)})") from None


def load_model(path: Path, *, header_only: bool = False) -> Model:
    """Each process reads a file once. With `header_only`, the model has no arrays."""
    try:
        status = path.stat()
    except OSError as error:
        raise ConfigError(one_line(error)) from None
    return _load(path, header_only, (status.st_mtime_ns, status.st_size))
