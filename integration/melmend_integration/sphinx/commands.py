"""Telling a command from other speech and from sounds."""

from collections.abc import Iterable

import numpy as np

from melmend import Frames, Word
from melmend_integration.sphinx.alignment import Aligner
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


def command_confidence(aligner: Aligner, words: list[Word], frames: Frames, frames_per_s: float) -> float:
    """How well these words fit the frames, from 0 to 1. They are timed from the first frame."""
    first_frame = round(words[0].start_s * frames_per_s)
    end_frame = round(words[-1].end_s * frames_per_s)
    if frames.speech is not None and not has_speech(frames.speech[first_frame:end_frame]):
        return 0.0

    if frames.cepstral_means is None:
        cepstra = aligner.model.without_mean(frames.features)  # as the decoder did, with the utterance's own
    else:
        cepstra = frames.features - frames.cepstral_means
    judged = cepstra[max(0, first_frame - JUDGED_MARGIN_FRAMES) : end_frame + JUDGED_MARGIN_FRAMES]

    # The aligner goes over the scores twice.
    kept_scores = list(aligner.model.scores(judged)) if len(judged) <= MAX_KEPT_SCORE_FRAMES else None

    def senone_scores() -> Iterable[np.ndarray]:
        return aligner.model.scores(judged) if kept_scores is None else kept_scores

    evidence = aligner.command_evidence(senone_scores, [word.text for word in words])
    if not evidence:
        return 0.0
    return confidence.chance("command", evidence)
