"""Each phone's states as the lattice search scores them.

That search does not know the next word's first phone, or the last word's last. So at a word's edge, a state scores as
the best of the senones that it has in any context. A sound is such a set of senones; inside a word it has only one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.viterbi.model import SearchModel

ANY_PHONE = -1
_POSITIONS = {(False, False): "i", (True, False): "b", (False, True): "e", (True, True): "s"}  # by open left and right


class PhoneModel(NamedTuple):
    matrix: int  # of its transitions
    sounds: tuple[int, ...]  # one for each state


class Sounds:
    """All sounds of one acoustic model. The first ones are its senones."""

    def __init__(self, model: SearchModel) -> None:
        self.model = model
        self._definition = model.definition
        self._numbers = {(senone,): senone for senone in range(len(model.columns))}
        self._phone_models: dict[tuple[int, int, int], PhoneModel] = {}

        speech_phones = np.flatnonzero(~self._definition.fillers).tolist()
        self._neighbours = [*speech_phones, self._definition.silence]
        for phone in range(len(self._definition.phones)):
            self._add_edge(phone, ANY_PHONE, ANY_PHONE)
            for neighbour in range(len(self._definition.phones)):
                self._add_edge(phone, ANY_PHONE, neighbour)
                self._add_edge(phone, neighbour, ANY_PHONE)

        senones = [senone for members in self._numbers for senone in members]
        self.members = model.columns[senones].astype(np.int32)
        self.member_starts = np.cumsum([0, *map(len, self._numbers)]).astype(np.int32)
        self.transitions = np.ascontiguousarray(model.transitions, np.float32)

    def _add_edge(self, phone: int, left: int, right: int) -> None:
        position = _POSITIONS[left == ANY_PHONE, right == ANY_PHONE]
        lefts = self._neighbours if left == ANY_PHONE else [left]
        rights = self._neighbours if right == ANY_PHONE else [right]
        rows = self._definition.known_rows(position, phone, lefts, rights)
        sounds = []
        for senones in self._definition.senones[rows].T.tolist():
            members = tuple(sorted(set(senones)))
            sounds.append(self._numbers.setdefault(members, len(self._numbers)))
        self._phone_models[phone, left, right] = PhoneModel(int(self._definition.matrices[phone]), tuple(sounds))

    def _phone_model(self, phone: int, left: int, right: int) -> PhoneModel:
        key = (phone, left, right)
        if key not in self._phone_models:
            row = self._definition.row("i", phone, left, right)
            senones = self._definition.senones[row].tolist()
            self._phone_models[key] = PhoneModel(int(self._definition.matrices[row]), tuple(senones))
        return self._phone_models[key]

    def of_word(self, phones: tuple[int, ...]) -> list[PhoneModel]:
        lefts = (ANY_PHONE, *phones[:-1])
        rights = (*phones[1:], ANY_PHONE)
        return list(map(self._phone_model, phones, lefts, rights))


@lru_cache(maxsize=4)
def sounds_of(model: SearchModel) -> Sounds:
    return Sounds(model)
