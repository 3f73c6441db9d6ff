"""`melmend.compiled`, for plugins whose own hot loops are written in Python. melmend's are in C: see native.py."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any


@cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as machine code if numba is installed, and as it is otherwise."""
    try:
        numba = import_module("numba")
    except ImportError:
        return function
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder that the cache can be written to
        return numba.njit(**options)(function)
