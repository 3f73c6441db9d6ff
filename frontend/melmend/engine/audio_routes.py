"""The two ways from repaired frames to audio: for any recognizer, and for the configuration's own."""

import math

import numpy as np

from melmend.config.resolved import Config
from melmend.contract.method import own_hook
from melmend.contract.recognizer import Recognizer
from melmend.contract.spectra import Shaping, Spectra
from melmend.contract.stages import Reconstructor
from melmend.engine import checks
from melmend.engine.chunk import Chunk
from melmend.features.cepstral_stage import to_statics
from melmend.features.profile import Profile
from melmend.rendering.cepstra import band_change
from melmend.rendering.fourier import Framing, framing_of
from melmend.rendering.levelling import StreamLeveller, level_passage
from melmend.rendering.matching import Matcher, matching_framing
from melmend.rendering.renderer import Renderer

PASSAGE_ROUNDS = 10
LIVE_ROUNDS = 6  # each holds back two frames


def _overhang_frames(profile: Profile, framing: Framing) -> int:
    """How many frames the transform's window reaches further than the profile's, on both sides together."""
    return math.ceil(max(0, framing.size_samples - profile.frame_samples) / profile.shift_samples)


class _CheckedShaper:
    """Holds a reconstructor's shaper to its contract."""

    def __init__(self, reconstructor: Reconstructor, shaping: Shaping) -> None:
        self._reconstructor = reconstructor
        self._shape = shaping.shape
        self.frames_ahead = shaping.frames_ahead
        self._held_frames = 0

    def __call__(self, spectra: Spectra, last: bool) -> np.ndarray:
        shaped = checks.call(self._reconstructor, self._shape, spectra, last)
        bins = spectra.heard.shape[1]
        if not (isinstance(shaped, np.ndarray) and shaped.shape[1:] == (bins,) and np.isfinite(shaped).all()):
            raise checks.fault(self._reconstructor, f"did not shape the spectra into finite (frames, {bins})")
        self._held_frames += len(spectra) - len(shaped)
        allowed = 0 if last else self.frames_ahead
        if not 0 <= self._held_frames <= allowed:
            raise checks.fault(self._reconstructor, f"holds back {self._held_frames} spectra, and may hold {allowed}")
        return shaped


def _own_shaper(reconstructor: Reconstructor | None, profile: Profile) -> _CheckedShaper | None:
    if reconstructor is None:
        return None
    start_shaping = own_hook(reconstructor, Reconstructor, "start_shaping")
    shaping = checks.call(reconstructor, start_shaping, profile)
    if shaping is None:
        return None
    if not isinstance(shaping, Shaping):
        raise checks.fault(reconstructor, "must return a Shaping or None from start_shaping")
    return _CheckedShaper(reconstructor, shaping)


class ForAnyRecognizer:
    """Audio whose spectrum is the repaired one, with some of the recording left in."""

    def __init__(self, config: Config, profile: Profile, strength: float) -> None:
        self._profile = profile
        self._is_live = config.is_live
        framing = framing_of(profile)
        shaper = _own_shaper(config.reconstructor, profile)
        self._render = Renderer(profile, framing, strength, shaper)
        self.held_frames = _overhang_frames(profile, framing) + (shaper.frames_ahead if shaper else 0)

    def _corrected_log_mel(self, chunk: Chunk) -> np.ndarray:
        """The log-mel with what the correctors did to its cepstra, but as loud as before.

        A corrector may take the level away, as mean removal does. A stream has no whole to measure, so there each
        frame keeps its power.
        """
        log_mel = chunk.utterance.log_mel
        if chunk.uncorrected is None or not len(chunk):
            return log_mel
        corrected = log_mel + band_change(chunk.statics - chunk.uncorrected, self._profile)
        axis = 1 if self._is_live else None
        level_before = np.logaddexp.reduce(log_mel, axis, keepdims=True)
        level_after = np.logaddexp.reduce(corrected, axis, keepdims=True)
        return corrected + level_before - level_after

    def __call__(self, samples: np.ndarray, chunk: Chunk | None, last: bool) -> np.ndarray:
        if chunk is None:
            no_frames = np.zeros((0, self._profile.bands))
            return self._render(samples, no_frames, no_frames, last)
        return self._render(samples, chunk.observed, self._corrected_log_mel(chunk), last)


class ForOwnRecognizer:
    """Audio from which the recognizer's own front end computes the repaired features."""

    def __init__(self, config: Config, profile: Profile) -> None:
        self._profile = profile
        self._is_live = config.is_live
        self._starting_mean = own_hook(config.recognizer, Recognizer, "starting_mean")()
        self._level_stream = None if self._starting_mean is None else StreamLeveller(self._starting_mean, profile)
        rounds = LIVE_ROUNDS if self._is_live else PASSAGE_ROUNDS
        self._match = Matcher(profile, rounds)
        framing = matching_framing(profile)
        reach_samples = (profile.frame_samples + framing.size_samples) // 2
        frames_in_round = math.ceil(reach_samples / profile.shift_samples) - 1
        self.held_frames = _overhang_frames(profile, framing) + rounds * frames_in_round

    def _wanted_statics(self, chunk: Chunk) -> np.ndarray:
        if self._starting_mean is None:
            return chunk.statics
        speech = np.ones(len(chunk)) if chunk.speech is None else chunk.speech
        if not self._is_live:
            audible = np.ones(len(chunk), bool) if chunk.audible is None else chunk.audible
            return level_passage(chunk.statics, chunk.observed, speech, audible, self._starting_mean, self._profile)
        if self._level_stream is None or chunk.band_means is None:
            return chunk.statics
        return self._level_stream(chunk.statics, chunk.observed, speech, chunk.band_means)

    def __call__(self, samples: np.ndarray, chunk: Chunk | None, last: bool) -> np.ndarray:
        if self._is_live:
            samples = samples.round()  # the offset filter's endless tail would be lifted out of digital silence
        if chunk is None:
            no_frames = np.zeros((0, self._profile.bands))
            return self._match(samples, no_frames, to_statics(no_frames, self._profile), last)
        return self._match(samples, chunk.observed, self._wanted_statics(chunk), last)
