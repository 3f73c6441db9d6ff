"""What `decode` and `align` share: running over the inputs, and writing transcripts to stdout, a file or a folder."""

import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from melmend.audio.recording import Recording
from melmend.audio.suffixes import looks_like_audio
from melmend.base.errors import ConfigError
from melmend.batch.attempts import Job
from melmend.batch.extraction import path_for_id
from melmend.batch.setup import Setup
from melmend.cli.common import Tally, log, workers_of
from melmend.config.resolved import Config
from melmend.engine.file_run import FileRun
from melmend.transcripts.files import TranscriptFiles
from melmend.transcripts.formats import DOCUMENT_SUFFIXES, Transcript, output_format, rendered, source_id

TranscriptOf = Callable[[Config, Job], Transcript]
Documents = dict[str, Path | None]  # each source's own file; None if its id would lead outside the folder


def times_of(run: FileRun, recording: Recording) -> tuple[float, float]:
    """Where the recording starts and ends in its file, in seconds, once it has been read."""
    start_s = recording.samples[0] / run.audio.rate_hz if recording.samples else recording.start_s
    end_s = start_s + run.audio.start_s + run.audio.seconds_read
    return start_s, end_s


def _transcript(setup: Setup, transcript_of: TranscriptOf, job: Job) -> Transcript:
    return transcript_of(setup.config, job)


def _documents(out: Path | None, form: str, jobs: Sequence[Job]) -> Documents:
    """Empty if all goes into one file."""
    out_is_folder = out is not None and out.is_dir()
    if form not in DOCUMENT_SUFFIXES:
        if out_is_folder:
            raise ConfigError(f"{out}: is a folder, but {form} goes into one file")
        return {}
    sources = dict.fromkeys(source_id(job.recording) for job in jobs)
    if len(sources) <= 1 and not out_is_folder:
        return {}
    suffix = DOCUMENT_SUFFIXES[form]
    if out is None or out.is_file() or out.suffix.lower() == suffix.lower():
        raise ConfigError(f"{form.upper()} holds one recording, not {len(sources)}: give -o a folder")
    return {source: path_for_id(out, source, suffix) for source in sources}


def _checked_files(options: Namespace, jobs: Sequence[Job], documents: Documents) -> TranscriptFiles:
    if looks_like_audio(options.out) and not options.out.is_dir():
        raise ConfigError(f"will not overwrite or make {options.out}: -o names a transcript, not audio")
    paths = [path for path in documents.values() if path]
    recordings = [job.recording for job in jobs]
    return TranscriptFiles(options.out, paths, recordings, keeps_text=options.command == "align")


def _save_documents(
    transcripts: Iterable[Transcript], form: str, documents: Documents, files: TranscriptFiles, tally: Tally
) -> None:
    unsaved: dict[str, list[Transcript]] = {}
    for transcript in transcripts:
        source = source_id(transcript.recording)
        unsaved.setdefault(source, []).append(transcript)
        path = documents[source]
        if path is None:
            tally.fail(f"{transcript.recording.origin}: the id '{source}' would lead outside the output folder")
        elif source == transcript.recording.id:  # whole already, so an interrupted run keeps it
            files.save(rendered(unsaved.pop(source), form), path)
    for source, parts in unsaved.items():
        path = documents[source]
        if path:
            files.save(rendered(parts, form), path)


def transcribe_all(
    options: Namespace, config: Config, jobs: Sequence[Job], transcript_of: TranscriptOf, tally: Tally
) -> list[tuple[str, dict]]:
    """Runs the jobs and writes their transcripts. Returns each one's name, for messages, and its details."""
    started_s = time.monotonic()
    form = output_format(options.format, options.out, options.formats)
    documents = _documents(options.out, form, jobs)
    setup = Setup.of(config, tuple(options.plugin))
    files = _checked_files(options, jobs, documents) if options.out and jobs else None
    outcomes = workers_of(options).run(partial(_transcript, setup, transcript_of), jobs)
    details: list[tuple[str, dict]] = []

    def transcripts() -> Iterator[Transcript]:
        for job, transcript in tally.successes(jobs, outcomes):
            is_whole_file = job.recording.source_id is None
            name = job.recording.origin if is_whole_file else job.recording.id
            details.append((name, transcript.details))
            yield transcript

    if files is None:
        for piece in rendered(transcripts(), form):
            sys.stdout.write(piece)
            sys.stdout.flush()
    elif documents:
        _save_documents(transcripts(), form, documents, files, tally)
    else:
        pieces = list(rendered(transcripts(), form))
        if tally.done:
            files.save(pieces, options.out)
    if len(jobs) > 1:
        log.info("%d decoded, %d failed, in %.1f s", tally.done, tally.failed, time.monotonic() - started_s)
    return details
