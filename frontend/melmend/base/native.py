"""Calling the hot loops, which are plain C in shared libraries that setup.py builds."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from melmend.base.errors import MelmendError

LEVELS = ("baseline", "avx2", "avx512")
_SCALARS: dict[str, Any] = {"int": ctypes.c_int64, "real": ctypes.c_double}


def _open(source: Path, level: str) -> ctypes.CDLL:
    path = source.with_name(f"{source.stem}-{level}.{'dll' if os.name == 'nt' else 'so'}")
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise MelmendError(f"{path}: cannot be loaded ({error}); install melmend again to build it") from None


@cache
def _level() -> str:
    """The widest vectors that this processor has, or narrower ones if MELMEND_VECTORS asks."""
    found = ctypes.c_int64()
    _open(Path(__file__).with_name("processor.c"), LEVELS[0]).vector_level(ctypes.byref(found))
    wanted = os.environ.get("MELMEND_VECTORS", "")
    return LEVELS[min(found.value, LEVELS.index(wanted) if wanted in LEVELS else len(LEVELS))]


def _pointer_to(dtype: np.dtype) -> Callable[[np.ndarray | None], int | None]:
    address_of, as_bytes = ctypes.addressof, getattr(ctypes.c_char, "from_buffer")  # noqa: B009, for mypy

    def address(array: np.ndarray | None) -> int | None:
        if array is None:
            return None
        if array.dtype is not dtype and array.dtype != dtype:
            raise TypeError(f"a kernel needs {dtype}, not {array.dtype}")
        try:
            return address_of(as_bytes(array))  # a third of the time that `array.ctypes` takes
        except (TypeError, ValueError):  # read-only, empty or scattered
            if not array.flags.c_contiguous:
                raise TypeError(f"a kernel needs a contiguous array, not strides of {array.strides}") from None
            return array.ctypes.data

    return address


def kernel(source: Path, name: str, parameters: str) -> Callable[..., None]:
    """The C function `name` of `source`, loaded on first use. It runs without the interpreter's lock.

    `parameters` has a word for each: `int` (int64_t), `real` (double), or an array's type, as in `f4` or `i8`.
    """
    kinds = parameters.split()
    pointers = [(place, _pointer_to(np.dtype(kind))) for place, kind in enumerate(kinds) if kind not in _SCALARS]

    @cache
    def function() -> Any:
        loaded = _open(source, _level())[name]
        loaded.argtypes, loaded.restype = [_SCALARS.get(kind, ctypes.c_void_p) for kind in kinds], None
        return loaded

    def call(*arguments: Any) -> None:
        converted = list(arguments)  # `arguments` keeps the arrays alive meanwhile
        for place, address in pointers:
            converted[place] = address(arguments[place])
        function()(*converted)

    return call
