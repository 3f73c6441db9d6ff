"""One command, aligned and set against its rivals."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from melmend import Frames
from melmend_integration.sphinx.alignment import Aligner, SpokenWord
from melmend_integration.sphinx.judging.evidence import SPEECH_OVER_SILENCE_NATS, FrameFacts, Witness
from melmend_integration.sphinx.judging.lattice import Token
from melmend_integration.sphinx.judging.rivals import Rival, RivalSearch
from melmend_integration.sphinx.judging.sounds import sounds_of
from melmend_integration.sphinx.judging.word_tree import WordTree
from melmend_integration.sphinx.viterbi.confidence import Evidence
from melmend_integration.sphinx.viterbi.fitting import BestPath, Segment
from melmend_integration.sphinx.viterbi.model import SearchModel

# A command has a run of this many frames whose mean chance of speech is above this.
SURE_FRAMES = 10
SURE_CHANCE = 0.85


def has_speech(frames: Frames, start: int, end: int) -> bool:
    """Whether there is a run that is surely speech from frame `start` up to `end`. True if that is not known."""
    if frames.speech is None:
        return True
    chances = frames.speech[start:end]
    if not len(chances):
        return False
    run_sums = np.convolve(chances, np.ones(SURE_FRAMES))
    return bool(run_sums.max() > SURE_CHANCE * SURE_FRAMES)


def cepstra_without_mean(model: SearchModel, frames: Frames) -> np.ndarray:
    """As the decoder has had them."""
    if frames.cepstral_means is None:
        return model.without_mean(frames.features)
    return frames.features - frames.cepstral_means


def _as_one_pause(gaps: list[Segment]) -> Segment:
    edges = np.array([gaps[0].edges[0], gaps[-1].edges[-1]])
    return Segment(
        gaps[0].arc,
        edges,
        over_average=np.concatenate([gap.over_average for gap in gaps]),
        under_best=np.concatenate([gap.under_best for gap in gaps]),
        over_loop=np.concatenate([gap.over_loop for gap in gaps]),
    )


def _with_whole_pauses(path: BestPath) -> BestPath:
    """Silence and other speech may take turns between two words. Together they are one pause."""
    segments: list[Segment] = []
    for is_word, run in groupby(path.segments, lambda segment: segment.arc >= 0):
        in_a_row = list(run)
        segments += in_a_row if is_word else [_as_one_pause(in_a_row)]
    return path._replace(segments=segments)


def _tokens(path: BestPath, spoken: list[SpokenWord], silence: int) -> list[Token]:
    words = iter(spoken)
    tokens = []
    for segment in path.segments:
        word = next(words) if segment.arc >= 0 else None
        text = word.word if word else ""
        phones = word.arc.phones if word else (silence,)
        tokens.append(Token(text, phones, int(segment.edges[0]), int(segment.edges[-1])))
    return tokens


class Trial:
    """`tokens` are the command's words and pauses. `runners_up` has the grammar's best other sentence at each.

    `scores` is (frames, senones).
    """

    def __init__(
        self,
        aligner: Aligner,
        scores: np.ndarray,
        path: BestPath,
        spoken: list[SpokenWord],
        grammar: WordTree | None,
    ) -> None:
        self._aligner = aligner
        self._path = _with_whole_pauses(path)
        self.tokens = _tokens(self._path, spoken, aligner.model.definition.silence)
        self._search = RivalSearch(sounds_of(aligner.model), scores, self.tokens)
        self.runners_up = self._search.in_grammar(grammar)

    def runner_up(self) -> Rival | None:
        """The grammar's second best sentence."""
        found = [rival for rival in self.runners_up if rival]
        return max(found, key=lambda rival: rival.contest.gains.sum(), default=None)

    def evidence(self, loop: WordTree, levels: np.ndarray, speech: np.ndarray | None) -> list[Evidence]:
        """For each token, against rivals from this loop of words or phones. `levels` is each frame's c0."""
        if speech is None:
            speech = (self._path.loop_over_silence > SPEECH_OVER_SILENCE_NATS).astype(float)
        witness = Witness(self._aligner.model.definition, self.tokens, self._path, FrameFacts(speech, levels))
        open_rivals = self._search.in_all_speech(loop, self._aligner.lexicon)
        return list(map(witness.evidence, range(len(self.tokens)), open_rivals, self.runners_up))


def trial_of(aligner: Aligner, scores: np.ndarray, words: Sequence[str], grammar: WordTree | None) -> Trial | None:
    """None if the words do not fit into the frames, or if one of them cannot be pronounced."""
    if any(map(aligner.is_unpronounceable, words)):
        return None
    path, forms = aligner.search([scores], [[[word]] for word in words], unspoken_nats=None)
    if path is None:
        return None
    return Trial(aligner, scores, path, [word for form in forms for word in form], grammar)
