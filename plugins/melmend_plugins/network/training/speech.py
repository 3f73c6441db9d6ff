"""Drawing excerpts of the training speech."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# An excerpt's start is drawn from this far past the ends of its utterance, and then moved inside. That makes leading
# and trailing silence as common as it is in use.
OVERREACH_BEFORE_SHIFTS = 200
OVERREACH_AFTER_SHIFTS = 120
SHORT_UTTERANCE_PENALTY = 3  # a power of the share of the excerpt that it can fill
NEAR_SPEECH_SHIFTS = 4
PAUSE_PLACE_SPACING_SHIFTS = 20


class Excerpt(NamedTuple):
    samples: np.ndarray
    labels: np.ndarray  # LABELS, one for each frame shift
    change: np.ndarray  # (shifts, bands): what a teacher would add to make it clean
    rms: float  # of the whole utterance, since the excerpt may be a pause
    is_real: bool


@dataclass(frozen=True, eq=False)
class Speech:
    """Utterances end to end, each cut to whole frame shifts. The first three arrays have a row for each shift."""

    samples: np.ndarray  # (shifts, samples in a shift), int16
    labels: np.ndarray
    changes: np.ndarray
    spans: np.ndarray  # (utterances, 2): the first row and the last + 1
    rms: np.ndarray  # (utterances,), like the next two
    is_real: np.ndarray
    chances: np.ndarray

    def _draw_utterance(self, wanted_shifts: int, rng: np.random.Generator) -> int:
        lengths = self.spans[:, 1] - self.spans[:, 0]
        filled_shares = np.minimum(lengths / max(wanted_shifts, 1), 1)
        cumulative = np.cumsum(self.chances * filled_shares**SHORT_UTTERANCE_PENALTY)
        chosen = int(np.searchsorted(cumulative, rng.random() * cumulative[-1]))
        return min(chosen, len(cumulative) - 1)

    def excerpt(self, count: int, rng: np.random.Generator, pause_share: float = 0.0) -> Excerpt:
        """`count` samples of one speaker, of which `pause_share` is their own recording's silence."""
        shifts = math.ceil(count / self.samples.shape[1])
        wanted_shifts = shifts - int(pause_share * shifts)
        utterance = self._draw_utterance(wanted_shifts, rng)
        first, end = self.spans[utterance]

        latest_start = max(end - wanted_shifts, first)
        start = rng.integers(first - OVERREACH_BEFORE_SHIFTS, latest_start + OVERREACH_AFTER_SHIFTS)
        start = max(first, min(start, latest_start))
        rows = np.arange(start, min(start + wanted_shifts, end))
        if len(rows) < shifts:
            rows = self._with_pause(rows, np.arange(first, end), shifts, rng)
        return Excerpt(
            samples=self.samples[rows].ravel()[:count].astype(np.float32),
            labels=self.labels[rows],
            change=self.changes[rows],
            rms=float(self.rms[utterance]),
            is_real=bool(self.is_real[utterance]),
        )

    def _with_pause(
        self, rows: np.ndarray, utterance_rows: np.ndarray, shifts: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Fills the rows up to `shifts` with the utterance's own silence, at either end or in a pause."""
        is_speech = self.labels["speech"]
        speech_nearby = np.convolve(is_speech[utterance_rows], np.ones(2 * NEAR_SPEECH_SHIFTS + 1))
        is_quiet = speech_nearby[NEAR_SPEECH_SHIFTS:-NEAR_SPEECH_SHIFTS] == 0
        quiet_rows = utterance_rows[is_quiet] if is_quiet.any() else utterance_rows
        pause = np.resize(quiet_rows, shifts - len(rows))

        inner_places = np.flatnonzero(~is_speech[rows])[::PAUSE_PLACE_SPACING_SHIFTS]
        place = rng.choice([0, len(rows), *inner_places])
        return np.concatenate([rows[:place], pause, rows[place:]])
