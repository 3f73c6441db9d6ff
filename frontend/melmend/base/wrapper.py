"""The Python function round a kernel, which checks each call against the kernel's declaration.

It is written out as source and compiled, since a stream makes thousands of small calls a second. For
`KERNEL halve(IN(float, x, rows), int64_t rows, OUT(float, y, rows))` it is:

    def halve(*, x):
        if x.ndim != 1: _refuse(_name, _parameters[0], x)
        rows = x.shape[0]
        if x.shape != (rows,) or x.dtype != _float: _refuse(_name, _parameters[0], x, (rows,))
        y = _empty((rows,), _float)
        _function(_address(x), rows, _address(y))
        return y
"""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

from melmend.base.declaration import DTYPES, Parameter

_ALLOCATED_ROLES = ("OUT", "SCRATCH")


def address_of(array: Any) -> int | None:
    """The address of a contiguous array's first element, or None for None."""
    try:  # this takes a third of the time that `array.ctypes` does
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # None, read-only, empty or scattered
        if array is None:
            return None
        if not array.flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous array, not strides of {array.strides}") from None
        return array.ctypes.data


def _refuse(kernel: str, parameter: Parameter, array: np.ndarray, shape: tuple[int, ...] | None = None) -> None:
    wanted = f"{DTYPES[parameter.type]} of shape ({', '.join(parameter.shape)})"
    if shape:
        wanted = f"{wanted} = {shape}"
    if parameter.role == "INOUT":
        wanted = f"writable {wanted}"
    raise TypeError(f"kernel {kernel}: `{parameter.name}` must be {wanted}, not {array.dtype} of shape {array.shape}")


def _size_lines(parameters: tuple[Parameter, ...]) -> tuple[list[str], set[str]]:
    """The lines that read each size off the first array whose shape names it, and the names of those sizes."""
    integers = {parameter.name for parameter in parameters if not parameter.role and parameter.type == "int64_t"}
    lines = []
    found: set[str] = set()
    for number, array in enumerate(parameters):
        new_sizes = set(array.shape) & integers - found
        if array.role not in ("IN", "INOUT") or not new_sizes:
            continue
        lines.append(f"if {array.name}.ndim != {len(array.shape)}: _refuse(_name, _parameters[{number}], {array.name})")
        for size in sorted(new_sizes):
            lines.append(f"{size} = {array.name}.shape[{array.shape.index(size)}]")
        found |= new_sizes
    return lines, found


def _array_line(number: int, array: Parameter) -> str:
    """The line that allocates an array, or checks the one that was given."""
    shape = f"({', '.join(array.shape)},)"
    if array.role in _ALLOCATED_ROLES:
        return f"{array.name} = _empty({shape}, _{array.type})"
    is_wrong = f"{array.name}.shape != {shape} or {array.name}.dtype != _{array.type}"
    if array.role == "MAYBE":
        is_wrong = f"{array.name} is not None and ({is_wrong})"
    elif array.role == "INOUT":
        is_wrong = f"{is_wrong} or not {array.name}.flags.writeable"
    return f"if {is_wrong}: _refuse(_name, _parameters[{number}], {array.name}, {shape})"


def _argument(parameter: Parameter, fixed: frozenset[str]) -> str:
    """What the C function is given for a parameter."""
    if not parameter.role:
        return parameter.name
    if parameter.name in fixed:
        return f"_at_{parameter.name}"
    return f"_address({parameter.name})"


@cache
def _wrapper_code(name: str, parameters: tuple[Parameter, ...], fixed: frozenset[str]) -> CodeType:
    body, sizes = _size_lines(parameters)
    body += [_array_line(number, parameter) for number, parameter in enumerate(parameters) if parameter.role]
    arguments = [_argument(parameter, fixed) for parameter in parameters]
    body.append(f"_function({', '.join(arguments)})")
    outputs = [parameter.name for parameter in parameters if parameter.role == "OUT"]
    body.append(f"return {', '.join(outputs)}")

    known = sizes | fixed
    keywords = [p.name for p in parameters if p.name not in known and p.role not in _ALLOCATED_ROLES]
    signature = ", ".join(["*", *keywords]) if keywords else ""
    source = "\n    ".join([f"def {name}({signature}):", *body])
    return compile(source, "<kernel>", "exec")


_COMMON_GLOBALS: dict[str, Any] = {"_refuse": _refuse, "_empty": np.empty, "_address": address_of}
_COMMON_GLOBALS |= {f"_{c_type}": dtype for c_type, dtype in DTYPES.items()}


def checked_call(
    name: str, parameters: tuple[Parameter, ...], function: Callable[..., None], fixed: Mapping[str, Any]
) -> Callable[..., Any]:
    """Returns the wrapper of the C `function`. `fixed` holds the arguments that are the same in every call."""
    namespace: dict[str, Any] = dict(_COMMON_GLOBALS, _name=name, _parameters=parameters, _function=function, **fixed)
    for parameter in parameters:
        if parameter.role and parameter.name in fixed:
            namespace[f"_at_{parameter.name}"] = address_of(fixed[parameter.name])
    exec(_wrapper_code(name, parameters, frozenset(fixed)), namespace)
    return namespace.pop(name)
