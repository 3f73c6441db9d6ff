"""What would mislead any repair: a DC offset and digital silence. Plain profiles get none of this."""

from collections.abc import Callable

import numpy as np

from melmend.contract.mask import Mask
from melmend.engine.chunk import Chunk
from melmend.features.cepstral_stage import to_statics
from melmend.features.kernels import OffsetFilter
from melmend.features.utterance import Utterance

SILENT_BELOW_PEAK_DB = 100.0
AUDIBLE_OVER_FLOOR_NATS = 1.0
OFFSET_SHARE_OF_RMS = 0.1  # a smaller mean may be the speech's own
LIVE_OFFSET_POLE = 0.998


class OffsetRemoval:
    """An offset leaks into the lowest bands. A file's is measured on its first block; a stream's is filtered out."""

    def __init__(self, *, live: bool) -> None:
        self._is_live = live
        self._remove: Callable[[np.ndarray], np.ndarray] | None = None

    def _removal_for(self, first_block: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        if self._is_live:
            return OffsetFilter(LIVE_OFFSET_POLE, first_block[0])
        mean = first_block.mean(dtype=np.float64)
        is_offset = abs(mean) > OFFSET_SHARE_OF_RMS * first_block.std()
        offset = np.float32(mean if is_offset else 0)
        return lambda samples: samples - offset

    def __call__(self, block: np.ndarray) -> np.ndarray:
        if self._remove is None and len(block):
            self._remove = self._removal_for(block)
        return self._remove(block) if self._remove else block


def audible_frames(utterance: Utterance) -> np.ndarray:
    """False for each frame of digital silence."""
    profile = utterance.profile
    peaks = utterance.observed.max(axis=1)
    floor = np.log(profile.log_floor) + AUDIBLE_OVER_FLOOR_NATS
    far_below_peak = peaks.max(initial=floor) - SILENT_BELOW_PEAK_DB * profile.nats_per_db
    audible = peaks > max(far_below_peak, floor)
    if profile.dither:  # which gives digital silence a spectrum
        audible &= utterance.waveform.any(axis=1)
    return audible


def without_digital_silence(passage: Utterance, mend: Callable[[Utterance], Chunk]) -> Chunk:
    """Mends the passage. Digital silence would distort every statistic, so no stage sees it, and it stays as it is."""
    audible = audible_frames(passage)
    if len(passage) and audible.all():
        return mend(passage)
    unrepaired_statics = to_statics(passage.observed, passage.profile)
    if not audible.any():
        return Chunk(passage, statics=unrepaired_statics, audible=audible)
    mended = mend(passage[audible])

    def spread(values: np.ndarray, in_silence: np.ndarray | float) -> np.ndarray:
        whole = np.full((len(passage), *values.shape[1:]), in_silence, values.dtype)
        whole[audible] = values
        return whole

    def spread_if_any(values: np.ndarray | None, in_silence: np.ndarray | float) -> np.ndarray | None:
        return None if values is None else spread(values, in_silence)

    mask = mended.mask
    if mask:
        always_erased = mask.erased.min(axis=0)
        mask = Mask(spread(mask.reliability, ~always_erased), spread(mask.erased, always_erased))
    return Chunk(
        passage.with_log_mel(spread(mended.utterance.log_mel, passage.observed)),
        mask,
        speech=spread_if_any(mended.speech, 0),
        statics=spread(mended.statics, unrepaired_statics),
        uncorrected=spread_if_any(mended.uncorrected, unrepaired_statics),
        rivals=spread_if_any(mended.rivals, unrepaired_statics[:, None]),
        audible=audible,
    )
