"""The contract that every stage, recognizer and profile must meet, for plugin authors' tests."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from melmend.base.errors import PluginError
from melmend.base.rows import fields_with_rows, joined, rows_of
from melmend.contract.mask import Mask
from melmend.contract.method import Method
from melmend.contract.recognizer import Recognizer
from melmend.contract.stages import Corrector, Reconstructor, Stage, frames_ahead_of
from melmend.engine import steps
from melmend.engine.chunk import Chunk
from melmend.engine.profile_check import check_profile
from melmend.features.analysis import analyse
from melmend.features.cepstral_stage import cepstra_of
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance
from melmend.recognition.recognizer_check import check_recognizer

__all__ = ["check_method"]
CHUNK_TOLERANCE = 1e-5  # a matrix product may round differently for another number of rows
_RATE_HZ = 16000
_PITCH_HZ = 120
_PITCH_RISE_HZ_PER_S = 30
_SYLLABLES_PER_S = 4
_VOICE_LEVEL = 8000
_FLOOR_LEVEL = 5
_NOISE_LEVEL = 200
_SILENT_FRAMES = 20
_VOICED_FRAME = 10
_PASSED_SHARE_OF_BANDS = 0.7
_UNEVEN_CUTS = 6


def _voice(rate_hz: int) -> np.ndarray:
    """One second of a rising sawtooth, in syllables."""
    time_s = np.arange(rate_hz) / rate_hz
    cycles = (_PITCH_HZ + _PITCH_RISE_HZ_PER_S * time_s) * time_s
    syllables = np.sin(np.pi * _SYLLABLES_PER_S * time_s) ** 4
    return _VOICE_LEVEL * (cycles % 1 - 0.5) * syllables


def _utterances(profile: Profile) -> Iterator[tuple[str, Utterance]]:
    rng = np.random.default_rng(0)
    voice = _voice(profile.rate_hz) + rng.normal(0, _FLOOR_LEVEL, profile.rate_hz)
    clean = analyse(voice, profile).log_mel

    def utterance_of(samples: np.ndarray) -> Utterance:
        return replace(analyse(samples, profile), clean=clean)

    noisy = utterance_of(voice + rng.normal(0, _NOISE_LEVEL, len(voice)))
    spectrum = np.fft.rfft(voice)
    muffled = np.fft.irfft(spectrum[: len(spectrum) // 2], len(voice)).round()
    yield "noisy", noisy
    yield "band-limited", utterance_of(muffled)
    yield "silent", utterance_of(np.zeros(len(voice)))[:_SILENT_FRAMES]
    yield "one-frame", noisy[_VOICED_FRAME : _VOICED_FRAME + 1]
    yield "empty", noisy[:0]


def _masks(method: Reconstructor, frames: int, bands: int) -> Iterator[tuple[str, Mask]]:
    low_pass = Mask.from_erased(np.arange(bands) > _PASSED_SHARE_OF_BANDS * bands, frames)
    yield "all-reliable", Mask.from_noise(np.ones((frames, bands)))
    yield "all-erased", Mask.from_erased(np.ones(bands, bool), frames)
    yield "low-pass", low_pass
    if not method.needs_whole_bands:
        speckled = Mask.from_noise(np.random.default_rng(1).random((frames, bands)))
        yield "all-bounded", Mask.from_noise(np.zeros((frames, bands)))
        yield "mixed", low_pass.union(speckled)


def _cases(stage: Stage, profile: Profile) -> Iterator[tuple[str, Chunk]]:
    for name, utterance in _utterances(profile):
        if isinstance(stage, Reconstructor):
            for mask_name, mask in _masks(stage, *utterance.log_mel.shape):
                yield f"{name}, {mask_name}", Chunk(utterance, mask)
        else:
            cepstra = cepstra_of(utterance.log_mel, profile) if isinstance(stage, Corrector) else None
            yield name, Chunk(utterance, statics=cepstra)


def _values(rows: Any) -> np.ndarray:
    if isinstance(rows, np.ndarray):
        return rows.ravel().astype(np.float64)
    return np.concatenate([_values(item) for _, item in fields_with_rows(rows)])


def _streamed(stage: Stage, profile: Profile, chunk: Chunk, edges: list[int]) -> np.ndarray:
    step = steps.live(stage, profile)
    results = []
    for number, (start, end) in enumerate(pairwise([0, *edges, len(chunk)])):
        is_last = number == len(edges)
        results.append(step(rows_of(chunk, slice(start, end)), is_last))
    return _values(joined(results))


def _fault_in(stage: Stage, profile: Profile, chunk: Chunk) -> str | None:
    before = _values(chunk)
    first = _values(steps.on_passages(stage)(chunk, True))
    second = _values(steps.on_passages(stage)(chunk, True))
    if not np.array_equal(_values(chunk), before):
        return "changed its input"
    if not np.array_equal(first, second):
        return "gave two different results"
    if frames_ahead_of(stage, profile) is not None:
        uneven = sorted(np.random.default_rng(2).integers(len(chunk) + 1, size=_UNEVEN_CUTS).tolist())
        for edges in ([], list(range(len(chunk) + 1)), uneven):
            streamed = _streamed(stage, profile, chunk, edges)
            if streamed.shape != first.shape or not np.allclose(streamed, first, CHUNK_TOLERANCE, CHUNK_TOLERANCE):
                return f"gave another result as a stream of {len(edges) + 1} chunks"
    return None


def check_method(method: Method | Profile, profile: str | Profile = "sphinx") -> None:
    """Raises AssertionError, naming the case, unless a stage, a recognizer or a profile meets its contract.

    On ordinary, silent, one-frame and empty input, and for a reconstructor under all-reliable, all-missing and mixed
    masks, a stage must return the right shape, finite values and the same result twice, and leave its input as it was.
    If it states its `frames_ahead`, it must keep to them, and give that same result in chunks of any size.
    A recognizer must return the same words twice, with times inside its input and confidences from 0 to 1.
    A `Profile` must give finite features of its stated width, the same in chunks of any size, and describe its bands
    and scale truly.
    """
    if isinstance(method, Profile):
        check_profile(method)
        return
    if not isinstance(method, Stage | Recognizer):
        raise TypeError(f"{method!r} is not an instance of an enhancer, mask, reconstructor, corrector or recognizer")
    if isinstance(profile, str):
        profile = Profile.named(profile)
    profile = profile.at_rate(_RATE_HZ)
    if isinstance(method, Recognizer):
        check_recognizer(method, profile, _voice)
        return
    method.check(profile)
    for case, chunk in _cases(method, profile):
        try:
            cause = _fault_in(method, profile, chunk)
        except PluginError as error:
            raise AssertionError(f"on {case} input, {error}") from error
        if cause:
            raise AssertionError(f"on {case} input, '{method.name}' {cause}")
