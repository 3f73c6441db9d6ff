"""Words for a recording's chunks. The recognizer hears neither digital silence nor stretches without speech."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from melmend.base.rows import joined, rows_of
from melmend.config.resolved import Config
from melmend.contract.mask import Mask
from melmend.contract.recognizer import Word
from melmend.contract.stages import RecognizingCorrector
from melmend.engine.chunk import Chunk
from melmend.engine.conditioning import audible_frames
from melmend.engine.passages import PassageCutter
from melmend.engine.pipeline import Mender
from melmend.engine.speech import spoken_frames
from melmend.features.assembly import assemble
from melmend.features.profile import Profile

MEND_AGAIN_BELOW_SHARE = 0.8
SLIVER_FRAMES = 5


@dataclass(frozen=True, eq=False)
class Heard:
    """The frames of a passage that the recognizer gets."""

    frames: np.ndarray  # their numbers in the recording
    statics: np.ndarray
    log_energy: np.ndarray
    rivals: np.ndarray | None
    mask: Mask | None


def _with_slivers_drawn_in(frames: np.ndarray) -> np.ndarray:
    """A word that takes a few frames from the far side of a left-out pause does not span that pause."""
    runs = np.split(frames, np.flatnonzero(np.diff(frames) > 2 * SLIVER_FRAMES) + 1)
    if len(runs) > 1 and len(runs[0]) <= SLIVER_FRAMES < len(runs[1]):
        runs[0] = runs[1][0] + np.arange(-len(runs[0]), 0)
    if len(runs) > 1 and len(runs[-1]) <= SLIVER_FRAMES < len(runs[-2]):
        runs[-1] = runs[-2][-1] + 1 + np.arange(len(runs[-1]))
    return np.concatenate(runs)


def in_recording(word: Word, frames: np.ndarray, frames_per_s: float) -> Word:
    """A word that was timed among the frames of those numbers, with its true times."""

    def places(part: Word, least: int, most: int) -> list[int]:
        ends = round(part.start_s * frames_per_s), round(part.end_s * frames_per_s) - 1
        return [min(max(place, least), most) for place in ends]

    first, last = sorted(places(word, 0, len(frames) - 1))
    own = _with_slivers_drawn_in(frames[first : last + 1])

    def timed(part: Word) -> Word:
        start, end = (int(own[place - first]) for place in places(part, first, last))
        phones = tuple(map(timed, part.phones))
        return replace(part, start_s=start / frames_per_s, end_s=(end + 1) / frames_per_s, phones=phones)

    return timed(word)


class Transcriber:
    def __init__(self, config: Config, profile: Profile) -> None:
        self._config, self._profile = config, profile

    def _passages(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        if self._config.passage_stage:
            yield from chunks
            return
        cut = PassageCutter[Chunk](self._profile, follow_bandwidth=False)
        for chunk in chunks:
            yield from cut(chunk, last=False)
        yield from cut(rows_of(chunk, slice(0)), last=True)

    def heard(self, chunks: Iterable[Chunk]) -> Iterator[Heard]:
        first_frame = 0
        for passage in self._passages(chunks):
            kept = np.ones(len(passage), bool) if passage.audible is None else passage.audible
            audible_count = kept.sum()
            if passage.speech is not None:
                kept = kept & spoken_frames(passage.speech, self._profile.frames_per_s)
            if kept.any() and audible_frames(passage.utterance).any():
                part = passage if kept.all() else rows_of(passage, kept)
                # A repair that judges by the whole passage should judge by what the recognizer gets of it.
                if self._config.passage_stage and kept.sum() < MEND_AGAIN_BELOW_SHARE * audible_count:
                    part = Mender(self._config, self._profile.rate_hz)(part.utterance.with_log_mel(part.observed), True)
                yield Heard(
                    first_frame + np.flatnonzero(kept), part.statics, part.utterance.log_energy, part.rivals, part.mask
                )
            first_frame += len(passage)

    def _words(self, heard: Heard) -> list[Word]:
        recognizer, frames_per_s = self._config.recognizer, self._profile.frames_per_s
        candidates = [heard.statics, *(() if heard.rivals is None else heard.rivals.swapaxes(0, 1))]
        transcripts = [
            recognizer.decode_with_mask(x, heard.mask, frames_per_s)
            if heard.mask
            else recognizer.decode(x, frames_per_s)
            for x in (assemble(statics, heard.log_energy, self._profile) for statics in candidates)
        ]
        voter = self._config.correctors[-1] if len(transcripts) > 1 else None
        words = voter.vote(transcripts) if isinstance(voter, RecognizingCorrector) else transcripts[0]
        return [in_recording(word, heard.frames, frames_per_s) for word in words]

    def __call__(self, chunks: Iterable[Chunk]) -> list[Word]:
        parts: Iterable[Heard] = self.heard(chunks)
        if self._config.recognizer.hears_whole_recordings() and len(parts := list(parts)) > 1:
            parts = [joined([replace(part, rivals=None) for part in parts])]
        return [word for part in parts for word in self._words(part)]
