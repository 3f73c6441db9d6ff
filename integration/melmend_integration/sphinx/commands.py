"""Telling a command from other speech and from sounds."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from melmend import Frames
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.results import words_heard
from melmend_integration.sphinx.viterbi import confidence

THRESHOLD = 0.5  # the least confidence of a command, unless the user sets another
JUDGED_MARGIN_FRAMES = 300  # round the words: bounds the time, however long the decoder has listened
MAX_KEPT_SCORE_FRAMES = 3000  # keeping the senone scores of more would take too much memory
# A command has a run of this many frames whose mean chance of speech is above this.
SURE_FRAMES = 10
SURE_CHANCE = 0.85


def has_speech(chances: np.ndarray | None) -> bool:
    """Whether the frames' chances of speech hold a run that is surely speech. True if they are not known."""
    if chances is None:
        return True
    if not len(chances):
        return False
    run_sums = np.convolve(chances, np.ones(SURE_FRAMES))
    return bool(run_sums.max() > SURE_CHANCE * SURE_FRAMES)


def command_confidence(aligner: Aligner, decoder: Any, heard: Frames) -> float:
    """The chance that the words which the decoder has found in these frames are what was said."""
    words = words_heard(decoder, frames_per_s=1)  # so their times are frame numbers
    if not words:
        return 0.0
    first_frame = int(words[0].start_s)
    end_frame = int(words[-1].end_s)
    if heard.speech is not None and not has_speech(heard.speech[first_frame:end_frame]):
        return 0.0

    if heard.cepstral_means is None:
        cepstra = aligner.model.without_mean(heard.features)  # as the decoder did, with the utterance's own
    else:
        cepstra = heard.features - heard.cepstral_means
    judged = cepstra[max(0, first_frame - JUDGED_MARGIN_FRAMES) : end_frame + JUDGED_MARGIN_FRAMES]

    # The aligner goes over the scores twice.
    kept_scores = list(aligner.model.scores(judged)) if len(judged) <= MAX_KEPT_SCORE_FRAMES else None

    def senone_scores() -> Iterable[np.ndarray]:
        return aligner.model.scores(judged) if kept_scores is None else kept_scores

    evidence = aligner.command_evidence(senone_scores, [word.text for word in words])
    if not evidence:
        return 0.0
    return confidence.chance("command", evidence)
