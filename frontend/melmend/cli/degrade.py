"""`melmend degrade`: adds noise, filters and a codec to clean speech."""

import io
import os
import zlib
from argparse import Namespace
from functools import cache, partial
from pathlib import Path

import numpy as np
import soundfile

from melmend import damage
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend.audio.recording import Recording
from melmend.audio.source import FULL_SCALE
from melmend.base.errors import ConfigError, InputError
from melmend.batch.attempts import Job
from melmend.batch.corpus_copy import CorpusCopy, audio_target
from melmend.batch.journal import Journal
from melmend.batch.workers import Workers
from melmend.cli.common import Tally, find, load_config, load_registry, log, named_inputs
from melmend.engine.file_run import named_errors

TELEPHONE_MISSING_HZ = ((0, 300), (3400, np.inf))
TELEPHONE_FILTER_ORDER = 4
TELEPHONE_CODEC = "ulaw"
MAX_FILTER_ORDER = 32
MAX_SNR_DB = 200


@cache
def _noise_samples(recording: Recording, audio_options: InputOptions, rate_hz: int) -> np.ndarray:
    with named_errors(f"the noise {recording.origin}"), open_audio(recording, audio_options) as audio:
        samples = audio.samples(rate_hz)
        if not samples.any():
            raise InputError("it is silent")
        return samples


def _draw_noise(
    noises: list[Recording], audio_options: InputOptions, rate_hz: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` samples from one of the recordings, or of white noise if there are none."""
    if not noises:
        return rng.standard_normal(count)
    chosen = noises[rng.integers(len(noises))]
    samples = _noise_samples(chosen, audio_options, rate_hz)
    return damage.noise_excerpt(samples, count, rng).astype(np.float64)


def _through_channel(samples: np.ndarray, rate_hz: int, options: Namespace) -> np.ndarray:
    missing_hz = list(options.bandstop)
    if options.lowpass:
        missing_hz.append((options.lowpass, np.inf))
    if options.highpass:
        missing_hz.append((0, options.highpass))
    samples = damage.remove_bands(samples, rate_hz, missing_hz, options.order)
    codec = options.codec
    if options.telephone:
        samples = damage.remove_bands(samples, rate_hz, TELEPHONE_MISSING_HZ, TELEPHONE_FILTER_ORDER)
        codec = codec or TELEPHONE_CODEC
    if codec:
        samples = damage.through_codec(samples, rate_hz, codec)
    return samples


def _as_wav(samples: np.ndarray, rate_hz: int) -> bytes:
    pcm = samples.clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
    content = io.BytesIO()
    soundfile.write(content, pcm, rate_hz, format="WAV")
    return content.getvalue()


def _degrade(
    options: Namespace, audio_options: InputOptions, noises: list[Recording], journal: Journal, job: Job
) -> Path:
    recording = job.recording
    with named_errors(recording.origin), open_audio(recording, audio_options) as audio:
        rate_hz = audio.rate_hz
        samples = audio.samples(rate_hz).astype(np.float64)
        target = audio_target(options.out, recording)
        if options.snr is not None:
            # Seeded by the id, so that a file's damage does not depend on which others are in the run.
            rng = np.random.default_rng([options.seed, zlib.crc32(os.fsencode(recording.id))])
            noise = _draw_noise(noises, audio_options, rate_hz, len(samples), rng)
            samples = samples + damage.scale_to_snr(noise, samples, options.snr)
    samples = _through_channel(samples, rate_hz, options).round()
    journal.save(target, _as_wav(samples, rate_hz))
    clipped = np.count_nonzero(np.abs(samples) > FULL_SCALE)
    if clipped:
        log.warning("%s: %d samples clipped", target, clipped)
    return target


def _check(options: Namespace) -> None:
    if (options.noise is None) != (options.snr is None):
        raise ConfigError("--noise and --snr go together")
    if any(cutoff_hz is not None and cutoff_hz <= 0 for cutoff_hz in (options.lowpass, options.highpass)):
        raise ConfigError("a cutoff must be above 0 Hz")
    if options.order > MAX_FILTER_ORDER or abs(options.snr or 0) > MAX_SNR_DB:
        raise ConfigError(f"--order goes up to {MAX_FILTER_ORDER}, and --snr from -{MAX_SNR_DB} to {MAX_SNR_DB}")
    if not any((options.noise, options.lowpass, options.highpass, options.bandstop, options.telephone, options.codec)):
        raise ConfigError("name some damage: --noise with --snr, a filter, --telephone or --codec")


def run(options: Namespace) -> int:
    _check(options)
    registry = load_registry(options)
    config = load_config(options, registry, {})
    has_noise_files = options.noise not in (None, "white")
    noises = find([options.noise], options, config, registry) if has_noise_files else []
    tally = Tally[Path]()
    with named_inputs(options, config, registry, skipped_folder=options.out) as recordings:
        corpus = CorpusCopy(options.out, recordings, options.inputs, "degrade", other_audio=noises)
        jobs = [Job(recording) for recording in recordings]
        outcomes = Workers().run(partial(_degrade, options, config.input, noises, corpus.journal), jobs)
        degraded = [job.recording for job, _ in tally.successes(jobs, outcomes)]
    corpus.finish(degraded)
    log.info("%d written, %d failed", tally.done, tally.failed)
    return tally.status
