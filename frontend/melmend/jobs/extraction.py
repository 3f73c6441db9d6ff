"""Features for a corpus: where each recording's go, and what is left to do."""

import os
import shutil
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from melmend.audio.recording import Recording
from melmend.base.atomic import PARTIAL_SUFFIX, atomic_write
from melmend.base.errors import ConfigError, InputError
from melmend.contract.mask import Mask
from melmend.engine.file_run import open_run
from melmend.jobs.attempts import Job, Outcome
from melmend.jobs.inputs import as_key
from melmend.jobs.journal import Entry, Journal
from melmend.jobs.setup import Setup, digest, source_stamp
from melmend.jobs.workers import Workers

PARTS_FOLDER = ".melmend-parts"
MASK_SUFFIX = ".mask.npz"
_CHECKED_BYTES = 1 << 20


@dataclass(frozen=True)
class Written:
    size: int
    crc: int
    audio_s: float
    frames: int


def _write_mask(mask: Mask, path: Path) -> None:
    with atomic_write(path) as file:
        np.savez_compressed(file, reliability=mask.reliability.astype(np.float32), erased=mask.erased)


def _mask_path(recording: Recording, folder: Path, archived: bool) -> Path | None:
    if archived or recording.target is None:
        return path_for_id(folder, recording.id, MASK_SUFFIX)
    return recording.target.with_suffix(MASK_SUFFIX)


def _extract(setup: Setup, masks_folder: Path | None, job: Job) -> Written:
    config, recording = setup.config, job.recording
    mask_path = masks_folder and _mask_path(recording, masks_folder, bool(config.output.archive))
    if recording.target is None or (masks_folder and not mask_path):
        raise InputError(f"{recording.origin}: the id '{recording.id}' would lead outside the output folder")
    with open_run(config, recording, clean=job.clean) as run:
        if mask_path:
            _write_mask((result := run.result()).mask, mask_path)
        features = result.features if mask_path else run.features()
    with atomic_write(recording.target) as file:
        config.output.write(file, features, run.profile)
        size, crc = file.seek(0, os.SEEK_END), 0
        file.seek(0)
        while block := file.read(_CHECKED_BYTES):
            crc = zlib.crc32(block, crc)
    return Written(size, crc, run.audio.seconds_read, len(features))


def path_for_id(folder: Path, recording_id: str, suffix: str) -> Path | None:
    """None if the id would lead outside the folder."""
    path = PureWindowsPath(recording_id + suffix)  # which takes both kinds of slash, and drives
    escapes = path.root or (path.drive and os.name == "nt") or ".." in path.parts
    return None if escapes else folder / (recording_id + suffix)


class Extraction:
    def __init__(self, setup: Setup, jobs: Sequence[Job], folder: Path | None, *, masks: bool = False) -> None:
        self._setup, self._writer, self._masks = setup, setup.config.output, masks
        if masks and not setup.config.masks:
            raise ConfigError("--masks: the configuration has no mask; for the network's, add `--set masks=learned`")
        if folder is None and (self._writer.archive or not all(job.recording.target for job in jobs)):
            raise ConfigError("say where the features go: -o DIR")
        self._folder = (folder or (jobs[0].recording.target or Path()).parent).absolute()
        self._jobs = [
            replace(job, recording=replace(job.recording, target=self._target(job.recording))) for job in jobs
        ]
        self._refuse_overwriting()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._journal = Journal(self._folder)

    def _target(self, recording: Recording) -> Path | None:
        if self._writer.archive:
            return self._folder / PARTS_FOLDER / (digest(recording.id) + self._writer.suffix)
        if recording.target:
            return recording.target.absolute()
        return path_for_id(self._folder, recording.id, self._writer.suffix)

    def _refuse_overwriting(self) -> None:
        recordings = [job.recording for job in self._jobs]
        taken = {os.path.realpath(r.path): f"the input {r.origin}" for r in recordings if r.path}
        for recording in recordings:
            if recording.target:
                if (place := os.path.realpath(recording.target)) in taken:
                    raise ConfigError(f"{recording.target}: {recording.origin} would overwrite {taken[place]}")
                taken[place] = f"the features of {recording.origin}"

    def _name(self, job: Job) -> str:
        target = job.recording.target or self._folder
        return str(target.relative_to(self._folder) if target.is_relative_to(self._folder) else target)

    def _stamp(self, job: Job) -> str:
        return digest(self._setup.fingerprint, self._masks, source_stamp(job.recording), source_stamp(job.clean))

    def _is_done(self, job: Job) -> bool:
        mask_path = _mask_path(job.recording, self._folder, bool(self._writer.archive)) if self._masks else None
        return self._journal.holds(self._name(job), self._stamp(job)) and (mask_path is None or mask_path.is_file())

    def pending(self, *, resume: bool) -> list[Job]:
        return [job for job in self._jobs if not (resume and self._is_done(job))]

    def run(self, jobs: Sequence[Job], workers: Workers) -> Iterator[Outcome[Written]]:
        for folder in {job.recording.target.parent for job in self._jobs if job.recording.target} | {self._folder}:
            for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink(missing_ok=True)
        stamps = [self._stamp(job) for job in jobs]  # before reading, so that a file that changes meanwhile is stale
        for job, stamp, outcome in zip(
            jobs,
            stamps,
            workers.run(partial(_extract, self._setup, self._folder if self._masks else None), jobs),
            strict=True,
        ):
            name = self._name(job)
            if written := outcome.value:
                self._journal.add(name, Entry(stamp, name, None, written.size, written.crc))
                if not written.frames:
                    outcome.warnings.append(f"{job.recording.origin}: shorter than one frame, so it has no features")
            else:
                self._journal.entries.pop(name, None)
            yield outcome
        if self._writer.archive:
            self._pack(self._writer.archive, self._writer.index)
        self._journal.tidy()
        shutil.rmtree(self._folder / PARTS_FOLDER, ignore_errors=True)

    def _pack(self, archive: str, index: str | None) -> None:
        """Join the new parts, and those that the old archive still holds, in the order of their ids."""
        keys = {self._name(job): os.fsencode(as_key(job.recording.id)) for job in self._jobs}
        names = sorted(keys.keys() & self._journal.entries.keys(), key=keys.__getitem__)
        if not names:
            return
        packed, lines = {}, []
        with atomic_write(self._folder / archive) as file:
            for name in names:
                file.write(keys[name] + b" ")
                packed[name] = self._journal.entries[name]._replace(file=archive, offset=file.tell())
                lines.append(b"%s %s:%d\n" % (keys[name], bytes(self._folder / archive), file.tell()))
                file.writelines(self._journal.content(self._journal.entries[name]))
            if index:  # never an old index beside a new archive
                (self._folder / index).unlink(missing_ok=True)
        self._journal.entries |= packed
        if index:
            with atomic_write(self._folder / index) as file:
                file.writelines(lines)
