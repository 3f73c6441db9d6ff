"""A graph of phone models, state by state, and the best path through it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from melmend import kernel

NEVER = -1e30  # the log chance of what cannot happen, as in viterbi.c
START = -1
END = -2
Link = tuple[int, int, float]  # from a unit or START, to a unit or END, and its log chance
_best_path = kernel(Path(__file__).with_name("viterbi.c"), "best_path")


class StateGraph:
    """A unit is one phone's HMM. Its nth state has the number `unit * states_per_unit + n`.

    `transitions` is (units, states, states + 1) log chances, the last column for leaving the unit.
    """

    def __init__(self, transitions: np.ndarray, links: Sequence[Link]) -> None:
        unit_count, size = transitions.shape[:2]
        self.states_per_unit = size
        state_count = unit_count * size
        link_table = np.array(links).reshape(-1, 3)
        from_units = link_table[:, 0].astype(int)
        to_units = link_table[:, 1].astype(int)
        link_nats = link_table[:, 2]

        self._entries = np.full(state_count, NEVER, np.float32)
        is_entry = (from_units == START) & (to_units >= 0)
        np.maximum.at(self._entries, to_units[is_entry] * size, link_nats[is_entry])

        # The arcs inside each unit, as sources, targets and log chances.
        units, from_states, to_states = np.nonzero(transitions[..., :-1] > NEVER)
        arcs = [(units * size + from_states, units * size + to_states, transitions[units, from_states, to_states])]

        # A link leaves from every state that can end its unit.
        self._exits = np.full(state_count, NEVER, np.float32)
        for state in range(size):
            leaving_nats = np.where(from_units >= 0, transitions[from_units, state, -1], NEVER)
            total_nats = leaving_nats + link_nats
            goes_on = (leaving_nats > NEVER) & (to_units >= 0)
            is_exit = (leaving_nats > NEVER) & (to_units == END)
            arcs.append((from_units[goes_on] * size + state, to_units[goes_on] * size, total_nats[goes_on]))
            np.maximum.at(self._exits, from_units[is_exit] * size + state, total_nats[is_exit])

        sources, targets, chances = map(np.concatenate, zip(*arcs, strict=True))
        by_target = np.argsort(targets, kind="stable")
        self._starts = np.searchsorted(targets[by_target], np.arange(state_count + 1)).astype(np.int32)
        self._sources = sources[by_target].astype(np.int32)
        self._chances = chances[by_target].astype(np.float32)

    def best_path(self, scores: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
        """Each frame's state, or None if no path fits. `columns` says which column of `scores` each state reads."""
        path = _best_path(
            scores=np.ascontiguousarray(scores, np.float32),
            columns=np.ascontiguousarray(columns, np.int32).ravel(),
            starts=self._starts,
            sources=self._sources,
            chances=self._chances,
            entries=self._entries,
            exits=self._exits,
        )
        return path if len(path) and path[0] >= 0 else None
