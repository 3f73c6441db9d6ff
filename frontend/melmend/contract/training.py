"""What `Trainable.fit` is given. Recordings are read one at a time, on every pass."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from melmend.contract.recognizer import Alignment, Recognizer
from melmend.features.analysis import analyse
from melmend.features.cepstral_stage import cepstra_of
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance


@dataclass(frozen=True, eq=False)
class Example:
    """One training recording. `samples` are mono, at 16-bit scale and at the profile's rate.

    `text` is its transcript, if it has one. `damaged` is the same speech through a channel, of the same length,
    if `melmend train` was given `--damaged`.
    """

    id: str
    samples: np.ndarray
    text: str | None = None
    damaged: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class TrainingData:
    """What `Trainable.fit` is given.

    `examples()` yields the clean recordings, and reads them again on each call. `real_examples()` yields those that
    have no clean copy. `noises` and `rooms` hold noise recordings and impulse responses, by name. `recognizer` is None
    unless it reads this profile's features. `checkpoints` is a folder that outlives an interrupted run.
    `report(message)` shows progress to the user.
    """

    profile: Profile
    examples: Callable[[], Iterator[Example]]
    seed: int = 0
    noises: Mapping[str, np.ndarray] = field(default_factory=dict)
    recognizer: Recognizer | None = None
    checkpoints: Path | None = None
    report: Callable[[str], None] = lambda message: None
    rooms: Mapping[str, np.ndarray] = field(default_factory=dict)
    real_examples: Callable[[], Iterator[Example]] = lambda: iter(())

    def utterances(self) -> Iterator[Utterance]:
        """Yields the spectrogram of each clean recording that is at least a frame long."""
        for example in self.examples():
            utterance = analyse(example.samples, self.profile)
            if len(utterance):
                yield utterance

    def align(self, example: Example) -> Alignment | None:
        """Returns the phone and senone of each clean frame, or None without a text that the recognizer can align."""
        if self.recognizer is None or not example.text:
            return None
        utterance = analyse(example.samples, self.profile)
        features = utterance.features_from(cepstra_of(utterance.log_mel, self.profile))
        return self.recognizer.align(features, example.text)

    def sample_rows(self, blocks: Iterable[np.ndarray], limit: int) -> np.ndarray:
        """Goes once through arrays of rows, and returns a seeded, uniform sample of at most `limit` rows as float32.

        Its memory does not grow with the corpus.
        """
        rng = np.random.default_rng(self.seed)
        reservoir = None
        rows_seen = 0
        for block in blocks:
            if reservoir is None:
                reservoir = np.empty((limit, *block.shape[1:]), np.float32)
            # Once the reservoir is full, row n draws a slot from 0 to n, and is kept if the reservoir has that slot.
            row_numbers = np.arange(rows_seen, rows_seen + len(block))
            slots = np.where(row_numbers < limit, row_numbers, rng.integers(row_numbers + 1))
            is_kept = slots < limit
            reservoir[slots[is_kept]] = block[is_kept]
            rows_seen += len(block)
        if reservoir is None:
            return np.zeros((0, 0), np.float32)
        return reservoir[: min(rows_seen, limit)]
