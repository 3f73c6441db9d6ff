"""What the stages of a pipeline hand to each other."""

from dataclasses import dataclass

import numpy as np

from melmend.base.rows import rows_of, with_fields
from melmend.features.assembly import assemble
from melmend.features.profile import Profile


@dataclass(frozen=True, eq=False)
class Utterance:
    """A short recording, one passage of a long one, or a chunk of a stream. Every array has a row for each frame."""

    profile: Profile
    log_mel: np.ndarray  # (frames, bands) in nats, as the stages before have left it
    observed: np.ndarray  # (frames, bands), before any stage
    log_energy: np.ndarray  # (frames,), zeros where the profile has none
    waveform: np.ndarray  # (frames, samples in a frame) at 16-bit scale, before pre-emphasis and window
    clean: np.ndarray | None = None  # (frames, bands) of the clean recording, for oracles

    def __len__(self) -> int:
        return len(self.log_mel)

    def __getitem__(self, frames: slice | np.ndarray) -> "Utterance":
        return rows_of(self, frames)

    def samples(self) -> np.ndarray:
        """The waveform under these frames, as one signal."""
        shift = self.profile.shift_samples
        return np.concatenate([self.waveform[:, :shift].ravel(), self.waveform[-1:, shift:].ravel()])

    def features_from(self, cepstra: np.ndarray) -> np.ndarray:
        """What a recognizer reads for a corrector's c0…cN: the profile's column order, means, energy and deltas."""
        return assemble(cepstra, self.log_energy, self.profile)

    def with_log_mel(self, log_mel: np.ndarray) -> "Utterance":
        return with_fields(self, {"log_mel": log_mel})
