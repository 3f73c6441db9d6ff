"""Holding a recognizer to its contract, for `check_method`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from melmend.base.errors import PluginError
from melmend.contract.recognizer import AudioRecognizer, Recognizer
from melmend.contract.words import Frames, Word
from melmend.features.analysis import analyse
from melmend.features.assembly import assemble
from melmend.features.cepstral_stage import cepstra_of
from melmend.features.profile import Profile
from melmend.recognition.searching import checked_words, words_in_audio

LATE_BY_S = 0.05  # a word may end this long after its input, as frames are rounded
_NOISE_LEVEL = 200
_SHORT_S = 0.03


def _inputs(voice: np.ndarray, rate_hz: int) -> Iterator[tuple[str, np.ndarray]]:
    noise = np.random.default_rng(0).normal(0, _NOISE_LEVEL, len(voice))
    noisy = (voice + noise).astype(np.int16)
    yield "noisy", noisy
    yield "all but silent", np.sign(noise).astype(np.int16)
    yield "very short", noisy[: round(_SHORT_S * rate_hz)]


def _words_in_features(recognizer: Recognizer, frames_per_s: float, features: np.ndarray) -> list[Word]:
    return checked_words(recognizer, recognizer.decode_frames(Frames(features), frames_per_s))


def _fault_in(recognize: Callable[[np.ndarray], list[Word]], given: np.ndarray, length_s: float) -> str | None:
    words = recognize(given.copy())
    for word in words:
        if not (isinstance(word.text, str) and word.text.strip()):
            return f"returned a word whose text is {word.text!r}"
        if not 0 <= word.start_s <= word.end_s <= length_s + LATE_BY_S:
            return f"timed '{word.text}' from {word.start_s} to {word.end_s} s, in {length_s:.2f} s of input"
        if not 0 <= word.confidence <= 1:
            return f"gave '{word.text}' a confidence of {word.confidence}, which is outside 0 to 1"
    if [word.text for word in recognize(given.copy())] != [word.text for word in words]:
        return "gave two different results"
    return None


def check_recognizer(recognizer: Recognizer, profile: Profile, voice_at: Callable[[int], np.ndarray]) -> None:
    """Raises AssertionError, naming the case. `voice_at` makes a sound like speech at a sample rate."""
    recognizer.check(profile)
    rate_hz = recognizer.rate_hz if isinstance(recognizer, AudioRecognizer) else profile.rate_hz
    for case, samples in _inputs(voice_at(rate_hz), rate_hz):
        recognize: Callable[[np.ndarray], list[Word]]
        if isinstance(recognizer, AudioRecognizer):
            given = samples
            recognize = partial(words_in_audio, recognizer, rate_hz=rate_hz)
        else:
            utterance = analyse(samples.astype(np.float64), profile)
            given = assemble(cepstra_of(utterance.log_mel, profile), utterance.log_energy, profile)
            recognize = partial(_words_in_features, recognizer, profile.frames_per_s)
        if not len(given):  # shorter than this profile's frame
            continue
        try:
            cause = _fault_in(recognize, given, len(samples) / rate_hz)
        except PluginError as error:
            raise AssertionError(f"on {case} input, {error}") from error
        if cause:
            raise AssertionError(f"on {case} input, '{recognizer.name}' {cause}")
