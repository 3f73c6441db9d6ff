"""What is measured on one utterance."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from melmend.batch.attempts import Job
from melmend.batch.setup import Setup
from melmend.config.resolved import Config
from melmend.engine.chunk import Chunk
from melmend.engine.file_run import FileRun, Result, open_run
from melmend.features.cepstral_stage import to_statics
from melmend.features.noise_removal import NoiseRemoval
from melmend.recognition.recordings import transcribe_run
from melmend.transcripts.formats import as_text

DAMAGED_DB = 3.0  # a cell this far from the clean one holds more noise than speech, or has lost half its power
_warmed_up: set[Setup] = set()


@dataclass(frozen=True)
class Measures:
    hypothesis: str | None  # None where the recognizer cannot read the profile
    audio_s: float
    cpu_s: float  # of the front end alone
    # The rest needs the clean recording.
    frames: int = 0
    cepstral_distance: float = 0.0  # summed over frames
    squared_error_db: float = 0.0  # the mean over bands, summed over frames
    flagged: int = 0  # cells that the mask distrusts
    damaged: int = 0
    flagged_and_damaged: int = 0


class _TimedRun(NamedTuple):
    run: FileRun
    chunks: list[Chunk]
    cpu_s: float


def _run_front_end(config: Config, job: Job) -> _TimedRun:
    started_s = time.thread_time()
    with open_run(config, job.recording, clean=job.clean) as run:
        chunks = list(run.chunks())
        return _TimedRun(run, chunks, time.thread_time() - started_s)


def _hypothesis(config: Config, job: Job, chunks: list[Chunk]) -> str:
    with open_run(config, job.recording, clean=job.clean) as run:
        return as_text(transcribe_run(run, chunks).accepted_words)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=0)


def _with_distances(
    measures: Measures, result: Result, clean: np.ndarray, chunks: list[Chunk], config: Config
) -> Measures:
    profile = result.profile
    denoised = NoiseRemoval(profile)(clean)

    statics = np.concatenate([chunk.statics for chunk in chunks])
    cepstral_errors = _centred(statics - to_statics(denoised, profile))  # (frames, coefficients)
    cepstral_distance = np.linalg.norm(cepstral_errors, axis=1).sum()

    removes_noise = config.reconstructor is not None and config.reconstructor.removes_noise
    target = denoised if removes_noise else clean
    errors_nats = _centred(result.repaired - target)  # (frames, bands)
    squared_error_db = (errors_nats**2).mean(axis=1).sum() / profile.nats_per_db**2

    return replace(
        measures,
        frames=len(clean),
        cepstral_distance=float(cepstral_distance),
        squared_error_db=float(squared_error_db),
    )


def _with_mask_counts(measures: Measures, result: Result, clean: np.ndarray) -> Measures:
    flagged = ~result.mask.reliable()
    damaged = np.abs(result.observed - clean) > DAMAGED_DB * result.profile.nats_per_db
    return replace(
        measures,
        flagged=int(flagged.sum()),
        damaged=int(damaged.sum()),
        flagged_and_damaged=int((flagged & damaged).sum()),
    )


def measure(setup: Setup, decode: bool, job: Job) -> Measures:
    """Runs the front end on one utterance, and the recognizer too if `decode` is set."""
    config = setup.config
    if setup not in _warmed_up:  # loading models and compiled code is no part of the real-time factor
        _run_front_end(config, job)
        _warmed_up.add(setup)
    run, chunks, cpu_s = _run_front_end(config, job)
    if job.clean and not config.needs_clean:  # nor is reading a clean recording that only the scores need
        cpu_s = _run_front_end(config, Job(job.recording)).cpu_s

    result = run.result(chunks)
    hypothesis = _hypothesis(config, job, chunks) if decode else None
    measures = Measures(hypothesis, run.audio.seconds_read, cpu_s)
    if result.clean is not None and len(result.clean):
        measures = _with_distances(measures, result, result.clean, chunks, config)
        if config.masks:
            measures = _with_mask_counts(measures, result, result.clean)
    return measures
