"""`melmend evaluate`: compares configurations on test sets."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError
from melmend.batch.attempts import Job
from melmend.batch.ids import as_key
from melmend.batch.references import folder_references, is_listing, references_files
from melmend.batch.replacing import Guard, starts_with
from melmend.batch.setup import Setup, digest, source_stamp
from melmend.cli.common import Tally, find, load_config, load_registry, log, with_clean, workers_of
from melmend.config.registry import Registry
from melmend.config.resolved import Config
from melmend.contract.recognizer import AudioRecognizer
from melmend.engine.audio_repair import AudioRequest
from melmend.evaluation import report
from melmend.evaluation.measures import Measures, measure
from melmend.evaluation.trials import Row, Trial, load_trial, save_trial, summarise

DEFAULT_CONFIGS = ("sphinx", "auto")
TRIALS_FOLDER = "cells"  # each trial is one cell of the table of configurations and sets


def _labels(names: Sequence[str]) -> list[str]:
    """Short names, unless two would be the same."""
    short = [Path(name).absolute().name.removesuffix(".yaml") for name in names]
    return short if len(set(short)) == len(short) else list(names)


def _at_each_strength(label: str, config: Config, strengths: Sequence[float]) -> dict[str, Config]:
    if not isinstance(config.recognizer, AudioRecognizer):
        raise ConfigError("--strength is for a recognizer that takes audio, such as --recognizer-command")
    if not config.repairs:
        return {label: config}
    configs = {}
    for strength in strengths:
        AudioRequest(strength).check(config)
        recognizer = config.recognizer.model_copy(update={"strength": strength})
        configs[f"{label} at {strength:g}"] = replace(config, recognizer=recognizer)
    return configs


def _load_configs(options: Namespace, registry: Registry) -> dict[str, Config]:
    """By their labels. The first is the baseline."""
    sources = list(dict.fromkeys(options.config or DEFAULT_CONFIGS))
    configs: dict[str, Config] = {}
    for label, source in zip(_labels(sources), sources, strict=True):
        config = load_config(options, registry, source)
        config.check()
        configs |= _at_each_strength(label, config, options.strength) if options.strength else {label: config}
    return configs


def _test_set(folder: Path, options: Namespace, config: Config, registry: Registry, tally: Tally) -> list[Recording]:
    """The set's recordings, each with its text. What has no partner is named and left out."""
    if is_listing(folder):
        return find([folder], options, config, registry)
    listings = references_files(folder)
    if not listings:
        raise ConfigError(
            f"{folder}: a test set is a folder with a `text` file of `<id> <words>` lines, "
            "LibriSpeech's *.trans.txt or Common Voice's .tsv"
        )
    listing = listings[0] if len(listings) == 1 else folder
    unpaired_texts = folder_references(folder)
    recordings = []
    for recording in find([folder], options, config, registry):
        text = unpaired_texts.pop(as_key(recording.id), None)
        if text is None:
            tally.fail(f"{recording.origin}: {listing} has no transcript for '{as_key(recording.id)}'")
        else:
            recordings.append(replace(recording, text=text))
    for key in unpaired_texts:
        tally.fail(f"{listing}: there is no audio for '{key}'")
    return recordings


def _can_decode(config: Config) -> bool:
    """Other profiles are still compared by their distances, but the recognizer's own is meant to be decoded."""
    try:
        config.recognizer.check(config.profile)
    except ConfigError as error:
        if config.profile.follows_recognizer or isinstance(config.recognizer, AudioRecognizer):
            raise
        log.warning("no word error rate: %s; see --hmm and recognizer.trained_on_profile", error)
        return False
    return True


def _trial_path(folder: Path, setup: Setup, jobs: Sequence[Job]) -> Path:
    """Its name changes with anything that could change the measures."""
    sources = [(job.recording.id, source_stamp(job.recording), source_stamp(job.clean)) for job in jobs]
    return folder / TRIALS_FOLDER / f"{digest(setup.fingerprint, sources)}.json"


def _run_trial(setup: Setup, jobs: list[Job], label: str, options: Namespace, tally: Tally[Measures]) -> Trial:
    """Measures what an earlier run has not, and saves it even if this run is interrupted."""
    path = _trial_path(options.out, setup, jobs) if options.out else None
    trial = load_trial(path) if path else {}
    pending = [job for job in jobs if job.recording.id not in trial]
    log.info("%s: %s", label, f"{len(pending)} utterances" if pending else "reused")
    try:
        task = partial(measure, setup, _can_decode(setup.config))
        outcomes = workers_of(options).run(task, pending)
        for job, measures in tally.successes(pending, outcomes, label):
            trial[job.recording.id] = measures
    finally:
        if path and pending:
            save_trial(trial, path)
    return trial


def _check_targets(folder: Path) -> None:
    for name, start in report.FILE_STARTS.items():
        Guard().refuse_unless_own(folder / name, starts_with(start), "a result of `melmend evaluate`")


def run(options: Namespace) -> int:
    if not options.sets:
        raise ConfigError("name at least one SET")
    registry = load_registry(options)
    configs = _load_configs(options, registry)
    setups = {name: Setup.of(config, tuple(options.plugin)) for name, config in configs.items()}

    # All configurations get the same jobs, so these are made for one that needs the clean recordings, if any does.
    input_config = max(configs.values(), key=lambda config: config.needs_clean)
    tally = Tally[Measures]()
    test_sets = [_test_set(Path(folder), options, input_config, registry, tally) for folder in options.sets]
    if options.out:
        _check_targets(options.out)

    rows: list[Row] = []
    for set_name, recordings in zip(_labels(options.sets), test_sets, strict=True):
        jobs = with_clean(recordings, options, input_config, registry)
        references = {recording.id: recording.text or "" for recording in recordings}
        trials = [_run_trial(setup, jobs, f"{name} on {set_name}", options, tally) for name, setup in setups.items()]
        baseline = trials[0]
        for name, trial in zip(setups, trials, strict=True):
            rows.append(summarise(name, set_name, trial, baseline, references))

    sys.stdout.write(report.FORMATS[options.format](rows))
    if options.out:
        report.save_all(rows, options.out)
    return tally.status
