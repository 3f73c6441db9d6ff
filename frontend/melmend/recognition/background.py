"""Talk in the background, before or after a command. A grammar would turn it into extra words."""

import numpy as np

from melmend.contract.words import Frames
from melmend.engine.speech import window_sums
from melmend.features.assembly import assemble
from melmend.features.cepstral_stage import to_statics
from melmend.features.profile import Profile
from melmend.recognition.endpointing import Span

SEPARATING_PAUSE_S = 0.6
MARGIN_S = 0.3
QUIETER_BY_DB = 3.0
LESS_SURE_BY = 0.2  # held-out speakers then lose under 2% of the last words that follow a long pause in noise

_SMOOTHING_REACH_S = 0.04
_SPEECH_OVER_CHANCE = 0.5
_LEVEL_QUANTILE = 0.9
_SURENESS_EXPONENT = 8  # only frames that are all but certain count towards being the command
_REFERENCE_NATS = 15.0  # any level well above a profile's floor will do
_LEAST_CHANGE_PER_DB = 1e-3


def speech_stretches(chances: np.ndarray, frames_per_s: float) -> list[np.ndarray]:
    """The numbers of the frames of speech, split at long pauses."""
    if not len(chances):
        return []
    reach = round(_SMOOTHING_REACH_S * frames_per_s)
    smoothed = window_sums(chances, reach) / (2 * reach + 1)
    spoken = np.flatnonzero(smoothed > _SPEECH_OVER_CHANCE)
    if not len(spoken):
        return []
    after_pauses = np.flatnonzero(np.diff(spoken) > SEPARATING_PAUSE_S * frames_per_s) + 1
    return np.split(spoken, after_pauses)


def _levels_db(features: np.ndarray, profile: Profile) -> np.ndarray:
    """Each frame's level, from any fixed origin. All are equal if the features do not show it, as without c0."""

    def features_of_flat_spectrum(level_nats: float) -> np.ndarray:
        log_mel = np.full((1, profile.bands), level_nats)
        return assemble(to_statics(log_mel, profile), np.zeros(1), profile)[0]

    louder = features_of_flat_spectrum(_REFERENCE_NATS + profile.nats_per_db)
    change_per_db = louder - features_of_flat_spectrum(_REFERENCE_NATS)
    if np.abs(change_per_db).max() < _LEAST_CHANGE_PER_DB:
        return np.zeros(len(features))
    return features @ change_per_db / (change_per_db @ change_per_db)


def foreground(frames: Frames, profile: Profile, *, quieter_by_db: float | None = None) -> Span:
    """The frames that are left without the background talk at either end.

    That is speech which a long pause separates from the command, and which is both quieter and less surely speech.
    With `quieter_by_db`, the command is the loudest stretch, and being that much quieter is enough.
    """
    everything = Span(0, len(frames))
    if frames.speech is None:
        return everything
    stretches = speech_stretches(frames.speech, profile.frames_per_s)
    if len(stretches) < 2:
        return everything

    frame_levels_db = _levels_db(frames.features, profile)
    levels_db = np.array([np.quantile(frame_levels_db[stretch], _LEVEL_QUANTILE) for stretch in stretches])
    if quieter_by_db is None:
        chances = [frames.speech[stretch] for stretch in stretches]
        command = np.argmax([(values**_SURENESS_EXPONENT).sum() for values in chances])
        sureness = np.array([values.mean() for values in chances])
        is_as_sure = sureness > sureness[command] - LESS_SURE_BY
        is_kept = is_as_sure | (levels_db > levels_db[command] - QUIETER_BY_DB)
    else:
        is_kept = levels_db > levels_db.max() - quieter_by_db

    kept = [stretch for stretch, keeps in zip(stretches, is_kept, strict=True) if keeps]
    margin_frames = round(MARGIN_S * profile.frames_per_s)
    start = everything.start if is_kept[0] else int(kept[0][0]) - margin_frames
    end = everything.end if is_kept[-1] else int(kept[-1][-1]) + margin_frames
    return Span(start, end)
