"""Which frames of an utterance are searched for its result."""

from melmend.base.rows import rows_of
from melmend.contract.words import Frames
from melmend.engine.speech import MARGIN_S
from melmend.features.profile import Profile
from melmend.recognition.background import foreground, speech_stretches
from melmend.recognition.endpointing import Span, span_of_all, utterances_in


def all_speech(frames: Frames, frames_per_s: float) -> Span | None:
    """From the first likely speech to the last, with margins. None if there is none."""
    if frames.speech is None:
        return Span(0, len(frames))
    spans = utterances_in(frames.speech, frames_per_s)
    margin_frames = round(MARGIN_S * frames_per_s)
    for stretch in speech_stretches(frames.speech, frames_per_s):
        start = max(int(stretch[0]) - margin_frames, 0)
        end = min(int(stretch[-1]) + margin_frames, len(frames))
        spans.append(Span(start, end))
    return span_of_all(spans) if spans else None


class CommandSpans:
    """The places where the command may lie in an utterance's frames."""

    def __init__(self, frames: Frames, profile: Profile) -> None:
        self._frames = frames
        self._profile = profile
        self._all_speech = all_speech(frames, profile.frames_per_s) or Span(0, len(frames))
        sure_parts = [] if frames.speech is None else utterances_in(frames.speech, profile.frames_per_s)
        self._parts = sure_parts or [self._all_speech]

    def _foreground(self, span: Span, quieter_by_db: float | None = None) -> Span:
        part = rows_of(self._frames, span.rows)
        return foreground(part, self._profile, quieter_by_db=quieter_by_db).later(span.start)

    def sure_speech(self, *, quieter_by_db: float | None = None) -> Span:
        """Without background talk, which `quieter_by_db` defines as in `foreground`.

        Whole parts are dropped first. What remains is then what a live endpointer would have cut out by itself.
        """
        kept = self._foreground(span_of_all(self._parts), quieter_by_db)
        kept_parts = [part for part in self._parts if part.overlaps(kept)]
        return self._foreground(span_of_all(kept_parts or [kept]), quieter_by_db)

    def likely_speech(self) -> Span:
        """With the stretches that are never surely speech, such as a last word that is lost in noise."""
        return self._foreground(self._all_speech)
