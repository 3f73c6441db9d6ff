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
from melmend.features.cepstral_stage import CepstralStage
from melmend.features.energy import energy_after_repair
from melmend.features.utterance import Utterance


class Spectrograph:
    """From samples at the source's rate to the profile's log-mel."""

    def __init__(self, config: Config, rate_hz: int) -> None:
        self.profile = config.profile.at_rate(rate_hz)
        self.rate_hz = rate_hz if self.profile.takes_as_its_own(rate_hz) else self.profile.rate_hz
        is_live = config.is_live
        self.resample = Resampler(rate_hz, self.rate_hz, prompt=is_live and config.repairs)
        self._remove_offset = conditioning.OffsetRemoval(live=is_live) if config.repairs else None
        self.analyse = Analyser(self.profile)

    def prepare(self, samples: np.ndarray, last: bool) -> np.ndarray:
        """The samples as the analysis gets them: at `rate_hz`, and without a DC offset if they are to be repaired."""
        pieces = [self.resample(samples)]
        if last:
            held_back = self.resample(samples[:0], last)
            if len(held_back):
                pieces.append(held_back)
        if self._remove_offset:
            pieces = [self._remove_offset(piece) for piece in pieces]
        return joined(pieces)

    def __call__(self, samples: np.ndarray, last: bool) -> Utterance:
        return self.analyse(self.prepare(samples, last), last)


class Mender:
    """Runs the stages, with the profile's cepstral stage between the reconstructor and the correctors."""

    def __init__(self, config: Config, rate_hz: int) -> None:
        profile = config.profile.at_rate(rate_hz)
        self._is_live = config.is_live
        denoised = bool(config.reconstructor and config.reconstructor.removes_noise)
        self._cepstral_stage = CepstralStage(profile, denoised=denoised, repaired_passages=not self._is_live)
        self._moves_energy = config.repairs and profile.energy != "none"
        self._has_correctors = bool(config.correctors)

        self._steps: list[steps.Step] = []
        for stage in config.stages():
            step = steps.live(stage, profile) if self._is_live else steps.on_passages(stage, config.recognizer)
            self._steps.append(step)
        before_correctors = sum(not isinstance(stage, Corrector) for stage in config.stages())
        self._steps.insert(before_correctors, self._to_statics)

    def _to_statics(self, chunk: Chunk, last: bool) -> Chunk:
        statics = self._cepstral_stage(chunk.utterance.log_mel)
        return chunk.but(statics=statics, uncorrected=statics if self._has_correctors else None)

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
        log_energy = energy_after_repair(chunk.utterance)
        return chunk.but(utterance=with_fields(chunk.utterance, {"log_energy": log_energy}))


class Pipeline:
    """The state of one recording or stream. `clean` is the whole clean log-mel, for oracles."""

    def __init__(self, config: Config, rate_hz: int, clean: np.ndarray | None = None) -> None:
        self.spectrograph = Spectrograph(config, rate_hz)
        self.profile = self.spectrograph.profile
        self.resampling_delay_s = self.spectrograph.resample.delay_s
        self._mend = Mender(config, rate_hz)
        self._cut = None if config.is_live else PassageCutter[Utterance](self.profile, follow_bandwidth=True)
        self._clean = clean
        self._frames_heard = 0

    def _with_clean(self, heard: Utterance, clean: np.ndarray) -> Utterance:
        if not len(clean):
            return with_fields(heard, {"clean": heard.log_mel})
        rows = self._frames_heard + np.arange(len(heard))
        rows = rows.clip(max=len(clean) - 1)  # resampling can add a sample, and with it a frame
        return with_fields(heard, {"clean": clean[rows]})

    def mend(self, heard: Utterance, last: bool) -> Iterator[Chunk]:
        """One chunk if the configuration is live; else the passages that these frames complete."""
        if self._clean is not None:
            heard = self._with_clean(heard, self._clean)
        self._frames_heard += len(heard)
        utterances = self._cut(heard, last) if self._cut else [heard]
        for utterance in utterances:
            yield self._mend(utterance, last)

    def __call__(self, samples: np.ndarray, last: bool) -> Iterator[Chunk]:
        """`mend`, from samples at the source's rate."""
        return self.mend(self.spectrograph(samples, last), last)
