"""The one pipeline: mono samples in, chunks of finished frames out. A file is a stream that ends."""

from collections.abc import Iterator

import numpy as np

from melmend.audio.resampling import Resampler
from melmend.base.rows import joined, with_fields
from melmend.config.resolved import Config
from melmend.contract.stages import Corrector
from melmend.engine import conditioning, steps
from melmend.engine.chunk import Chunk
from melmend.engine.passages import PassageCutter
from melmend.features.analysis import Analyser
from melmend.features.energy import energy_after_repair
from melmend.features.statics import SecondHalf
from melmend.features.utterance import Utterance


class Spectrograph:
    """The first half: samples at the source's rate to the profile's log-mel."""

    def __init__(self, config: Config, rate_hz: int) -> None:
        self.profile = config.profile.at_rate(rate_hz)
        is_live = config.passage_stage is None
        to_hz = rate_hz if self.profile.takes_as_its_own(rate_hz) else self.profile.rate_hz
        self.resample = Resampler(rate_hz, to_hz, prompt=is_live and config.repairs)
        self._centre = conditioning.OffsetRemoval(live=is_live) if config.repairs else None
        self._analyse = Analyser(self.profile)

    def __call__(self, samples: np.ndarray, last: bool) -> Utterance:
        pieces = [self.resample(samples)]
        if last and len(rest := self.resample(samples[:0], last)):
            pieces.append(rest)
        return self._analyse(joined([self._centre(piece) for piece in pieces] if self._centre else pieces), last)


class Mender:
    """The stages, with the profile's second half between the reconstructor and the correctors."""

    def __init__(self, config: Config, rate_hz: int) -> None:
        profile, self._is_live = config.profile.at_rate(rate_hz), config.passage_stage is None
        denoised = bool(config.reconstructor and config.reconstructor.removes_noise)
        self._second_half = SecondHalf(profile, denoised=denoised, repaired_passages=not self._is_live)
        self._moves_energy = config.repairs and profile.energy != "none"
        self._steps: list[steps.Step] = [
            steps.live(stage, profile) if self._is_live else steps.on_passages(stage, config.recognizer)
            for stage in config.stages()
        ]
        self._steps.insert(sum(not isinstance(stage, Corrector) for stage in config.stages()), self._to_statics)

    def _to_statics(self, chunk: Chunk, last: bool) -> Chunk:
        return chunk.but(statics=self._second_half(chunk.utterance.log_mel))

    def _through_steps(self, utterance: Utterance, last: bool = True) -> Chunk:
        chunk = Chunk(utterance)
        for step in self._steps:
            chunk = step(chunk, last)
        return chunk

    def __call__(self, utterance: Utterance, last: bool) -> Chunk:
        if self._is_live:
            chunk = self._through_steps(utterance, last)
        else:
            chunk = conditioning.without_digital_silence(utterance, self._through_steps)
        if not self._moves_energy:
            return chunk
        return chunk.but(utterance=with_fields(chunk.utterance, {"log_energy": energy_after_repair(chunk.utterance)}))


class Pipeline:
    """The state of one recording or stream. `clean` is the whole clean log-mel, for oracles."""

    def __init__(self, config: Config, rate_hz: int, clean: np.ndarray | None = None) -> None:
        self._spectrograph, self._mend = Spectrograph(config, rate_hz), Mender(config, rate_hz)
        self.profile, self.resampling_delay_s = self._spectrograph.profile, self._spectrograph.resample.delay_s
        self._cut = PassageCutter[Utterance](self.profile, follow_bandwidth=True) if config.passage_stage else None
        self._clean, self._frames_heard = clean, 0

    def __call__(self, samples: np.ndarray, last: bool) -> Iterator[Chunk]:
        """One chunk if the configuration is live; else the passages that these samples complete."""
        heard = self._spectrograph(samples, last)
        if self._clean is not None:  # resampling can add a sample, and with it a frame
            rows = (self._frames_heard + np.arange(len(heard))).clip(max=len(self._clean) - 1)
            heard = with_fields(heard, {"clean": self._clean[rows] if len(self._clean) else heard.log_mel})
        self._frames_heard += len(heard)
        for utterance in self._cut(heard, last) if self._cut else [heard]:
            yield self._mend(utterance, last)
