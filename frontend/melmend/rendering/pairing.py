"""Samples come early and their repair comes late. This brings each frame of the waveform together with its rows."""

from collections.abc import Iterator

import numpy as np

from melmend.base.rows import RowQueue
from melmend.rendering.fourier import Framer, Framing

PIECE_FRAMES = 256  # so that the spectra stay in the processor's cache


class FramePairing:
    """Rows are the profile's frames. The first and the last also serve the waveform's frames that lie outside them."""

    def __init__(self, framing: Framing) -> None:
        self._framer = Framer(framing)
        self._lead_frames = framing.lead_frames
        self._frames = RowQueue[np.ndarray]()
        self._rows = RowQueue[np.ndarray]()
        self._newest_row: np.ndarray | None = None

    def _add_rows(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        if self._newest_row is None:
            self._rows.put(rows[:1].repeat(self._lead_frames, axis=0))
        self._rows.put(rows)
        self._newest_row = rows[-1:]

    def __call__(
        self, samples: np.ndarray, rows: np.ndarray, last: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """Yields the frames that now have their rows, those rows, and whether they are the last."""
        self._frames.put(self._framer(samples, last))
        self._add_rows(rows)
        if last:
            if self._newest_row is None:  # shorter than one of the profile's frames
                self._newest_row = np.zeros((1, *rows.shape[1:]), rows.dtype)
            missing = max(0, len(self._frames) - len(self._rows))
            self._rows.put(self._newest_row.repeat(missing, axis=0))

        ready = min(len(self._frames), len(self._rows))
        while ready:
            count = min(ready, PIECE_FRAMES)
            ready -= count
            yield self._frames.take(count), self._rows.take(count), last and not ready
