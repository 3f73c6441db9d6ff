"""What would mislead any repair: a DC offset and digital silence. Plain profiles get none of this."""

from collections.abc import Callable

import numpy as np

from melmend.contract.mask import Mask
from melmend.engine.chunk import Chunk
from melmend.features.analysis import log_scale_of
from melmend.features.kernels import OffsetFilter
from melmend.features.statics import to_statics
from melmend.features.utterance import Utterance

SILENT_BELOW_PEAK_DB = 100.0
OFFSET_SHARE_OF_RMS = 0.1
LIVE_OFFSET_POLE = 0.998


class OffsetRemoval:
    """An offset leaks into the lowest bands. A file's is measured on its first block; a stream's is filtered out."""

    def __init__(self, *, live: bool) -> None:
        self._live = live
        self._remove: Callable[[np.ndarray], np.ndarray] | None = None

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if self._remove is None and len(block):
            mean = block.mean(dtype=np.float64)
            offset = np.float32(mean if abs(mean) > OFFSET_SHARE_OF_RMS * block.std() else 0)
            self._remove = OffsetFilter(LIVE_OFFSET_POLE, block[0]) if self._live else lambda samples: samples - offset
        return self._remove(block) if self._remove else block


def audible_frames(utterance: Utterance) -> np.ndarray:
    profile, peaks = utterance.profile, utterance.observed.max(axis=1)
    floor = np.log(log_scale_of(profile).least) + 1
    return peaks > max(peaks.max(initial=floor) - SILENT_BELOW_PEAK_DB * profile.nats_per_db, floor)


def without_digital_silence(passage: Utterance, mend: Callable[[Utterance], Chunk]) -> Chunk:
    """It would distort every statistic, so no stage sees it and it passes through as it is."""
    audible = audible_frames(passage)
    if len(passage) and audible.all():
        return mend(passage)
    silence = to_statics(passage.observed, passage.profile)
    if not audible.any():
        return Chunk(passage, statics=silence, audible=audible)
    heard = mend(passage[audible])

    def spread(values: np.ndarray, elsewhere: np.ndarray | float) -> np.ndarray:
        whole = np.full((len(passage), *values.shape[1:]), elsewhere, values.dtype)
        whole[audible] = values
        return whole

    if mask := heard.mask:
        erased = mask.erased.min(axis=0)
        mask = Mask(spread(mask.reliability, ~erased), spread(mask.erased, erased))
    return Chunk(
        passage.with_log_mel(spread(heard.utterance.log_mel, passage.observed)),
        mask,
        speech=None if heard.speech is None else spread(heard.speech, 0),
        statics=spread(heard.statics, silence),
        rivals=None if heard.rivals is None else spread(heard.rivals, silence[:, None]),
        audible=audible,
    )
