"""The parts of a recording that a recognizer gets: neither digital silence nor stretches without speech."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from melmend.base.rows import rows_of
from melmend.config.resolved import Config
from melmend.contract.mask import Mask
from melmend.contract.words import Word
from melmend.engine.chunk import Chunk
from melmend.engine.conditioning import audible_frames
from melmend.engine.passages import PassageCutter
from melmend.engine.pipeline import Mender
from melmend.engine.speech import spoken_frames
from melmend.features.profile import Profile

MEND_AGAIN_BELOW_SHARE = 0.8
SLIVER_FRAMES = 5


@dataclass(frozen=True, eq=False)
class SpokenPassage:
    """The frames of a passage that the recognizer gets. The other fields are as in `Chunk`."""

    frame_numbers: np.ndarray  # in the recording
    statics: np.ndarray
    log_energy: np.ndarray
    rivals: np.ndarray | None
    mask: Mask | None
    speech: np.ndarray | None


def _passages(chunks: Iterable[Chunk], config: Config, profile: Profile) -> Iterator[Chunk]:
    if not config.is_live:
        yield from chunks
        return
    cut = PassageCutter[Chunk](profile, follow_bandwidth=False)
    for chunk in chunks:
        yield from cut(chunk, last=False)
    yield from cut(rows_of(chunk, slice(0)), last=True)


def _spoken_part(passage: Chunk, first_frame: int, config: Config, profile: Profile) -> SpokenPassage | None:
    is_audible = np.ones(len(passage), bool) if passage.audible is None else passage.audible
    is_kept = is_audible
    if passage.speech is not None:
        is_kept = is_audible & spoken_frames(passage.speech, profile.frames_per_s)
    if not (is_kept.any() and audible_frames(passage.utterance).any()):
        return None

    part = passage if is_kept.all() else rows_of(passage, is_kept)
    # A repair that judges by the whole passage should judge by what the recognizer gets of it.
    if not config.is_live and is_kept.sum() < MEND_AGAIN_BELOW_SHARE * is_audible.sum():
        unrepaired = part.utterance.with_log_mel(part.observed)
        part = Mender(config, profile.rate_hz)(unrepaired, last=True)
    frame_numbers = first_frame + np.flatnonzero(is_kept)
    return SpokenPassage(frame_numbers, part.statics, part.utterance.log_energy, part.rivals, part.mask, part.speech)


def spoken_passages(chunks: Iterable[Chunk], config: Config, profile: Profile) -> Iterator[SpokenPassage]:
    """Takes a recording's chunks, and yields what is to be recognized of each passage."""
    first_frame = 0
    for passage in _passages(chunks, config, profile):
        part = _spoken_part(passage, first_frame, config, profile)
        if part:
            yield part
        first_frame += len(passage)


def _with_slivers_drawn_in(frame_numbers: np.ndarray) -> np.ndarray:
    """A word that takes a few frames from the far side of a left-out pause does not span that pause."""
    after_pauses = np.flatnonzero(np.diff(frame_numbers) > 2 * SLIVER_FRAMES) + 1
    runs = np.split(frame_numbers, after_pauses)
    if len(runs) == 1:
        return frame_numbers
    if len(runs[0]) <= SLIVER_FRAMES < len(runs[1]):
        runs[0] = runs[1][0] + np.arange(-len(runs[0]), 0)
    if len(runs[-1]) <= SLIVER_FRAMES < len(runs[-2]):
        runs[-1] = runs[-2][-1] + 1 + np.arange(len(runs[-1]))
    return np.concatenate(runs)


def in_recording(word: Word, frame_numbers: np.ndarray, frames_per_s: float) -> Word:
    """Takes a word that was timed among the frames of those numbers, and returns it with its true times."""

    def first_and_last_row(part: Word, least: int, most: int) -> list[int]:
        first = round(part.start_s * frames_per_s)
        last = round(part.end_s * frames_per_s) - 1
        return [min(max(row, least), most) for row in (first, last)]

    words_first, words_last = sorted(first_and_last_row(word, 0, len(frame_numbers) - 1))
    own_numbers = _with_slivers_drawn_in(frame_numbers[words_first : words_last + 1])

    def timed(part: Word) -> Word:
        first, last = first_and_last_row(part, words_first, words_last)
        start_frame = int(own_numbers[first - words_first])
        end_frame = int(own_numbers[last - words_first]) + 1
        phones = tuple(map(timed, part.phones))
        return replace(part, start_s=start_frame / frames_per_s, end_s=end_frame / frames_per_s, phones=phones)

    return timed(word)
