"""Features as numpy's own files."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from melmend import Profile, Writer

_HEADER_BYTES = 128
_FLOAT_MATRIX = re.compile(rb"\x93NUMPY.{4}{'descr': '<f4', 'fortran_order': \w+, 'shape': \(\d+, (\d+)\)", re.DOTALL)
_MAX_COLUMNS = 4008  # 1,000 bands, c0 and the energy, with three orders of deltas


class NpyWriter(Writer):
    """numpy arrays of (frames, coefficients)."""

    name = "npy"
    suffix = ".npy"

    def write(self, file: BinaryIO, features: np.ndarray, profile: Profile) -> None:
        np.save(file, features, allow_pickle=False)

    def could_have_written(self, path: Path) -> bool:
        with path.open("rb") as file:
            header = _FLOAT_MATRIX.match(file.read(_HEADER_BYTES))
        if header is None:
            return False
        columns = int(header[1])
        return 1 < columns <= _MAX_COLUMNS  # any other matrix is more likely to hold samples
