"""A recording that ends, fed to the pipeline block by block."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from melmend.audio.arrays import array_audio
from melmend.audio.files import open_audio
from melmend.audio.recording import Recording
from melmend.audio.source import Audio
from melmend.base.errors import ConfigError, InputError, PluginError
from melmend.base.rows import joined, stacked_rows
from melmend.config.resolved import Config
from melmend.contract.mask import Mask
from melmend.engine.audio_repair import AudioRepair, AudioRequest
from melmend.engine.chunk import Chunk
from melmend.engine.pipeline import Pipeline, Spectrograph
from melmend.features.assembly import Assembler
from melmend.features.profile import Profile

Source = str | os.PathLike[str] | np.ndarray | Recording


@dataclass(frozen=True, eq=False)
class Result:
    """One recording's `features`, (frames, coefficients) float32, with what they were made from.

    `observed` and `repaired` are its log-mel spectrograms, (frames, bands) in nats, and `clean` is that of the clean
    recording, if one was given. `mask` says which cells were reliable: all of them, where the configuration has no
    mask. `profile` is the front end's, at the recording's rate. `speech` is each frame's chance that somebody is
    speaking, if a stage tells.
    """

    features: np.ndarray
    observed: np.ndarray
    repaired: np.ndarray
    mask: Mask
    profile: Profile
    clean: np.ndarray | None = None
    speech: np.ndarray | None = None


class FileRun:
    """One pass over a recording. `clean` is the same speech undamaged, for oracles and scores."""

    def __init__(self, config: Config, audio: Audio, clean: Audio | None = None) -> None:
        self.profile = config.profile.at_rate(audio.rate_hz)
        self.audio = audio
        self.config = config
        self.mono_blocks: Iterable[tuple[np.ndarray, bool]] = audio.mono_blocks()  # each with whether it is the last
        self._clean = clean

    def _blocks_and_clean(self) -> tuple[Iterable[tuple[np.ndarray, bool]], np.ndarray | None]:
        """The audio's mono blocks, and the clean recording's log-mel if there is one."""
        clean = self._clean
        if clean is None:
            return self.mono_blocks, None
        blocks = list(self.mono_blocks)
        spectrograph = Spectrograph(self.config, clean.rate_hz)
        clean_log_mel = np.concatenate([spectrograph(*block).log_mel for block in clean.mono_blocks()])
        two_samples_s = 2 / min(self.audio.rate_hz, clean.rate_hz)
        if abs(self.audio.seconds_read - clean.seconds_read) > two_samples_s:
            raise InputError(
                f"it lasts {self.audio.seconds_read:.3f} s, but its clean recording {clean.origin} "
                f"lasts {clean.seconds_read:.3f} s"
            )
        return blocks, clean_log_mel

    def chunks(self) -> Iterator[Chunk]:
        """At least one. The audio can be gone through once."""
        blocks, clean_log_mel = self._blocks_and_clean()
        pipeline = Pipeline(self.config, self.audio.rate_hz, clean_log_mel)
        for block, last in blocks:
            yield from pipeline(block, last)

    def repaired_audio(self, request: AudioRequest) -> Iterator[np.ndarray]:
        """Blocks of int16. A video's sound that starts late gets silence before it, so that its times hold."""
        blocks, clean_log_mel = self._blocks_and_clean()
        repair = AudioRepair(self.config, self.audio.rate_hz, request, clean_log_mel)
        yield np.zeros(max(0, round(self.audio.start_s * repair.out_rate_hz)), np.int16)
        for block, last in blocks:
            yield repair(block, last)

    def features(self, chunks: Iterable[Chunk] | None = None) -> np.ndarray:
        def blocks() -> Iterator[np.ndarray]:
            assemble = Assembler(self.profile)
            for chunk in chunks or self.chunks():
                yield assemble(chunk.statics, chunk.utterance.log_energy)
            if assemble.holds_back:
                yield assemble(chunk.statics[:0], chunk.utterance.log_energy[:0], last=True)

        features = stacked_rows(blocks())
        extremes = [features.min(initial=0), features.max(initial=0)]
        if not np.isfinite(extremes).all():
            raise InputError("its features overflow")
        return features

    def result(self, chunks: Sequence[Chunk] | None = None) -> Result:
        chunks = chunks or list(self.chunks())
        cleans = [chunk.utterance.clean for chunk in chunks if chunk.utterance.clean is not None]
        tells_speech = any(chunk.speech is not None for chunk in chunks)
        speech = [np.zeros(len(chunk)) if chunk.speech is None else chunk.speech for chunk in chunks]
        return Result(
            self.features(chunks),
            np.concatenate([chunk.observed for chunk in chunks]),
            np.concatenate([chunk.utterance.log_mel for chunk in chunks]),
            joined([chunk.mask_or_all_reliable() for chunk in chunks]),
            self.profile,
            np.concatenate(cleans) if cleans else None,
            np.concatenate(speech) if tells_speech else None,
        )


def _open(config: Config, source: Source, rate_hz: int | None, stack: ExitStack) -> Audio:
    if isinstance(source, str | os.PathLike):
        source = Recording(Path(source).stem, Path(source))
    if isinstance(source, Recording):
        return stack.enter_context(open_audio(source, config.input))
    if rate_hz is None:
        raise InputError("an array needs its sample rate")
    return array_audio(np.asarray(source), rate_hz, config.input)


def _origin(source: Source) -> str:
    if isinstance(source, Recording):
        return source.origin
    return str(source) if isinstance(source, str | os.PathLike) else "samples"


@contextmanager
def named_errors(origin: str) -> Iterator[None]:
    """Put the input's name before whatever goes wrong with it."""
    try:
        yield
    except (InputError, PluginError) as error:
        raise type(error)(f"{origin}: {error}") from error.__cause__


@contextmanager
def open_run(
    config: Config, audio: Source, rate_hz: int | None = None, clean: Source | None = None
) -> Iterator[FileRun]:
    if config.needs_clean and clean is None:
        raise ConfigError("an oracle mask needs the clean recording: give --clean DIR, or clean= in Python")
    with ExitStack() as stack, named_errors(_origin(audio)):
        observed = _open(config, audio, rate_hz, stack)
        reference = None
        if clean is not None:
            with named_errors(f"its clean recording {_origin(clean)}"):
                reference = _open(config, clean, rate_hz, stack)
        yield FileRun(config, observed, reference)
