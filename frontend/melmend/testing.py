"""The contract that every enhancer, mask, reconstructor and corrector must meet, for plugin authors' tests."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from melmend.base.errors import PluginError
from melmend.base.rows import fields_with_rows, joined, rows_of
from melmend.contract.mask import Mask
from melmend.contract.method import Method
from melmend.contract.stages import Corrector, Reconstructor, Stage, frames_ahead_of
from melmend.engine import steps
from melmend.engine.chunk import Chunk
from melmend.features.analysis import analyse
from melmend.features.cepstral_stage import cepstra_of
from melmend.features.profile import Profile
from melmend.features.utterance import Utterance

__all__ = ["check_method"]
CHUNK_TOLERANCE = 1e-5  # a matrix product may round differently for another number of rows


def _utterances(profile: Profile) -> Iterator[tuple[str, Utterance]]:
    time_s, rng = np.arange(profile.rate_hz) / profile.rate_hz, np.random.default_rng(0)
    pulses = 8000 * (((120 + 30 * time_s) * time_s) % 1 - 0.5)
    voice = pulses * np.sin(2 * np.pi * 2 * time_s) ** 4 + rng.normal(0, 5, len(time_s))
    clean = analyse(voice, profile).log_mel
    noisy = replace(analyse(voice + rng.normal(0, 200, len(voice)), profile), clean=clean)
    muffled = np.fft.irfft(np.fft.rfft(voice)[: len(voice) // 4], len(voice)).round()
    yield "noisy", noisy
    yield "band-limited", replace(analyse(muffled, profile), clean=clean)
    yield "silent", replace(analyse(0 * voice, profile), clean=clean)[:20]
    yield "one-frame", noisy[10:11]
    yield "empty", noisy[:0]


def _masks(method: Reconstructor, frames: int, bands: int) -> Iterator[tuple[str, Mask]]:
    yield "all-reliable", Mask.from_noise(np.ones((frames, bands)))
    yield "all-erased", Mask.from_erased(np.ones(bands, bool), frames)
    yield "low-pass", (low_pass := Mask.from_erased(np.arange(bands) > 0.7 * bands, frames))
    if not method.needs_whole_bands:
        yield "all-bounded", Mask.from_noise(np.zeros((frames, bands)))
        yield "mixed", low_pass.union(Mask.from_noise(np.random.default_rng(1).random((frames, bands))))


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
    step, spans = steps.live(stage, profile), list(pairwise([0, *edges, len(chunk)]))
    return _values(joined([step(rows_of(chunk, slice(*span)), span is spans[-1]) for span in spans]))


def _fault_in(stage: Stage, profile: Profile, chunk: Chunk) -> str | None:
    before = _values(chunk)
    first, second = (_values(steps.on_passages(stage)(chunk, True)) for _ in range(2))
    if not np.array_equal(_values(chunk), before):
        return "changed its input"
    if not np.array_equal(first, second):
        return "gave two different results"
    if frames_ahead_of(stage, profile) is not None:
        uneven = sorted(np.random.default_rng(2).integers(len(chunk) + 1, size=6).tolist())
        for edges in ([], list(range(len(chunk) + 1)), uneven):
            streamed = _streamed(stage, profile, chunk, edges)
            if streamed.shape != first.shape or not np.allclose(streamed, first, CHUNK_TOLERANCE, CHUNK_TOLERANCE):
                return f"gave another result as a stream of {len(edges) + 1} chunks"
    return None


def check_method(method: Method, profile: str | Profile = "sphinx") -> None:
    """Raise AssertionError, naming the case, unless the method meets the contract.

    On ordinary, silent, one-frame and empty input, and for a reconstructor under all-reliable, all-missing and mixed
    masks, it must return the right shape, finite values and the same result twice, and leave its input as it was.
    If it states its `frames_ahead`, it must keep to them, and give that same result in chunks of any size.
    """
    if not isinstance(method, Stage):
        raise TypeError(f"{method!r} is not an instance of an enhancer, mask, reconstructor or corrector")
    profile = (Profile.named(profile) if isinstance(profile, str) else profile).at_rate(16000)
    method.check(profile)
    for case, chunk in _cases(method, profile):
        try:
            cause = _fault_in(method, profile, chunk)
        except PluginError as error:
            raise AssertionError(f"on {case} input, {error}") from error
        if cause:
            raise AssertionError(f"on {case} input, '{method.name}' {cause}")
