"""What a `Transcriber` reports."""

from dataclasses import dataclass, field, replace
from typing import Literal

from melmend.contract.words import Meaning, Word


@dataclass(frozen=True)
class Event:
    """Something that a `Transcriber` has noticed, `time_s` seconds into its audio. `kind` says what.

    - `speech`: an utterance has started.
    - `partial`: its `words` so far have changed.
    - `result`: it has ended, and these are its `words`, which may be none.
    - `rejection`: it has ended, and was no command. `words` is the nearest that the grammar had, if anything.
    - `wake`: the wake phrase in `words` was said.
    - `timeout`: no command followed that phrase.

    Under a grammar, a result or a rejection has a `confidence` from 0 to 1, and a whole sentence has a `meaning`.
    Where another sentence came close, `runner_up` is the rejection of that one, so that a program can ask back.
    """

    kind: Literal["speech", "partial", "result", "rejection", "wake", "timeout"]
    time_s: float
    words: list[Word] = field(default_factory=list)
    confidence: float | None = None
    meaning: Meaning | None = None
    runner_up: "Event | None" = None

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join(word.text for word in self.words)

    @property
    def accepted_words(self) -> list[Word]:
        """The words of a result. Any other event has none."""
        return self.words if self.kind == "result" else []

    def later(self, seconds: float) -> "Event":
        """Returns the event with all its times moved on by so many seconds."""
        words = [word.later(seconds) for word in self.words]
        runner_up = self.runner_up.later(seconds) if self.runner_up else None
        return replace(self, time_s=self.time_s + seconds, words=words, runner_up=runner_up)
