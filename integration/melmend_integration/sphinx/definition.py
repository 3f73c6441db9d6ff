"""A Sphinx model's `mdef`: its phones, and the senones of each phone in context."""

import struct
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from melmend import ConfigError

POSITIONS = "ibes"  # inside a word, at its beginning, at its end, or a word by itself
SILENCE = "SIL"
_BYTE_ORDERS = {b"BMDF": "<", b"FDMB": ">"}
_INT_BYTES = 4
_TREE_NODE_BYTES = 8
# The columns of a text mdef. The senones run from theirs to the last but one.
_PHONE, _LEFT, _RIGHT, _POSITION, _KIND, _MATRIX, _SENONES = range(7)


@dataclass(frozen=True, eq=False)
class Definition:
    """A row for each phone without context, then one for each phone in context."""

    phones: list[str]
    fillers: np.ndarray  # (phones,): whether it is silence or a noise
    contexts: np.ndarray  # (rows in context, 4): position, phone, left, right
    senones: np.ndarray  # (rows, states)
    matrices: np.ndarray  # (rows,): which transition matrix

    @cached_property
    def silence(self) -> int:
        return self.phones.index(SILENCE) if SILENCE in self.phones else int(self.fillers.argmax())

    @cached_property
    def bases(self) -> np.ndarray:
        """(rows,): each row's phone."""
        return np.concatenate([np.arange(len(self.phones)), self.contexts[:, 1]])

    @cached_property
    def _rows(self) -> np.ndarray:
        """(positions, phones, lefts, rights): each context's row, or −1."""
        count = len(self.phones)
        rows = np.full((len(POSITIONS), count, count, count), -1, np.int32)
        rows[tuple(self.contexts.T)] = count + np.arange(len(self.contexts))
        return rows

    def row(self, position: str, phone: int, left: int, right: int) -> int:
        """The row of the nearest context that the model has, by PocketSphinx's rules."""
        left = self.silence if self.fillers[left] else left
        right = self.silence if self.fillers[right] else right
        left_in_word = self.silence if position in "bs" else left
        right_in_word = self.silence if position in "es" else right
        for neighbours in ((left, right), (left_in_word, right_in_word)):
            for position_number in (POSITIONS.index(position), *range(len(POSITIONS))):
                row = self._rows[position_number, phone, *neighbours]
                if row >= 0:
                    return int(row)
        return phone

    def known_rows(self, position: str, phone: int, lefts: list[int], rights: list[int]) -> list[int]:
        """The phone's rows between any of these neighbours. If the model has none of them, its nearest one."""
        rows = self._rows[POSITIONS.index(position), phone, lefts][:, rights]
        return rows[rows >= 0].tolist() or [self.row(position, phone, lefts[-1], rights[-1])]


def _parse_binary(raw: bytes) -> Definition:
    order = _BYTE_ORDERS[raw[:_INT_BYTES]]
    start = struct.Struct(f"{order}4sii")
    _mark, _version, description_bytes = start.unpack_from(raw)
    offset = start.size + description_bytes

    header = struct.Struct(f"{order}10i")
    phone_count, row_count, states, _, _, _, sequence_count, _, tree_nodes, _ = header.unpack_from(raw, offset)
    offset += header.size

    names = raw[offset:].split(b"\0", phone_count)[:phone_count]
    name_bytes = sum(len(name) + 1 for name in names)
    padding_bytes = -name_bytes % _INT_BYTES
    offset += name_bytes + padding_bytes + _TREE_NODE_BYTES * tree_nodes

    row_type = [("sequence", f"{order}i4"), ("matrix", f"{order}i4"), ("context", "u1", 4)]
    rows = np.frombuffer(raw, row_type, row_count, offset)
    offset += rows.nbytes + _INT_BYTES

    sequences = np.frombuffer(raw, f"{order}u2", sequence_count * states, offset).reshape(sequence_count, states)
    return Definition(
        phones=[name.decode() for name in names],
        fillers=rows["context"][:phone_count, 0] > 0,
        contexts=rows["context"][phone_count:],
        senones=sequences[rows["sequence"]].astype(np.int32),
        matrices=rows["matrix"].astype(np.int32),
    )


def _parse_text(text: str) -> Definition:
    lines = [line.split() for line in text.splitlines() if not line.startswith("#")]
    rows = [fields for fields in lines if len(fields) > _SENONES]
    plain_rows = [row for row in rows if row[_LEFT] == row[_RIGHT] == "-"]
    numbers = {row[_PHONE]: number for number, row in enumerate(plain_rows)}
    contexts = [
        [POSITIONS.index(row[_POSITION]), numbers[row[_PHONE]], numbers[row[_LEFT]], numbers[row[_RIGHT]]]
        for row in rows[len(numbers) :]
    ]
    return Definition(
        phones=list(numbers),
        fillers=np.array([row[_KIND] == "filler" for row in plain_rows]),
        contexts=np.array(contexts, np.int32).reshape(-1, 4),
        senones=np.array([row[_SENONES:-1] for row in rows], np.int32),
        matrices=np.array([row[_MATRIX] for row in rows], np.int32),
    )


@lru_cache(maxsize=4)
def read_definition_file(path: Path) -> Definition:
    try:
        raw = path.read_bytes()
        return _parse_binary(raw) if raw[:_INT_BYTES] in _BYTE_ORDERS else _parse_text(raw.decode())
    except (OSError, ValueError, IndexError, KeyError, struct.error) as error:
        raise ConfigError(f"{path.parent}: cannot read the model's definition ({error})") from None


def read_definition(folder: Path) -> Definition:
    return read_definition_file(folder / "mdef")
