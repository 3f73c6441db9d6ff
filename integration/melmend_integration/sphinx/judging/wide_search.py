"""A second search of a large grammar, for the sentence that PocketSphinx's bounded search has pruned.

The lattice search can afford wide beams, since it visits only the states that a path has reached. But it does not know
a word's neighbours, so its sentence counts only if it also aligns better than the one that PocketSphinx found.
"""

import numpy as np

from melmend import Frames, Word
from melmend_integration.sphinx.alignment import Aligner, SpokenWord
from melmend_integration.sphinx.feeding import SPEECH_OVER_CHANCE
from melmend_integration.sphinx.judging.contest import words_of
from melmend_integration.sphinx.judging.lattice import Beam, Lattice
from melmend_integration.sphinx.judging.sounds import sounds_of
from melmend_integration.sphinx.judging.trial import has_speech
from melmend_integration.sphinx.judging.word_tree import WordTree

WIDE_BEAM = Beam(nats=250.0, most_units=10_000, most_ends=1000)
MARGIN_FRAMES = 50  # round the speech
MOST_FRAMES = 2000  # the scores and the lattice take 50 kB a frame


def _spoken_rows(frames: Frames) -> slice:
    if frames.speech is None:
        return slice(0, len(frames))
    spoken = np.flatnonzero(frames.speech > SPEECH_OVER_CHANCE).tolist()
    if not spoken:
        return slice(0, 0)
    return slice(max(spoken[0] - MARGIN_FRAMES, 0), spoken[-1] + MARGIN_FRAMES)


def _aligned(aligner: Aligner, scores: np.ndarray, texts: list[str]) -> tuple[float, list[SpokenWord]]:
    """How many nats the sentence scores under each frame's best senone, in all; and its words."""
    if not texts:
        return np.inf, []
    forms = [[[text]] for text in texts]
    path, spoken_forms = aligner.search([scores], forms, unspoken_nats=None, other_speech_nats=None)
    if path is None:
        return np.inf, []
    loss_nats = sum(float(segment.under_best.sum()) for segment in path.segments)
    return loss_nats, [word for form in spoken_forms for word in form]


def missed_sentence(
    aligner: Aligner, grammar: WordTree, found: list[str], frames: Frames, frames_per_s: float
) -> list[Word]:
    """A sentence that fits better than the one `found`, if there is any. Takes frames whose features have no mean."""
    rows = _spoken_rows(frames)
    cepstra = frames.features[rows]
    if not 0 < len(cepstra) <= MOST_FRAMES:
        return []
    scores = np.concatenate(list(aligner.model.scores(cepstra)))
    best = Lattice(sounds_of(aligner.model), grammar, scores, WIDE_BEAM).best()
    texts = [word.text for word in words_of(best.tokens)] if best else []
    if texts == found:
        return []

    loss_nats, spoken = _aligned(aligner, scores, texts)
    found_loss_nats, _ = _aligned(aligner, scores, found)
    if loss_nats >= found_loss_nats:
        return []
    starts = [rows.start + word.segment.frames.start for word in spoken]
    ends = [rows.start + word.segment.frames.stop for word in spoken]
    if not has_speech(frames, starts[0], ends[-1]):
        return []
    timed = zip(texts, starts, ends, strict=True)
    return [Word(text, float(start / frames_per_s), float(end / frames_per_s)) for text, start, end in timed]
