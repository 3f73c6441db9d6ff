"""`melmend decode`: repairs audio and prints its words."""

from argparse import Namespace
from typing import Any

from melmend.batch.attempts import Job
from melmend.cli.common import Tally, load_config, load_registry, log, named_inputs, with_clean
from melmend.cli.transcribing import times_of, transcribe_all
from melmend.config.resolved import Config
from melmend.engine.file_run import open_run
from melmend.recognition.recordings import transcribe_run
from melmend.transcripts.formats import Transcript, as_command, as_runner_up


def _decode(config: Config, job: Job) -> Transcript:
    with open_run(config, job.recording, clean=job.clean) as run:
        event = transcribe_run(run)
    words = event.accepted_words
    details: dict[str, Any] = {}
    if config.recognizer.hears_whole_recordings():
        details = as_command(words, event.meaning if words else None) | as_runner_up(event)
        if not words:
            log.warning("%s: nothing in it matched the grammar", job.recording.origin)
    start_s, end_s = times_of(run, job.recording)
    words_in_file_time = [word.later(start_s) for word in words]
    return Transcript(job.recording, words_in_file_time, end_s, details)


def run(options: Namespace) -> int:
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "auto")
    config.recognizer.check(config.profile)
    config.check()
    tally = Tally[Transcript]()
    with named_inputs(options, config, registry) as recordings:
        jobs = with_clean(recordings, options, config, registry)
        results = transcribe_all(options, config, jobs, _decode, tally)
    unmatched = [name for name, details in results if details and not details["matched"]]
    if unmatched and len(results) > 1:
        log.warning("%d of the %d matched nothing in the grammar", len(unmatched), len(results))
    return tally.status
