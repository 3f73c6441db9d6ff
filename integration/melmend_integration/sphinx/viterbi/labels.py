"""Each frame's phone and senone, given the words: what training learns from."""

from collections.abc import Sequence

import numpy as np

from melmend import Alignment
from melmend_integration.sphinx.viterbi.model import SearchModel
from melmend_integration.sphinx.viterbi.word_graph import Arc, WordGraph


def frame_labels(
    model: SearchModel, cepstra: np.ndarray, words: Sequence[Sequence[tuple[int, ...]]], guessed: Sequence[bool]
) -> Alignment | None:
    """`words` holds each word's pronunciations. The frames of one that was guessed get no label."""
    arcs = [Arc(place, place + 1, phones) for place, pronunciations in enumerate(words) for phones in pronunciations]
    graph = WordGraph(model, arcs)
    kept_columns, columns = np.unique(model.columns[graph.senones()], return_inverse=True)
    scores = np.concatenate([block[:, kept_columns] for block in model.scores(model.without_mean(cepstra))])
    states = graph.states.best_path(scores, columns)
    if states is None:
        return None
    units = states // graph.states.states_per_unit
    phones = model.definition.bases[graph.unit_rows[units]].astype(np.int32)
    senones = graph.senones().ravel()[states].astype(np.int32)
    guessed_arcs = [number for number, arc in enumerate(arcs) if guessed[arc.start]]
    is_guess = np.isin(graph.unit_arcs[units], guessed_arcs)
    phones[is_guess] = -1
    senones[is_guess] = -1
    return Alignment(phones, senones)
