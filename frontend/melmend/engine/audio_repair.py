"""The pipeline with audio as its result: the recording's samples in, as many seconds of repaired samples out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from melmend.audio.options import MAX_RATE_HZ, MIN_RATE_HZ, USUAL_RATE_HZ
from melmend.audio.resampling import Resampler
from melmend.base.errors import ConfigError
from melmend.config.resolved import Config
from melmend.contract.method import own_hook
from melmend.contract.stages import Reconstructor
from melmend.engine.audio_routes import ForAnyRecognizer, ForOwnRecognizer
from melmend.engine.chunk import Chunk
from melmend.engine.pipeline import Pipeline
from melmend.rendering.limiter import REACH_S, Limiter


@dataclass(frozen=True)
class AudioRequest:
    """The audio that a user asks for. None stands for the default."""

    strength: float | None = None
    for_recognizer: bool = False
    rate_hz: int | None = None

    def check(self, config: Config) -> None:
        if self.strength is not None and not 0 <= self.strength <= 1:
            raise ConfigError(f"the strength must be from 0 to 1, not {self.strength:g}")
        if self.rate_hz is not None and not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise ConfigError(f"the output's rate must be from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, not {self.rate_hz}")
        if self.for_recognizer and self.strength is not None:
            raise ConfigError("audio for one recognizer carries the whole repair, so it takes no strength")
        if self.for_recognizer:
            config.recognizer.check(config.profile)

    def out_rate_hz(self, config: Config) -> int:
        own_rate_hz = config.profile.sample_rate_hz if self.for_recognizer else None
        return self.rate_hz or round(own_rate_hz or USUAL_RATE_HZ)


class Route(Protocol):
    """One way from the repaired frames to audio at the profile's rate."""

    held_frames: int  # beyond those that the stages hold back

    def __call__(self, samples: np.ndarray, chunk: Chunk | None, last: bool) -> np.ndarray: ...


def _for_any_recognizer(config: Config) -> Config:
    if config.reconstructor is None:
        return config
    return replace(config, reconstructor=own_hook(config.reconstructor, Reconstructor, "for_audio")())


def _default_strength(config: Config) -> float:
    kind = type(config.reconstructor) if config.reconstructor else Reconstructor
    return getattr(kind, "default_strength", Reconstructor.default_strength)  # an older plugin's option may hide it


class AudioRepair:
    """The state of one recording or stream. `clean` is the whole clean log-mel, for oracles."""

    def __init__(self, config: Config, rate_hz: int, request: AudioRequest, clean: np.ndarray | None = None) -> None:
        self.out_rate_hz = request.out_rate_hz(config)
        self._in_rate_hz = rate_hz
        profile = config.profile.at_rate(rate_hz)
        self._route: Route
        if request.for_recognizer:
            self._route = ForOwnRecognizer(config, profile)
        else:
            config = _for_any_recognizer(config)
            strength = _default_strength(config) if request.strength is None else request.strength
            self._route = ForAnyRecognizer(config, profile, strength)
        self._pipeline = Pipeline(config, rate_hz, clean)
        self._spectrograph = self._pipeline.spectrograph
        self._resample = Resampler(self._spectrograph.rate_hz, self.out_rate_hz, prompt=config.is_live)
        self._limit = Limiter(self.out_rate_hz)
        self._samples_in = 0
        self._samples_out = 0

        resampling_s = self._pipeline.resampling_delay_s + self._resample.delay_s
        self.added_delay_s = resampling_s + self._route.held_frames / profile.frames_per_s + REACH_S

    def _rendered(self, samples: np.ndarray, last: bool) -> Iterator[np.ndarray]:
        prepared = self._spectrograph.prepare(samples, last)
        heard = self._spectrograph.analyse(prepared, last)
        for chunk in self._pipeline.mend(heard, last):
            yield self._route(prepared, chunk, False)
            prepared = prepared[:0]
        if last or len(prepared):  # samples that wait for their passage, or the end
            yield self._route(prepared, None, last)

    def __call__(self, samples: np.ndarray, last: bool) -> np.ndarray:
        """From mono samples at 16-bit scale to the int16 samples that are now final."""
        self._samples_in += len(samples)
        rendered = np.concatenate([np.zeros(0, np.float32), *self._rendered(samples, last)])
        audio = self._limit(self._resample(rendered, last), last)
        if last:  # the frames reach past the end, and resampling may round either way
            samples_due = round(self._samples_in * self.out_rate_hz / self._in_rate_hz)
            samples_owed = max(0, samples_due - self._samples_out)
            audio = audio[:samples_owed]
            audio = np.pad(audio, (0, samples_owed - len(audio)))
        self._samples_out += len(audio)
        return audio.round().astype(np.int16)
