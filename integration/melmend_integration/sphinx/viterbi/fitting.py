"""Where given words lie in the audio, and how well each fits beside a free run of phones."""

from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.viterbi.model import SearchModel
from melmend_integration.sphinx.viterbi.word_graph import Arc, WordGraph

MOST_LOSS_NATS = 12.0  # a frame, so that one click cannot condemn a word
NEGLIGIBLE_NATS = -30  # under the frame's best senone; the floor keeps `exp` off its slow path
# After the senones' columns, the scores have these two.
_BEST = -2
_AVERAGE = -1


class Segment(NamedTuple):
    """One arc of the best path, or one gap. The last three have a value for each of its frames, in nats."""

    arc: int  # negative for a gap
    edges: np.ndarray  # the frames at which its phones start, and the last one ends
    over_average: np.ndarray  # how far its senone scores over the frame's average one
    under_best: np.ndarray  # how far under the frame's best one
    over_loop: np.ndarray  # how far over the best run of any phones

    @property
    def frames(self) -> slice:
        return slice(self.edges[0], self.edges[-1])


class BestPath(NamedTuple):
    segments: list[Segment]
    loop_over_silence: np.ndarray  # (frames,), in nats: how much better any phones fit than silence does

    @property
    def words(self) -> list[Segment]:
        return [segment for segment in self.segments if segment.arc >= 0]


def _kept_scores(block: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Those columns, and then each frame's best and average score."""
    best = block.max(axis=1)
    shares = np.exp(np.maximum(block - best[:, None], NEGLIGIBLE_NATS))
    average = best + np.log(shares.mean(axis=1))
    return np.column_stack([block[:, columns], best, average])


def best_path(
    model: SearchModel, scored: Iterable[np.ndarray], arcs: Sequence[Arc], other_speech_nats: float | None
) -> BestPath | None:
    """`scored` is from `model.scores`. None if the frames are too few for the words."""
    graph = WordGraph(model, arcs, other_speech_nats)
    phone_count = len(model.definition.phones)
    senones = np.concatenate([model.definition.senones[:phone_count], graph.senones()])
    kept_columns, columns = np.unique(model.columns[senones], return_inverse=True)
    blocks = [_kept_scores(block, kept_columns) for block in scored]
    if not blocks:
        return None
    scores = np.concatenate(blocks)
    loop_columns, graph_columns = np.split(columns.reshape(senones.shape), [phone_count])
    graph_columns[graph.takes_any_speech()] = scores.shape[1] + _AVERAGE

    states = graph.states.best_path(scores, graph_columns)
    loop_states = model.phone_loop.best_path(scores, loop_columns)
    if states is None or loop_states is None:
        return None

    frames = np.arange(len(states))
    loop_scores = scores[frames, loop_columns.ravel()[loop_states]]
    path_scores = scores[frames, graph_columns.ravel()[states]]
    path_scores = np.maximum(path_scores, scores[:, _BEST] - MOST_LOSS_NATS)
    over_average = path_scores - scores[:, _AVERAGE]
    under_best = scores[:, _BEST] - path_scores
    over_loop = path_scores - loop_scores

    units = states // graph.states.states_per_unit
    frame_arcs = graph.unit_arcs[units]
    unit_starts = np.flatnonzero(np.diff(units, prepend=-1))
    unit_spans = pairwise([*unit_starts, len(states)])
    segments = []
    for arc, spans in groupby(unit_spans, lambda span: int(frame_arcs[span[0]])):
        edges = np.unique(list(spans))
        own = slice(edges[0], edges[-1])
        segments.append(Segment(arc, edges, over_average[own], under_best[own], over_loop[own]))

    silence_scores = scores[:, loop_columns[model.definition.silence]].max(axis=1)
    return BestPath(segments, loop_scores - silence_scores)
