"""Slicing and joining whatever has a row for each frame: arrays, and dataclasses that hold them."""

from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


@cache
def _kind_has_rows(kind: type) -> bool:
    return issubclass(kind, np.ndarray) or is_dataclass(kind)


def fields_with_rows(record: Any) -> list[tuple[str, Any]]:
    """The names and values of a dataclass's fields that are arrays or dataclasses."""
    return [(name, item) for name, item in vars(record).items() if _kind_has_rows(type(item))]  # type: ignore[arg-type]


def with_fields(record: T, fields: dict[str, Any]) -> T:
    """`dataclasses.replace` at a fifth of the cost, which counts when a stream comes in small chunks."""
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **fields)
    return copy


def rows_of(value: T, rows: slice | np.ndarray) -> T:
    """`value[rows]` for an array, and the same for every array in a dataclass."""
    if isinstance(value, np.ndarray):
        return value[rows]  # type: ignore[return-value]
    fields = {name: rows_of(item, rows) for name, item in fields_with_rows(value)}
    return with_fields(value, fields)


def joined(parts: Sequence[T]) -> T:
    """`np.concatenate` for arrays, and the same for every array in dataclasses. Other fields are the first part's."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)  # type: ignore[arg-type,return-value]
    fields = {}
    for name, _ in fields_with_rows(first):
        fields[name] = joined([getattr(part, name) for part in parts])
    return with_fields(first, fields)


class RowQueue(Generic[T]):
    """A first-in, first-out queue of frames, for a stream that must hold some back.

    It takes arrays with a row for each frame, or dataclasses of such arrays, like `Utterance`.
    `len` counts the rows that are waiting.
    """

    def __init__(self) -> None:
        self._waiting: Any = None

    def __len__(self) -> int:
        return 0 if self._waiting is None else len(self._waiting)

    def put(self, rows: T) -> None:
        """Adds rows at the end."""
        self._waiting = joined([self._waiting, rows]) if len(self) else rows

    def peek(self) -> T:
        """Returns all the waiting rows, and leaves them in the queue."""
        return self._waiting

    def take(self, count: int) -> T:
        """Removes the first `count` rows, and returns them."""
        taken = self._waiting if count == len(self) else rows_of(self._waiting, slice(count))
        self._waiting = rows_of(self._waiting, slice(count, None))
        return taken


def stacked_rows(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """`np.concatenate` of at least one two-dimensional block, without holding everything twice."""
    content = bytearray()
    for block in blocks:
        content += np.ascontiguousarray(block).data
    return np.frombuffer(content, block.dtype).reshape(-1, block.shape[1])
