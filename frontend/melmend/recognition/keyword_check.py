"""Checking the keywords that a live search proposes, with a configuration that cannot stream."""

from melmend.config.resolved import Config
from melmend.contract.recognizer import Recognizer
from melmend.contract.words import Frames, Word
from melmend.engine.spoken_passages import spoken_passages
from melmend.features.assembly import assemble
from melmend.recognition.buffering import StreamBuffer
from melmend.recognition.endpointing import Span
from melmend.recognition.searching import as_one_passage

CONTEXT_BEFORE_S = 0.7
# So much has always come by the time of a proposal. More would make the answer late, or depend on the chunks' size.
CONTEXT_AFTER_S = 0.24
SAME_END_WITHIN_S = 0.08  # a search revises its proposal while it goes on, which seldom changes the check's answer


class KeywordCheck:
    """For the utterance that starts at frame `start` of the buffer. Times count from there."""

    def __init__(self, recognizer: Recognizer, second: Config, buffer: StreamBuffer, start: int) -> None:
        self._recognizer = recognizer
        self._second = second
        self._buffer = buffer
        self._start = start
        self._frames_per_s = buffer.profile.frames_per_s
        self._checked: list[Word] = []
        self._confirmed: list[Word] = []

    def _is_new(self, proposal: Word) -> bool:
        same_phrases = (earlier for earlier in self._checked if earlier.text == proposal.text)
        return all(abs(earlier.end_s - proposal.end_s) > SAME_END_WITHIN_S for earlier in same_phrases)

    def _check(self, proposal: Word) -> Word | None:
        first = max(0, round((proposal.start_s - CONTEXT_BEFORE_S) * self._frames_per_s))
        end = round((proposal.end_s + CONTEXT_AFTER_S) * self._frames_per_s)
        run = self._buffer.run_on(Span(first, end).later(self._start), self._second)
        passages = list(spoken_passages(run.chunks(), self._second, self._buffer.profile))
        if not passages:
            return None
        passage = as_one_passage(passages)
        features = assemble(passage.statics, passage.log_energy, self._buffer.profile)
        offset_s = (first + int(passage.frame_numbers[0])) / self._frames_per_s
        frames = Frames(features, passage.speech, mask=passage.mask)
        keyword = self._recognizer.check_keyword(proposal.later(-offset_s), frames, self._frames_per_s)
        return keyword.later(offset_s) if keyword else None

    def confirmed(self, proposals: list[Word]) -> list[Word]:
        """Those of the utterance's proposals that have held so far, each once."""
        for proposal in filter(self._is_new, proposals):
            self._checked.append(proposal)
            is_repeat = any(word.text == proposal.text and word.end_s > proposal.start_s for word in self._confirmed)
            keyword = None if is_repeat else self._check(proposal)
            if keyword:
                self._confirmed.append(keyword)
        return sorted(self._confirmed, key=lambda word: word.start_s)
