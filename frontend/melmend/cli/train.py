"""`melmend train`: fits a method's model on clean speech."""

import shutil
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from melmend.audio.files import open_audio
from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError, InputError, PluginError, did_you_mean
from melmend.batch.ids import as_key
from melmend.batch.inputs import by_key
from melmend.batch.references import references_in_folders
from melmend.batch.replacing import Guard, starts_with
from melmend.batch.setup import digest, note_files_of, source_stamp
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

MODEL_START = rb"PK.{28}melmend_header"  # a zip file whose first member is the header
MAX_LENGTH_MISMATCH_MS = 0.5  # between a clean recording and its damaged one


def _method_to_train(name: str | None, config: Config, registry: Registry) -> Trainable:
    """The configuration's, with its options; else the installed one of that name, with its defaults."""
    configured = [stage for stage in config.stages() if isinstance(stage, Trainable)]
    if name is not None:
        configured = [stage for stage in configured if stage.name == name]
    model_kinds = {stage.model_kind for stage in configured}
    if len(model_kinds) == 1:
        return configured[-1]

    installed = {entry.method.name: entry.method for entry in registry.entries() if issubclass(entry.method, Trainable)}
    if name is None:
        names = [stage.name for stage in configured] or sorted(installed)
        raise ConfigError(f"say what to train with --method: {', '.join(names)}")
    if name not in installed:
        raise ConfigError(f"no method '{name}' learns; {did_you_mean(name, installed)}")
    method_class = registry.find(installed[name].kind, name, "--method")
    method = method_class()
    assert isinstance(method, Trainable)
    return method


def _usable_recognizer(config: Config) -> Recognizer | None:
    try:
        config.recognizer.check(config.profile)
    except ConfigError:
        return None
    return config.recognizer


def _samples(recording: Recording, config: Config) -> np.ndarray:
    with named_errors(recording.origin), open_audio(recording, config.input) as audio:
        return audio.samples(config.profile.rate_hz)


def _sounds_by_id(recordings: Sequence[Recording], config: Config) -> dict[str, np.ndarray]:
    """The samples of those that are not silent."""
    sounds = {}
    for recording in recordings:
        samples = _samples(recording, config)
        if samples.any():
            sounds[recording.id] = samples
    return sounds


class _Corpus:
    """Reads examples on demand. A recording that cannot be used is named once and left out."""

    def __init__(
        self, recordings: Sequence[Recording], texts: dict[str, str], damaged: Sequence[Recording], config: Config
    ) -> None:
        self._recordings = recordings
        self._texts = texts
        self._damaged = by_key(damaged)
        self._config = config
        self.failed: set[str] = set()

    def _damaged_samples(self, clean: Recording, count: int) -> np.ndarray:
        damaged = self._damaged.get(as_key(clean.id))
        if damaged is None:
            raise InputError(f"{clean.origin}: no damaged recording has its id")
        samples = _samples(damaged, self._config)
        mismatch_ms = 1000 * abs(len(samples) - count) / self._config.profile.rate_hz
        if mismatch_ms > MAX_LENGTH_MISMATCH_MS:
            raise InputError(f"{clean.origin}: {damaged.origin} is of another length")
        return fit_length(samples, count)

    def _example(self, recording: Recording) -> Example:
        samples = _samples(recording, self._config)
        text = recording.text or self._texts.get(as_key(recording.id))
        damaged = self._damaged_samples(recording, len(samples)) if self._damaged else None
        return Example(recording.id, samples, text, damaged)

    def examples(self) -> Iterator[Example]:
        for recording in with_progress(self._recordings, len(self._recordings), "reading"):
            if recording.id in self.failed:
                continue
            try:
                yield self._example(recording)
            except InputError as error:
                self.failed.add(recording.id)
                log.warning("%s", error)
        if self.failed and len(self.failed) == len(self._recordings):
            raise InputError("there is no usable speech to train on")


def _check_target(out: Path, method: Trainable, config: Config) -> None:
    if out.is_dir():
        raise ConfigError(f"{out}: is a folder; -o names the model file")
    # Training does not read the method's `model`, which is often the very file to be made.
    note_files_of(method.model_copy(update={"model": None}), config.recognizer)
    Guard().refuse_unless_own(out, starts_with(MODEL_START), "a melmend model")


@contextmanager
def _checkpoint_folder(out: Path, run_id: str) -> Iterator[Path]:
    """A folder beside the model. It stays only if the training fails and has left something to resume from."""
    folder = out.with_name(f"{out.name}.checkpoints") / run_id
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield folder
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        for possibly_empty in (folder, folder.parent):
            with suppress(OSError):
                possibly_empty.rmdir()


def _fit(method: Trainable, data: TrainingData) -> dict[str, np.ndarray]:
    arrays = checks.call(method, method.fit, data)
    if not isinstance(arrays, dict):
        raise PluginError(f"{method.kind} '{method.name}' fitted {type(arrays).__name__}, not a dict of arrays")
    for array in map(np.asarray, arrays.values()):
        checks.checked_array(method, array, array.shape)
    return arrays


def run(options: Namespace) -> int:
    started_s = time.monotonic()
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "auto")
    profile = config.profile
    method = _method_to_train(options.method, config, registry)
    if profile.sample_rate_hz is None:
        raise ConfigError(
            f"a model needs one sample rate, but profile {profile.name} has none: set profile.sample_rate_hz"
        )
    noises = find(options.noise, options, config, registry)
    rooms = find(options.rooms, options, config, registry)
    real = find(options.real, options, config, registry)
    damaged = find([options.damaged], options, config, registry) if options.damaged else []

    with named_inputs(options, config, registry) as clean:
        texts = references_in_folders([*options.inputs, *options.real])
        _check_target(options.out, method, config)
        clean_corpus = _Corpus(clean, texts, damaged, config)
        real_corpus = _Corpus(real, texts, [], config)

        # A checkpoint serves only the run that would have led to it.
        recordings = (*clean, *noises, *rooms, *damaged, *real)
        sources = [(recording.id, recording.text, source_stamp(recording)) for recording in recordings]
        run_id = digest(method.name, method.model_dump(), profile, config.recognizer, options.seed, sources, texts)
        with _checkpoint_folder(options.out, run_id) as checkpoints:
            data = TrainingData(
                profile,
                clean_corpus.examples,
                options.seed,
                _sounds_by_id(noises, config),
                _usable_recognizer(config),
                checkpoints,
                log.info,
                _sounds_by_id(rooms, config),
                real_corpus.examples,
            )
            arrays = _fit(method, data)
            Model.fitted(method.model_kind, arrays, profile, options.credit).save(options.out)

    failed = len(clean_corpus.failed) + len(real_corpus.failed)
    used = len(clean) + len(real) - failed
    log.info("wrote %s from %d recordings in %.0f s", options.out, used, time.monotonic() - started_s)
    return 1 if failed else 0
