"""`melmend.compiled`, for plugins whose own hot loops are written in Python. melmend's are in C: see native.py."""

import logging
from collections.abc import Callable, Iterator
from functools import cache, wraps
from importlib import import_module
from types import CellType, FunctionType
from typing import Any

import numpy as np

log = logging.getLogger("melmend")


class _Widening(np.ndarray):
    """An array of narrow numbers whose elements come out in 64 bits and wrap on their way back, as in numba."""

    def __getitem__(self, index: Any) -> Any:
        return _widened(super().__getitem__(index))

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, np.asarray(value).astype(self.dtype))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return _widened(array[()] if return_scalar else array)


class _WideningNumpy:
    """Stands for numpy inside the loop, for the arrays that the loop makes itself."""

    def __getattr__(self, name: str) -> Any:
        member = getattr(np, name)
        if isinstance(member, type) or not callable(member):
            return member
        return lambda *arguments, **named: _widened(member(*arguments, **named))


def _is_narrow(value: Any) -> bool:
    """Whether it is a numpy array or number of fewer than 64 bits."""
    return isinstance(value, np.ndarray | np.number) and value.dtype.kind in "iuf" and value.dtype.itemsize < 8


def _widened(value: Any) -> Any:
    """A value as the loop must see it, for its arithmetic to be numba's."""
    if _is_narrow(value):
        if isinstance(value, np.ndarray):
            return value.view(_Widening)
        return np.float64(value) if value.dtype.kind == "f" else np.int64(value)
    if type(value) is tuple:
        return tuple(_widened(item) for item in value)
    if value is np:
        return _WideningNumpy()
    if type(value) is float:
        return np.float64(value)  # which divides by zero without raising
    return value


def _plain(value: Any) -> Any:
    """A result of the loop as numba would return it."""
    if type(value) is tuple:
        return tuple(_plain(item) for item in value)
    if isinstance(value, _Widening):
        return np.asarray(value)
    if isinstance(value, np.generic):
        return value.item()
    return value


@cache
def _warn_once() -> None:
    log.warning("a plugin's loop runs slowly without numba; melmend's `numba` extra installs it")


def _with_widened_scope(function: Any) -> Callable[..., Any]:
    """A copy of the function whose globals and closure are widened."""
    scope = dict(function.__globals__)
    for name in function.__code__.co_names & scope.keys():
        scope[name] = _widened(scope[name])
    closure = tuple(CellType(_widened(cell.cell_contents)) for cell in function.__closure__ or ())
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, closure)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _interpreted(function: Any) -> Callable[..., Any]:
    @wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        _warn_once()
        loop = _with_widened_scope(function)
        wide_named = {name: _widened(value) for name, value in named.items()}
        with np.errstate(all="ignore"):
            result = loop(*_widened(arguments), **wide_named)
        return _plain(result)

    return run


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Takes a function of numbers and arrays, and returns it compiled by numba.

    If numba is not installed, the function that it returns is slow but has the same arithmetic.
    """
    try:
        numba = import_module("numba")
    except ImportError:
        return _interpreted(function)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    # numba's cache names the module, and a plugin file's module has another name once its folder has moved.
    is_importable = not function.__module__.startswith("melmend_plugin_")
    try:
        return numba.njit(cache=is_importable, **options)(function)
    except RuntimeError:  # no folder that the cache can be written to
        return numba.njit(**options)(function)
