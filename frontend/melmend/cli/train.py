import shutil
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from melmend.audio.files import open_audio
from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError, InputError, PluginError, did_you_mean
from melmend.batch.inputs import as_key, by_key
from melmend.batch.references import folder_references
from melmend.batch.replacing import Guard, starts_with
from melmend.batch.setup import digest, source_stamp
from melmend.cli.common import find, load_config, load_registry, log, named_inputs, with_progress
from melmend.config.registry import Registry
from melmend.config.resolved import Config
from melmend.contract.model_file import Model
from melmend.contract.recognizer import Recognizer
from melmend.contract.trainable import Trainable
from melmend.contract.training import Example, TrainingData
from melmend.damage import fit_length
from melmend.engine import checks
from melmend.engine.file_run import named_errors


def _method(name: str | None, config: Config, registry: Registry) -> Trainable:
    """The configuration's, with its options; else the installed one of that name, with its defaults."""
    configured = [stage for stage in config.stages() if isinstance(stage, Trainable) and name in (None, stage.name)]
    if len({stage.model_kind for stage in configured}) == 1:
        return configured[-1]
    installed = {entry.method.name: entry.method for entry in registry.entries() if issubclass(entry.method, Trainable)}
    if name is None:
        names = [stage.name for stage in configured] or sorted(installed)
        raise ConfigError(f"say what to train with --method: {', '.join(names)}")
    if name not in installed:
        raise ConfigError(f"no method '{name}' learns; {did_you_mean(name, installed)}")
    method = registry.find(installed[name].kind, name, "--method")()
    assert isinstance(method, Trainable)
    return method


def _recognizer(config: Config) -> Recognizer | None:
    with suppress(ConfigError):
        config.recognizer.check(config.profile)
        return config.recognizer
    return None


def _samples(recording: Recording, config: Config) -> np.ndarray:
    with named_errors(recording.origin), open_audio(recording, config.input) as audio:
        return audio.samples(config.profile.rate_hz)


class _Corpus:
    """A recording that cannot be used is named once and left out."""

    def __init__(
        self, recordings: Sequence[Recording], texts: dict[str, str], damaged: dict | None, config: Config
    ) -> None:
        self._recordings, self._texts, self._damaged, self._config = recordings, texts, damaged, config
        self.failed: set[str] = set()

    def _example(self, recording: Recording) -> Example:
        samples, key, damaged = _samples(recording, self._config), as_key(recording.id), None
        if self._damaged is not None:
            if key not in self._damaged:
                raise InputError(f"{recording.origin}: no damaged recording has its id")
            damaged = _samples(self._damaged[key], self._config)
            if abs(len(damaged) - len(samples)) > self._config.profile.rate_hz // 2000:
                raise InputError(f"{recording.origin}: {self._damaged[key].origin} is of another length")
            damaged = fit_length(damaged, len(samples))
        return Example(recording.id, samples, recording.text or self._texts.get(key), damaged)

    def examples(self) -> Iterator[Example]:
        for recording in with_progress(self._recordings, len(self._recordings), "reading"):
            try:
                if recording.id not in self.failed:
                    yield self._example(recording)
            except InputError as error:
                self.failed.add(recording.id)
                log.warning("%s", error)
        if self.failed and len(self.failed) == len(self._recordings):
            raise InputError("there is no usable speech to train on")


def _checked(method: Trainable, arrays: object) -> dict[str, np.ndarray]:
    if not isinstance(arrays, dict):
        raise PluginError(f"{method.kind} '{method.name}' fitted {type(arrays).__name__}, not a dict of arrays")
    for array in map(np.asarray, arrays.values()):
        checks.checked_array(method, array, array.shape)
    return arrays


def run(options: Namespace) -> int:
    started_s, registry = time.monotonic(), load_registry(options)
    config = load_config(options, registry, options.config or "auto")
    method = _method(options.method, config, registry)
    if config.profile.sample_rate_hz is None:
        raise ConfigError(
            f"a model needs one sample rate, but profile {config.profile.name} has none: set profile.sample_rate_hz"
        )
    if options.out.is_dir():
        raise ConfigError(f"{options.out}: is a folder; -o names the model file")
    Guard(()).refuse_unless_own(options.out, starts_with(rb"PK.{28}melmend_header"), "a melmend model")
    noises, rooms, real = (find(f, options, config, registry) for f in (options.noise, options.rooms, options.real))
    damaged = find([options.damaged], options, config, registry) if options.damaged else []
    with named_inputs(options, config, registry) as recordings:
        texts = {
            key: text
            for name in (*options.inputs, *options.real)
            for key, text in folder_references(Path(name)).items()
        }
        corpus = _Corpus(recordings, texts, by_key(damaged) if damaged else None, config)
        real_corpus = _Corpus(real, texts, None, config)
        sources = [
            (recording.id, recording.text, source_stamp(recording))
            for recording in (*recordings, *noises, *rooms, *damaged, *real)
        ]
        # A checkpoint serves only the run that would have led to it.
        run_id = digest(
            method.name, method.model_dump(), config.profile, config.recognizer, options.seed, sources, texts
        )
        checkpoints = options.out.with_name(f"{options.out.name}.checkpoints") / run_id
        checkpoints.mkdir(parents=True, exist_ok=True)
        noise_samples, responses = (
            {r.id: x for r in some if (x := _samples(r, config)).any()} for some in (noises, rooms)
        )
        data = TrainingData(
            config.profile,
            corpus.examples,
            options.seed,
            noise_samples,
            _recognizer(config),
            checkpoints,
            log.info,
            responses,
            real_corpus.examples,
        )
        try:
            arrays = _checked(method, checks.call(method, method.fit, data))
            Model.fitted(method.model_kind, arrays, config.profile, options.credit).save(options.out)
            shutil.rmtree(checkpoints, ignore_errors=True)
        finally:
            with suppress(OSError):  # each goes only if it is empty
                checkpoints.rmdir()
            with suppress(OSError):
                checkpoints.parent.rmdir()
    log.info(
        "wrote %s from %d recordings in %.0f s",
        options.out,
        len(recordings) + len(real) - len(corpus.failed) - len(real_corpus.failed),
        time.monotonic() - started_s,
    )
    return 1 if corpus.failed or real_corpus.failed else 0
