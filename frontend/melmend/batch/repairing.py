"""Repaired audio for recordings: where it goes, what is left to do, and the work on each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

from melmend.audio.writing import AudioFormat, write_audio
from melmend.base.atomic import atomic_write, remove_partial_files
from melmend.base.errors import InputError
from melmend.base.receipts import has_receipt
from melmend.batch.attempts import Job, Outcome
from melmend.batch.corpus_copy import CorpusCopy, audio_target
from melmend.batch.replacing import Guard
from melmend.batch.setup import Setup, digest, source_stamp
from melmend.batch.workers import Workers
from melmend.engine.audio_repair import AudioRequest
from melmend.engine.file_run import named_errors, open_run

COMMAND = "repair"


@dataclass(frozen=True)
class RepairTask:
    """All that a worker needs. Each method returns the recording's length in seconds."""

    setup: Setup
    request: AudioRequest
    audio_format: AudioFormat

    def into_open_file(self, file: BinaryIO, job: Job) -> float:
        with open_run(self.setup.config, job.recording, clean=job.clean) as run:
            write_audio(file, run.repaired_audio(self.request), self.audio_format)
        return run.audio.seconds_read

    def into_file(self, target: Path, job: Job) -> float:
        with atomic_write(target, kind=COMMAND) as file:
            return self.into_open_file(file, job)

    def into_folder(self, folder: Path, job: Job) -> float:
        with named_errors(job.recording.origin):
            target = audio_target(folder, job.recording)
        return self.into_file(target, job)


def refuse_unless_repaired(target: Path) -> None:
    """Raises `ConfigError` if a file is there that `repair` did not write."""
    Guard().refuse_unless_own(target, partial(has_receipt, kind=COMMAND), f"one that `melmend {COMMAND}` wrote")


class CorpusRepair:
    """Repairs recordings into a folder, which gets their transcripts too. `inputs` are the names that the user gave."""

    def __init__(self, task: RepairTask, jobs: Sequence[Job], folder: Path, inputs: Sequence[str | Path]) -> None:
        self._task = task
        self._jobs = jobs
        self._folder = folder.absolute()
        self._copy = CorpusCopy(self._folder, [job.recording for job in jobs], inputs, COMMAND)

    def _stamp(self, job: Job) -> str:
        task = self._task
        sources = (source_stamp(job.recording), source_stamp(job.clean))
        return digest(task.setup.fingerprint, task.request, task.audio_format, *sources)

    def _target(self, job: Job) -> Path | None:
        """None if its id makes no file name. Such a job fails in its turn."""
        try:
            return audio_target(self._folder, job.recording)
        except InputError:
            return None

    def _is_up_to_date(self, job: Job) -> bool:
        target = self._target(job)
        if target is None:
            return False
        journal = self._copy.journal
        return journal.holds(journal.name_of(target), self._stamp(job))

    def pending(self, *, resume: bool) -> list[Job]:
        return [job for job in self._jobs if not (resume and self._is_up_to_date(job))]

    def run(self, jobs: Sequence[Job], workers: Workers) -> Iterator[Outcome[float]]:
        """Repairs those jobs, and yields their outcomes in order."""
        targets = [self._target(job) for job in self._jobs]
        remove_partial_files(self._folder, [target for target in targets if target])
        stamps = [self._stamp(job) for job in jobs]  # before reading, so that a file that changes meanwhile is stale
        outcomes = workers.run(partial(self._task.into_folder, self._folder), jobs)
        failed_ids = set()
        for job, stamp, outcome in zip(jobs, stamps, outcomes, strict=True):
            if outcome.value is None:
                failed_ids.add(job.recording.id)
            else:
                self._copy.journal.add_file(audio_target(self._folder, job.recording), stamp)
            yield outcome
        self._copy.finish(job.recording for job in self._jobs if job.recording.id not in failed_ids)
