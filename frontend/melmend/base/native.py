"""Calling the hot loops, which are plain C in shared libraries, one for each level of vector instructions."""

import ctypes
import os
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from melmend.base.declaration import SCALARS, Parameter, read_declaration
from melmend.base.errors import MelmendError
from melmend.base.wrapper import address_of, checked_call

LEVELS = ("baseline", "avx2", "avx512")
_POSITIONAL_SCALARS = {"int": ctypes.c_int64, "real": ctypes.c_double}


@cache
def _open_library(source: Path, widest_level: int) -> ctypes.CDLL:
    """A level that was not built, or does not load, gives way to the next narrower one."""
    suffix = "dll" if os.name == "nt" else "so"
    for level in reversed(LEVELS[: widest_level + 1]):
        path = source.with_name(f"{source.stem}-{level}.{suffix}")
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            failure = f"{path}: cannot be loaded ({error}); install its package again to build it"
    raise MelmendError(failure)


@cache
def _level() -> int:
    """The place in LEVELS of the widest vectors that this processor has, or of narrower ones in MELMEND_VECTORS."""
    supported = ctypes.c_int64()
    library = _open_library(Path(__file__).with_name("processor.c"), widest_level=0)
    library.vector_level(ctypes.byref(supported))
    wanted = os.environ.get("MELMEND_VECTORS", "")
    if wanted in LEVELS:
        return min(supported.value, LEVELS.index(wanted))
    return supported.value


def _c_function(source: Path, name: str, types: list[Any]) -> Callable[..., None]:
    function = _open_library(source, _level())[name]
    function.argtypes = types
    function.restype = None
    return function


@cache
def _declared_function(source: Path, name: str) -> tuple[tuple[Parameter, ...], Callable[..., None]]:
    parameters = read_declaration(source, name)
    types = [ctypes.c_void_p if parameter.role else SCALARS[parameter.type] for parameter in parameters]
    return parameters, _c_function(source, name, types)


def _positional_argument(kind: str, argument: Any) -> Any:
    if kind in _POSITIONAL_SCALARS or argument is None:
        return argument
    if argument.dtype != kind:
        raise TypeError(f"a kernel needs {np.dtype(kind)}, not {argument.dtype}")
    return address_of(argument)


def _positional_function(source: Path, name: str, kinds: list[str]) -> Callable[..., None]:
    types = [_POSITIONAL_SCALARS.get(kind, ctypes.c_void_p) for kind in kinds]
    function = _c_function(source, name, types)

    def call(*arguments: Any) -> None:
        converted = [_positional_argument(kind, argument) for kind, argument in zip(kinds, arguments, strict=True)]
        function(*converted)

    return call


class Kernel:
    """A C function, loaded when it is first called. `kernel` explains how to call it."""

    def __init__(self, source: Path, name: str, parameters: str | None) -> None:
        self._source = source
        self._name = name
        self._parameters = parameters

    @cached_property
    def _loaded(self) -> Callable[..., Any]:
        if self._parameters is None:
            return self.given()
        return _positional_function(self._source, self._name, self._parameters.split())

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._loaded(*arguments, **named)

    def given(self, **fixed: Any) -> Callable[..., Any]:
        """Fixes some arguments, and returns a function of the others, which is quicker to call many times."""
        parameters, function = _declared_function(self._source, self._name)
        return checked_call(self._name, parameters, function, fixed)


def kernel(source: Path, name: str, parameters: str | None = None) -> Kernel:
    """Returns a callable for the C function `name` in the file `source`. It runs without the interpreter's lock.

    The source declares it with `simd.h`'s macros, as in
    `KERNEL halve(IN(float, x, rows, bands), int64_t rows, int64_t bands, OUT(float, y, rows, bands))`.
    Call that as `y = halve(x=x)`: sizes come from the shapes, and every array is checked against the declaration.

    With `parameters`, arguments go by position and shapes are not checked. That string has a word for each argument:
    `int` (int64_t), `real` (double), or an array's type, as in `f4` or `i8`.
    """
    return Kernel(source, name, parameters)
