"""Sphinx's feature files."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from melmend import Profile, Writer

_COUNT_BYTES = 4
_FLOAT_BYTES = 4


class SphinxWriter(Writer):
    """Sphinx .mfc files: a count of the floats, then the floats, little-endian."""

    name = "sphinx"
    suffix = ".mfc"

    def write(self, file: BinaryIO, features: np.ndarray, profile: Profile) -> None:
        file.write(features.size.to_bytes(_COUNT_BYTES, "little"))
        file.write(np.ascontiguousarray(features, "<f4").ravel().data)

    def could_have_written(self, path: Path) -> bool:
        """Its count must fit its size, in either byte order."""
        with path.open("rb") as file:
            header = file.read(_COUNT_BYTES)
        counts = (int.from_bytes(header, "little"), int.from_bytes(header, "big"))
        return any(path.stat().st_size == _COUNT_BYTES + _FLOAT_BYTES * count for count in counts)
