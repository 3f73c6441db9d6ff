"""Features for a corpus: where each recording's go, and what is left to do."""

import os
import re
import shutil
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from melmend.audio.recording import Recording
from melmend.base.atomic import PARTIAL_SUFFIX, atomic_write, remove_output
from melmend.base.errors import ConfigError, InputError
from melmend.batch.attempts import Job, Outcome
from melmend.batch.inputs import as_key
from melmend.batch.journal import Entry, Journal
from melmend.batch.replacing import Guard, start_of, starts_with, why_no_name_for_features
from melmend.batch.setup import Setup, digest, source_stamp
from melmend.batch.workers import Workers
from melmend.contract.formats import Writer
from melmend.contract.mask import Mask
from melmend.contract.method import own_hook
from melmend.engine.file_run import open_run

PARTS_FOLDER = ".melmend-parts"
MASK_SUFFIX = ".mask.npz"
_CHECKED_BYTES = 1 << 20
_AUDIO_OR_PROSE = re.compile(rb"RIFF|fLaC|OggS|ID3|NIST|FORM|\xff\xfe|\xfe\xff|[^\0]+\s[^\0]*$")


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
    def __init__(
        self, setup: Setup, jobs: Sequence[Job], folder: Path | None, writers: Sequence[Writer], *, masks: bool = False
    ) -> None:
        """A file that one of the `writers` could have written may be replaced."""
        self._setup, self._writer, self._masks = setup, setup.config.output, masks
        if masks and not setup.config.masks:
            raise ConfigError("--masks: the configuration has no mask; for the network's, add `--set masks=learned`")
        if folder is None and (self._writer.archive or not all(job.recording.target for job in jobs)):
            raise ConfigError("say where the features go: -o DIR")
        self._folder = (folder or (jobs[0].recording.target or Path()).parent).absolute()
        self._jobs = [
            replace(job, recording=replace(job.recording, target=self._target(job.recording))) for job in jobs
        ]
        self._journal, self._writers = Journal(self._folder), writers
        self._refuse_overwriting([job.recording for job in jobs])
        self._folder.mkdir(parents=True, exist_ok=True)

    def _target(self, recording: Recording) -> Path | None:
        if self._writer.archive:
            return self._folder / PARTS_FOLDER / (digest(recording.id) + self._writer.suffix)
        if recording.target:
            return recording.target.absolute()
        return path_for_id(self._folder, recording.id, self._writer.suffix)

    def _holds_features(self, path: Path) -> bool:
        """A file of ours that was damaged since counts too, unless it has become audio or text."""
        if any(own_hook(writer, Writer, "could_have_written")(path) for writer in self._writers):
            return True
        is_listed = self._journal.name_of(path) in self._journal.entries
        return is_listed and (self._journal.wrote(path) or not _AUDIO_OR_PROSE.match(start_of(path)[:1000]))

    def _refuse_overwriting(self, as_given: Sequence[Recording]) -> None:
        guard = Guard(part.path for job in self._jobs for part in (job.recording, job.clean) if part)
        archive, index, owners = self._writer.archive, self._writer.index, dict[str, Recording]()
        if archive:
            guard.refuse_unless_own(self._folder / archive, self._holds_features, "an archive of features")
        if index:
            guard.refuse_unless_own(self._folder / index, starts_with(rb"\S+ [^\n]+:\d+\r?\n"), "an archive's index")
        for given, recording in zip(as_given, (job.recording for job in self._jobs), strict=True):
            if self._masks and (mask := _mask_path(recording, self._folder, bool(archive))):
                guard.refuse_unless_own(mask, starts_with(rb"PK.{28}reliability"), "a mask")
            if archive or not (target := recording.target):
                continue
            reason = guard.why_not(target, self._holds_features, "a feature file")
            if (owner := owners.setdefault(os.path.realpath(target), recording)) is not recording:
                reason = f"would hold the features of {owner.origin} too"
            is_features = not reason and os.path.isfile(target) and target.stat().st_size  # noqa: PTH113
            if given.target and not is_features and (reason := reason or why_no_name_for_features(given.target, given)):
                raise ConfigError(
                    f"will not overwrite or make '{given.target}', which was taken for the TARGET of HCopy's "
                    f"SOURCE TARGET with the source {given.origin}: it {reason}. "
                    "Inputs alone go one on each line of a list, or after each other with -o DIR"
                )
            if reason:
                raise ConfigError(f"will not overwrite {target} with the features of {recording.origin}: it {reason}")

    def _name(self, job: Job) -> str:
        return self._journal.name_of(job.recording.target or self._folder)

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
                remove_output(self._folder / index, b"".join(lines))
        self._journal.entries |= packed
        if index:
            with atomic_write(self._folder / index) as file:
                file.writelines(lines)
