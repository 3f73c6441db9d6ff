"""Reads a kernel's parameters from its declaration in the C source. simd.h has the macros that it is written with."""

import ctypes
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from melmend.base.errors import PluginError

SCALARS: dict[str, Any] = {"int64_t": ctypes.c_int64, "double": ctypes.c_double}
DTYPES: dict[str, np.dtype] = {
    "float": np.dtype(np.float32),
    "double": np.dtype(np.float64),
    "int64_t": np.dtype(np.int64),
    "int32_t": np.dtype(np.int32),
    "int16_t": np.dtype(np.int16),
    "uint8_t": np.dtype(np.uint8),
    "bool": np.dtype(bool),
}
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_ARRAY = re.compile(r"(?P<role>IN|MAYBE|INOUT|OUT|SCRATCH)\((?P<type>\w+), ?(?P<name>\w+),(?P<shape>[\w\s,+*/%()-]+)\)")


class Parameter(NamedTuple):
    name: str
    type: str  # in C
    role: str = ""  # an array's macro, such as IN; empty for a scalar
    shape: tuple[str, ...] = ()  # Python expressions


def _parameter_texts(text: str) -> list[str]:
    """Splits what follows a function's opening bracket at the outer commas, up to the closing bracket."""
    texts = []
    depth = 0
    start = 0
    for mark in re.finditer(r"[(),]", text):
        if mark[0] == "(":
            depth += 1
        elif mark[0] == ")":
            depth -= 1
        is_last = depth < 0
        if is_last or (mark[0] == "," and depth == 0):
            texts.append(" ".join(text[start : mark.start()].split()))
            start = mark.end()
        if is_last:
            break
    return texts


def _parse_parameter(text: str) -> Parameter | None:
    array = _ARRAY.fullmatch(text)
    if array and array["type"] in DTYPES:
        # C divides whole numbers as Python's // does.
        shape = tuple(size.strip().replace("/", "//") for size in array["shape"].split(","))
        return Parameter(array["name"], array["type"], array["role"], shape)
    c_type, _, name = text.partition(" ")
    if c_type in SCALARS and name.isidentifier():
        return Parameter(name, c_type)
    return None


def read_declaration(source: Path, name: str) -> tuple[Parameter, ...]:
    try:
        code = _COMMENT.sub(" ", source.read_text("utf-8"))
    except OSError as error:
        raise PluginError(f"{source}: a kernel's source must be installed beside it ({error.strerror})") from None
    opening = re.search(rf"\bKERNEL\s+{name}\s*\(", code)
    if opening is None:
        raise PluginError(f"{source}: declares no `KERNEL {name}(…)`")

    parameters = []
    for text in _parameter_texts(code[opening.end() :]):
        parameter = _parse_parameter(text)
        if parameter is None:
            raise PluginError(f"{source}: in {name}, `{text}` is no int64_t, double or array as simd.h declares them")
        parameters.append(parameter)
    return tuple(parameters)
