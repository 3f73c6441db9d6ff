"""What a recognizer gets and returns: frames, words, and what a sentence means."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from melmend.contract.mask import Mask


@dataclass(frozen=True)
class Word:
    """A word or a phone: its `text`, its `start_s` and `end_s` in seconds, and a `confidence` from 0 to 1.

    An alignment also fills in `phones`, `written` (as the transcript has it, with its punctuation) and `spoken` (the
    words that were said for it).
    """

    text: str
    start_s: float
    end_s: float
    confidence: float = 1.0
    phones: "tuple[Word, ...]" = ()
    written: str = ""
    spoken: str = ""

    def later(self, seconds: float) -> "Word":
        """Returns the word with all its times moved on by so many seconds."""
        phones = tuple(phone.later(seconds) for phone in self.phones)
        return replace(self, start_s=self.start_s + seconds, end_s=self.end_s + seconds, phones=phones)


@dataclass(frozen=True)
class Meaning:
    """What a grammar makes of a sentence.

    `intent` is the public rule that matched. `parts` has each rule and tag inside it, in order, as (name, words).
    `values` has each slot's value, such as the number 13, or its words if the grammar gives it none. `confidences` has
    that of each slot's least sure word. `spans` has each part's place among the sentence's words, as (start, end).
    """

    intent: str
    parts: tuple[tuple[str, str], ...] = ()
    values: dict[str, Any] = field(default_factory=dict, hash=False)
    # A sentence means the same however well it was heard, and wherever its parts stand.
    confidences: dict[str, float] = field(default_factory=dict, compare=False)
    spans: tuple[tuple[int, int], ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if not self.values:
            object.__setattr__(self, "values", self.slots)

    @property
    def slots(self) -> dict[str, str]:
        """The parts by name. One that comes several times has all of its words."""
        slots: dict[str, list[str]] = {}
        for name, words in self.parts:
            slots.setdefault(name, []).append(words)
        return {name: " ".join(phrases) for name, phrases in slots.items()}


@dataclass(frozen=True, eq=False)
class Frames:
    """Some frames of `features`, (frames, coefficients) float32, with what else is known of each. The rest may be None.

    `speech` is the chance that somebody is speaking. `cepstral_means`, c0 first, is what a decoder should take off.
    `mask` says which cells were reliable. `numbers` are the frames' places in their recording or utterance, from which
    long pauses may have been left out.
    """

    features: np.ndarray
    speech: np.ndarray | None = None
    cepstral_means: np.ndarray | None = None
    mask: Mask | None = None
    numbers: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.features)
