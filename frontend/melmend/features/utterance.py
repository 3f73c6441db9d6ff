"""What the stages of a pipeline hand to each other."""

from dataclasses import dataclass

import numpy as np

from melmend.base.rows import rows_of, with_fields
from melmend.features.assembly import assemble
from melmend.features.profile import Profile


@dataclass(frozen=True, eq=False)
class Utterance:
    """The frames that a stage works on: a short recording, one passage of a long one, or a chunk of a stream.

    Every array has a row for each frame. `log_mel` is the spectrogram as the earlier stages left it, and `observed`
    is the one before any stage; both are (frames, bands), in nats. `waveform` has each frame's samples.
    `len` gives the number of frames, and a slice or an index array selects some.
    """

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
        """Returns the samples under these frames as one signal, with any padding that the first and last hold."""
        shift = self.profile.shift_samples
        starts_of_frames = self.waveform[:, :shift].ravel()
        rest_of_last_frame = self.waveform[-1:, shift:].ravel()
        return np.concatenate([starts_of_frames, rest_of_last_frame])

    def features_from(self, cepstra: np.ndarray) -> np.ndarray:
        """Takes these frames' c0…cN, and returns the features: in the profile's order, with its energy and deltas."""
        return assemble(cepstra, self.log_energy, self.profile)

    def with_log_mel(self, log_mel: np.ndarray) -> "Utterance":
        """Returns a copy that has the given `log_mel`."""
        return with_fields(self, {"log_mel": log_mel})
