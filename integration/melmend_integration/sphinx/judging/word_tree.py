"""A network of words as the lattice search takes it. The words that leave a node share their first phones."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.judging.sounds import PhoneModel, Sounds
from melmend_integration.sphinx.viterbi.state_graph import NEVER

NONE = -1
Phones = tuple[int, ...]


class WordArc(NamedTuple):
    """One pronunciation of a word, between two nodes. A pause has no word, and a null arc has no phones either."""

    source: int
    target: int
    word: str
    phones: Phones
    nats: float  # its log chance


class _Link(NamedTuple):
    unit: int
    nats: float


@dataclass(frozen=True, eq=False)
class WordTree:
    """A unit is one phone of one or more words. lattice.c explains the arrays. Paths start at node 0."""

    arcs: list[WordArc]
    unit_arcs: np.ndarray  # (units,): the arc that it ends, or NONE
    unit_sounds: np.ndarray
    unit_matrices: np.ndarray
    unit_nodes: np.ndarray
    final_nats: np.ndarray
    link_starts: np.ndarray
    link_units: np.ndarray
    link_nats: np.ndarray

    def joined(self, other: "WordTree") -> "WordTree":
        """For two loops of words, which have one node each. Returns the loop of all their words."""
        unit_count = len(self.unit_arcs)
        own_cut = self.link_starts[-2]  # the node's links come last
        other_cut = other.link_starts[-2]

        def links_joined(own: np.ndarray, others: np.ndarray) -> np.ndarray:
            return np.concatenate([own[:own_cut], others[:other_cut], own[own_cut:], others[other_cut:]])

        link_count = len(self.link_units) + len(other.link_units)
        link_starts = np.concatenate([self.link_starts[:-2], other.link_starts[:-1] + own_cut, [link_count]])
        other_arcs = np.where(other.unit_arcs == NONE, NONE, other.unit_arcs + len(self.arcs))
        return WordTree(
            arcs=self.arcs + other.arcs,
            unit_arcs=np.concatenate([self.unit_arcs, other_arcs]),
            unit_sounds=np.concatenate([self.unit_sounds, other.unit_sounds]),
            unit_matrices=np.concatenate([self.unit_matrices, other.unit_matrices]),
            unit_nodes=np.concatenate([self.unit_nodes, other.unit_nodes]),
            final_nats=self.final_nats,
            link_starts=link_starts.astype(np.int32),
            link_units=links_joined(self.link_units, other.link_units + unit_count),
            link_nats=links_joined(self.link_nats, other.link_nats),
        )


class _Builder:
    """Takes the likeliest words first. A unit is then entered at the price of the best word that goes through it."""

    def __init__(self, sounds: Sounds) -> None:
        self._sounds = sounds
        self.phone_models: list[PhoneModel] = []
        self.unit_arcs: list[int] = []
        self.unit_links: list[list[_Link]] = []
        self.node_links = defaultdict[int, list[_Link]](list)
        self._shared: dict[tuple[int, int, PhoneModel], tuple[int, float]] = {}  # each one's unit and best word's nats

    def _new_unit(self, phone_model: PhoneModel, arc_number: int) -> int:
        self.phone_models.append(phone_model)
        self.unit_arcs.append(arc_number)
        self.unit_links.append([])
        return len(self.unit_arcs) - 1

    def add(self, arc_number: int, arc: WordArc) -> None:
        *first_models, last_model = self._sounds.of_word(arc.phones)
        links = self.node_links[arc.source]
        unit = NONE
        paid_nats = 0.0
        for phone_model in first_models:
            key = (arc.source, unit, phone_model)
            if key not in self._shared:
                new_unit = self._new_unit(phone_model, NONE)
                links.append(_Link(new_unit, arc.nats - paid_nats))
                self._shared[key] = (new_unit, arc.nats)
            unit, paid_nats = self._shared[key]
            links = self.unit_links[unit]
        links.append(_Link(self._new_unit(last_model, arc_number), arc.nats - paid_nats))


def word_tree(sounds: Sounds, arcs: Sequence[WordArc], final_nats: Mapping[int, float]) -> WordTree:
    """`final_nats` has the nodes at which a path may end. No path may need two null arcs in a row."""
    spoken = sorted((arc for arc in arcs if arc.phones), key=lambda arc: -arc.nats)
    builder = _Builder(sounds)
    for number, arc in enumerate(spoken):
        builder.add(number, arc)

    node_count = 1 + max(max(arc.source, arc.target) for arc in arcs)
    node_links = [list(builder.node_links[node]) for node in range(node_count)]
    finals = np.array([final_nats.get(node, NEVER) for node in range(node_count)], np.float32)
    for arc in arcs:
        if not arc.phones:
            node_links[arc.source] += [_Link(unit, nats + arc.nats) for unit, nats in builder.node_links[arc.target]]
            finals[arc.source] = max(finals[arc.source], final_nats.get(arc.target, NEVER) + arc.nats)

    link_lists = builder.unit_links + node_links
    links = [link for link_list in link_lists for link in link_list]
    targets = [NONE if number == NONE else spoken[number].target for number in builder.unit_arcs]
    return WordTree(
        arcs=spoken,
        unit_arcs=np.array(builder.unit_arcs, np.int32),
        unit_sounds=np.array([model.sounds for model in builder.phone_models], np.int32),
        unit_matrices=np.array([model.matrix for model in builder.phone_models], np.int32),
        unit_nodes=np.array(targets, np.int32),
        final_nats=finals,
        link_starts=np.cumsum([0, *map(len, link_lists)]).astype(np.int32),
        link_units=np.array([link.unit for link in links], np.int32),
        link_nats=np.array([link.nats for link in links], np.float32),
    )
