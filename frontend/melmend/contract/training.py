"""What `Trainable.fit` is given. Recordings are read one at a time, on every pass."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from melmend.contract.recognizer import Alignment, Recognizer
from melmend.features.analysis import analyse
from melmend.features.profile import Profile
from melmend.features.statics import cepstra_of
from melmend.features.utterance import Utterance


@dataclass(frozen=True, eq=False)
class Example:
    """Samples are mono, at 16-bit scale and at the profile's rate."""

    id: str
    samples: np.ndarray
    text: str | None = None
    damaged: np.ndarray | None = None  # the same speech through a channel, of the same length


@dataclass(frozen=True, eq=False)
class TrainingData:
    """What `Trainable.fit` is given. Each call of `examples` reads the recordings again."""

    profile: Profile
    examples: Callable[[], Iterator[Example]]
    seed: int = 0
    noises: Mapping[str, np.ndarray] = field(default_factory=dict)
    recognizer: Recognizer | None = None  # set where it reads this profile's features
    checkpoints: Path | None = None  # a folder that outlives an interrupted run
    report: Callable[[str], None] = lambda message: None
    rooms: Mapping[str, np.ndarray] = field(default_factory=dict)  # impulse responses
    real_examples: Callable[[], Iterator[Example]] = lambda: iter(())  # as people recorded them, with no clean copy

    def utterances(self) -> Iterator[Utterance]:
        """The clean spectrograms."""
        return (utterance for example in self.examples() if len(utterance := analyse(example.samples, self.profile)))

    def align(self, example: Example) -> Alignment | None:
        """Labels for the clean recording's frames, if it has a text that the recognizer can align."""
        if self.recognizer is None or not example.text:
            return None
        utterance = analyse(example.samples, self.profile)
        return self.recognizer.align(utterance.features_from(cepstra_of(utterance.log_mel, self.profile)), example.text)

    def sample_rows(self, blocks: Iterable[np.ndarray], limit: int) -> np.ndarray:
        """A seeded, uniform sample of at most `limit` rows, in memory that does not grow with the corpus."""
        rng = np.random.default_rng(self.seed)
        kept, seen = None, 0
        for block in blocks:
            if kept is None:
                kept = np.empty((limit, *block.shape[1:]), np.float32)
            positions = np.arange(seen, seen + len(block))
            slots = np.where(positions < limit, positions, rng.integers(positions + 1))
            kept[slots[slots < limit]] = block[slots < limit]
            seen += len(block)
        return np.zeros((0, 0), np.float32) if kept is None else kept[: min(seen, limit)]
