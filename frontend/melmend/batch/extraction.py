"""Features for a corpus: where each recording's go, and what is left to do."""

import io
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

import numpy as np

from melmend.audio.recording import Recording
from melmend.audio.source import Audio
from melmend.base.atomic import atomic_write, remove_partial_files
from melmend.base.errors import ConfigError, InputError
from melmend.batch.archive import PARTS_FOLDER, Spool, remove_parts, write_archive
from melmend.batch.attempts import Job, Outcome
from melmend.batch.journal import Entry, Journal
from melmend.batch.replacing import Guard, start_of, starts_with, why_no_name_for_features
from melmend.batch.setup import Setup, digest, source_stamp
from melmend.batch.workers import Workers
from melmend.config.resolved import Config
from melmend.contract.formats import Writer
from melmend.contract.mask import Mask
from melmend.contract.method import own_hook
from melmend.engine.file_run import open_run

MASK_SUFFIX = ".mask.npz"
MAX_SPOOLED_BYTES = 1 << 20  # a worker writes larger features to a file itself, so that they do not pile up in memory
_CRC_BLOCK_BYTES = 1 << 20
_JUDGED_BYTES = 1000
_AUDIO_OR_PROSE = re.compile(rb"RIFF|fLaC|OggS|ID3|NIST|FORM|\xff\xfe|\xfe\xff|[^\0]+\s[^\0]*$")
_IS_INDEX = starts_with(rb"\S+ [^\n]+:\d+\r?\n")
_IS_MASK = starts_with(rb"PK.{28}reliability")  # a zip file whose first member has that name


@dataclass(frozen=True)
class Written:
    """What a worker reports of one recording's features."""

    size: int
    crc: int
    audio_s: float
    why_empty: str | None  # None: it has features
    content: bytes | None = None  # for an archive's spool; None: they are in the recording's target file


def path_for_id(folder: Path, recording_id: str, suffix: str) -> Path | None:
    """The file in the folder that is named after the id. None if the id would lead outside the folder."""
    path = PureWindowsPath(recording_id + suffix)  # which takes both kinds of slash, and drives
    has_drive = bool(path.drive) and os.name == "nt"
    if path.root or has_drive or ".." in path.parts:
        return None
    return folder / (recording_id + suffix)


def _mask_path(recording: Recording, folder: Path, writer: Writer) -> Path | None:
    if writer.archive or recording.target is None:
        return path_for_id(folder, recording.id, MASK_SUFFIX)
    return recording.target.with_suffix(MASK_SUFFIX)


def _write_mask(mask: Mask, path: Path) -> None:
    with atomic_write(path) as file:
        np.savez_compressed(file, reliability=mask.reliability.astype(np.float32), erased=mask.erased)


def _size_and_crc(file: BinaryIO) -> tuple[int, int]:
    file.seek(0)
    crc = 0
    for block in iter(partial(file.read, _CRC_BLOCK_BYTES), b""):
        crc = zlib.crc32(block, crc)
    return file.tell(), crc


def _config_for(recording: Recording, config: Config) -> Config:
    profile = config.profile.for_recording(recording)
    return config if profile is config.profile else replace(config, profile=profile)


def _duration_s(recording: Recording, audio: Audio) -> float:
    """A segment's is by its times, not rounded to samples, unless the audio ends before it does."""
    if recording.end_s is None:
        return audio.seconds_read
    listed_s = recording.end_s - recording.start_s
    one_sample_s = 1 / audio.rate_hz
    ends_early = audio.seconds_read < listed_s - one_sample_s
    return audio.seconds_read if ends_early else listed_s


def _extract(setup: Setup, masks_folder: Path | None, job: Job) -> Written:
    """A worker's task."""
    recording = job.recording
    config = _config_for(recording, setup.config)
    writer = config.output
    mask_path = _mask_path(recording, masks_folder, writer) if masks_folder else None
    if recording.target is None or (masks_folder and not mask_path):
        raise InputError(f"{recording.origin}: the id '{recording.id}' would lead outside the output folder")

    with open_run(config, recording, clean=job.clean) as run:
        if mask_path:
            result = run.result()
            _write_mask(result.mask, mask_path)
            features = result.features
        else:
            features = run.features()

    why_empty = run.profile.why_left_out(recording, _duration_s(recording, run.audio))
    if why_empty:
        features = features[:0]
        why_empty = f"'{recording.id}' is {why_empty}"
    elif not len(features):
        why_empty = "shorter than one frame"

    if writer.archive and features.nbytes <= MAX_SPOOLED_BYTES:
        buffer = io.BytesIO()
        writer.write(buffer, features, run.profile)
        content = buffer.getvalue()
        return Written(len(content), zlib.crc32(content), run.audio.seconds_read, why_empty, content)
    with atomic_write(recording.target) as file:
        writer.write(file, features, run.profile)
        size, crc = _size_and_crc(file)
    return Written(size, crc, run.audio.seconds_read, why_empty)


class Extraction:
    """One run of `melmend extract`. Making it refuses any target that must not be overwritten.

    An existing file may be replaced if one of the `writers` could have written it. With `masks`, each recording's
    mask is written too. `folder` may be None if every recording has a target of its own.
    """

    def __init__(
        self, setup: Setup, jobs: Sequence[Job], folder: Path | None, writers: Sequence[Writer], *, masks: bool = False
    ) -> None:
        self._setup = setup
        self._writer = setup.config.output
        self._writers = writers
        self._writes_masks = masks
        if masks and not setup.config.masks:
            raise ConfigError("--masks: the configuration has no mask; for the network's, add `--set masks=learned`")
        if folder is None:
            targets = [job.recording.target for job in jobs if job.recording.target]
            if self._writer.archive or len(targets) < len(jobs):
                raise ConfigError("say where the features go: -o DIR")
            folder = targets[0].parent
        self._folder = folder.absolute()
        self._journal = Journal(self._folder)
        self._jobs = [self._with_target(job) for job in jobs]
        self._refuse_overwriting(jobs)
        self._folder.mkdir(parents=True, exist_ok=True)

    def pending(self, *, resume: bool) -> list[Job]:
        """The jobs to run: all, or with `resume` those whose output is missing, damaged or stale."""
        return [job for job in self._jobs if not (resume and self._is_done(job))]

    def run(self, jobs: Sequence[Job], workers: Workers) -> Iterator[Outcome[Written]]:
        """Yields each job's outcome. After the last, it writes the archive, if the format has one."""
        remove_partial_files(self._folder, [job.recording.target for job in self._jobs if job.recording.target])
        stamps = [self._stamp(job) for job in jobs]  # before reading, so that a file that changes meanwhile is stale
        task = partial(_extract, self._setup, self._folder if self._writes_masks else None)
        with closing(Spool(self._folder)) as spool:
            for job, stamp, outcome in zip(jobs, stamps, workers.run(task, jobs), strict=True):
                self._record(job, stamp, outcome, spool)
                yield outcome
        if self._writer.archive:
            recordings = {self._name(job): job.recording for job in self._jobs}
            write_archive(self._folder, recordings, self._journal, self._writer, self._setup.config.profile)
        self._journal.tidy()
        remove_parts(self._folder)

    def _with_target(self, job: Job) -> Job:
        recording = job.recording
        target: Path | None
        if self._writer.archive:
            target = self._folder / PARTS_FOLDER / (digest(recording.id) + self._writer.suffix)
        elif recording.target:
            target = recording.target.absolute()
        else:
            target = path_for_id(self._folder, recording.id, self._writer.suffix)
        return replace(job, recording=replace(recording, target=target))

    # What may be overwritten.

    def _holds_features(self, path: Path) -> bool:
        """A file of ours that was damaged since counts too, unless it has become audio or text."""
        if any(own_hook(writer, Writer, "could_have_written")(path) for writer in self._writers):
            return True
        if self._journal.name_of(path) not in self._journal.entries:
            return False
        return self._journal.wrote(path) or not _AUDIO_OR_PROSE.match(start_of(path)[:_JUDGED_BYTES])

    def _refuse_overwriting(self, given_jobs: Sequence[Job]) -> None:
        guard = Guard()
        if self._writer.archive:
            guard.refuse_unless_own(self._folder / self._writer.archive, self._holds_features, "an archive of features")
        if self._writer.index:
            guard.refuse_unless_own(self._folder / self._writer.index, _IS_INDEX, "an archive's index")

        owners: dict[str, Recording] = {}
        for given_job, job in zip(given_jobs, self._jobs, strict=True):
            recording = job.recording
            mask_path = self._mask_path(recording)
            if mask_path:
                guard.refuse_unless_own(mask_path, _IS_MASK, "a mask")
            if self._writer.archive or recording.target is None:
                continue
            reason = guard.why_not(recording.target, self._holds_features, "a feature file")
            owner = owners.setdefault(os.path.realpath(recording.target), recording)
            if owner is not recording:
                reason = f"would hold the features of {owner.origin} too"
            _refuse_doubtful_target(given_job.recording, reason)
            if reason:
                raise ConfigError(
                    f"will not overwrite {recording.target} with the features of {recording.origin}: it {reason}"
                )

    # What is done already.

    def _mask_path(self, recording: Recording) -> Path | None:
        return _mask_path(recording, self._folder, self._writer) if self._writes_masks else None

    def _name(self, job: Job) -> str:
        """The job's name in the journal."""
        return self._journal.name_of(job.recording.target or self._folder)

    def _stamp(self, job: Job) -> str:
        """It changes with anything that could change the job's output."""
        sources = (source_stamp(job.recording), source_stamp(job.clean))
        return digest(self._setup.fingerprint, self._writes_masks, job.recording.warp_factor, *sources)

    def _is_done(self, job: Job) -> bool:
        mask_path = self._mask_path(job.recording)
        if mask_path and not mask_path.is_file():
            return False
        return self._journal.holds(self._name(job), self._stamp(job))

    def _record(self, job: Job, stamp: str, outcome: Outcome[Written], spool: Spool) -> None:
        name = self._name(job)
        written = outcome.value
        if written is None:
            self._journal.entries.pop(name, None)
            return
        if written.content is None:
            entry = Entry(stamp, name, None, written.size, written.crc)
        else:
            entry = Entry(stamp, spool.name, spool.append(written.content), written.size, written.crc)
        self._journal.add(name, entry)
        if written.why_empty:
            outcome.warnings.append(f"{job.recording.origin}: {written.why_empty}, so it has no features")


def _refuse_doubtful_target(recording: Recording, reason: str | None) -> None:
    """A name that stood second in a pair may not have been meant as a target. `reason` is the guard's, if any."""
    target = recording.target
    if target is None:
        return
    if reason is None:
        holds_features = os.path.isfile(target) and target.stat().st_size > 0  # noqa: PTH113, as it takes overlong names
        reason = None if holds_features else why_no_name_for_features(target, recording)
    if reason:
        raise ConfigError(
            f"will not overwrite or make '{target}', which was taken for the TARGET of HCopy's "
            f"SOURCE TARGET with the source {recording.origin}: it {reason}. "
            "Inputs alone go one on each line of a list, or after each other with -o DIR"
        )
