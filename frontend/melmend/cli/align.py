"""`melmend align`: finding each recording's transcript, and timing its words."""

import logging
import re
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from melmend.audio.recording import Recording
from melmend.base.errors import ConfigError, InputError
from melmend.base.text import read_text
from melmend.batch.attempts import Job
from melmend.batch.inputs import as_key
from melmend.batch.references import folder_references, is_listing, read_references
from melmend.cli.common import Tally, load_config, load_registry, log, named_inputs, with_clean
from melmend.cli.transcribing import times_of, transcribe_all
from melmend.config.resolved import Config
from melmend.engine.file_run import open_run
from melmend.transcripts.aligning import DOUBTED_BELOW, align, for_timing
from melmend.transcripts.cue_files import CueFile, cue_file_of
from melmend.transcripts.cues.speech import CueSpeech, possible_speeches
from melmend.transcripts.formats import Transcript
from melmend.transcripts.script import Script

_TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".srt", ".vtt", ".ass", ".ssa", ".TextGrid", ".textgrid")
_LIKE_AN_ID = re.compile(r"[^\W\d]\S*[\d_]|\d\S*[-_]\S")
WORST_LISTED = 10


class _GivenTexts(NamedTuple):
    """What the file after --text holds."""

    by_id: dict[str, str]
    may_start_with_id: bool = False  # only the audio can tell whether the first word is the recording's id


def _align_script(config: Config, job: Job, script: Script) -> Transcript:
    config = for_timing(config)
    with open_run(config, job.recording, clean=job.clean) as run:
        aligned = align(config, run, script)
    start_s, end_s = times_of(run, job.recording)
    words = [word.later(start_s) if word else None for word in aligned.words]
    aligned = replace(aligned, words=words)
    unspoken = [{"word": form.text, "written": form.written, "index": index} for index, form in aligned.unspoken()]
    details = {"confidence": round(aligned.confidence, 3), "unspoken": unspoken}
    return Transcript(job.recording, [word for word in words if word], end_s, details, aligned)


@contextmanager
def _held_messages() -> Iterator[list[logging.LogRecord]]:
    """Collects what this thread logs, in place of showing it."""
    messages: list[logging.LogRecord] = []
    thread = threading.get_ident()

    def hold(message: logging.LogRecord) -> bool:
        if message.thread != thread:
            return True
        messages.append(message)
        return False

    log.filters.insert(0, hold)  # ahead of the filter that collects the job's warnings
    try:
        yield messages
    finally:
        log.removeFilter(hold)


def _align_likeliest(config: Config, job: Job, speeches: list[CueSpeech]) -> Transcript:
    """Aligns each order of the cues, and keeps the result and the warnings of the one that fits the audio best."""
    attempts = []
    errors = []
    for speech in speeches:
        with _held_messages() as messages:
            try:
                transcript = _align_script(config, job, Script(speech.text))
            except InputError as error:
                errors.append(error)
                continue
        # A TextGrid's intervals are single words or whole turns, which make poor subtitles.
        if speech.file.format != "textgrid":
            transcript = replace(transcript, subtitles=speech)
        attempts.append((transcript, messages))
    if not attempts:
        raise errors[0]
    transcript, messages = max(attempts, key=lambda attempt: attempt[0].details["confidence"])
    for message in messages:
        log.handle(message)
    return transcript


def _align_recording(may_start_with_id: bool, config: Config, job: Job) -> Transcript:
    text = job.recording.text or ""
    if cue_file := cue_file_of(text):
        return _align_likeliest(config, job, possible_speeches(cue_file))
    return _align_script(config, job, Script(text, may_start_with_id=may_start_with_id))


def _read_transcript(path: Path) -> tuple[str, CueFile | None]:
    """The file's text, and its cues unless it is plain text."""
    text = read_text(path)
    try:
        return text, cue_file_of(text)
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None


def _lines_start_with_ids(path: Path, text: str, by_id: dict[str, str], recording: Recording) -> bool:
    """Whether a file in which one line starts or ends with the recording's id is a list of transcripts."""
    key = as_key(recording.id)
    likely_ids = [name for name in by_id if _LIKE_AN_ID.match(name)]
    if len(likely_ids) > len(by_id) / 2 or text.rstrip().endswith(f"{key})"):
        return True
    if len(by_id) == 1:
        return "-" in key
    is_punctuated = re.search(r"[.,!?]\s", text) is not None
    return not is_punctuated and path.stem != recording.id


def _read_given(path: Path, recordings: Sequence[Recording]) -> _GivenTexts:
    """Reads lines with ids, or the prose or subtitles of one recording."""
    if is_listing(path):
        return _GivenTexts(read_references(path))
    text, cue_file = _read_transcript(path)
    if len(recordings) > 1:
        if cue_file:
            raise ConfigError(
                f"{path}: it holds the text of one recording, but there are {len(recordings)}; "
                "give --text a folder with a file for each"
            )
        return _GivenTexts(read_references(path))

    key = as_key(recordings[0].id)
    try:
        by_id = {} if cue_file else read_references(path)
    except ConfigError:  # prose, in which two lines start with the same word
        by_id = {}
    if key not in by_id:
        return _GivenTexts({key: text})
    if _lines_start_with_ids(path, text, by_id, recordings[0]):
        return _GivenTexts(by_id)
    return _GivenTexts({key: text}, may_start_with_id=len(by_id) == 1)


def _own_transcript(recording: Recording, folder: Path) -> Path | None:
    """The file in the folder that is named after the recording."""
    stems = [recording.id]
    if recording.path and not recording.source_id:
        stems.append(recording.path.stem)
    paths = (folder / f"{stem}{suffix}" for stem in stems for suffix in _TRANSCRIPT_SUFFIXES)
    return next(filter(Path.is_file, paths), None)


def _with_texts(
    recordings: Sequence[Recording], given: Path | None, listed: dict[str, str], tally: Tally
) -> list[Recording]:
    """The recordings that have a transcript, each with it. The others count as failed."""
    references_by_folder: dict[Path, dict[str, str]] = {}

    def text_of(recording: Recording) -> str | None:
        key = as_key(recording.id)
        if given and not given.is_dir():
            return listed.get(key)
        if not given and recording.text:
            return recording.text
        folder = given or (recording.path or Path()).parent
        if not folder.is_dir():
            return recording.text
        if path := _own_transcript(recording, folder):
            text, _ = _read_transcript(path)
            return text
        if folder not in references_by_folder:
            references_by_folder[folder] = folder_references(folder)
        return references_by_folder[folder].get(key)

    found = []
    for recording in recordings:
        try:
            text = text_of(recording)
        except ConfigError as error:
            tally.fail(f"{recording.origin}: {error}")
            continue
        if text is not None:
            found.append(replace(recording, text=text))
        elif given:
            tally.fail(f"{recording.origin}: {given} has no transcript for '{recording.id}'")
        else:
            tally.fail(f"{recording.origin}: it has no transcript: give --text")
    return found


def _report_doubts(results: list[tuple[str, dict]]) -> None:
    ranked = sorted((details["confidence"], origin) for origin, details in results)
    doubted = sum(confidence < DOUBTED_BELOW for confidence, _ in ranked)
    worst = "".join(f"\n  {confidence:.2f}  {origin}" for confidence, origin in ranked[:WORST_LISTED])
    log.info("%d do not seem to say their transcript; the lowest confidences:%s", doubted, worst)


def run(options: Namespace) -> int:
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "auto")
    config.recognizer.check(config.profile)
    config.check()
    tally = Tally[object]()
    with named_inputs(options, config, registry) as recordings:
        given = _GivenTexts({})
        if options.text and not options.text.is_dir():
            given = _read_given(options.text, recordings)
        with_texts = _with_texts(recordings, options.text, given.by_id, tally)
        jobs = with_clean(with_texts, options, config, registry)
        results = transcribe_all(options, config, jobs, partial(_align_recording, given.may_start_with_id), tally)
    if len(jobs) > 1:
        _report_doubts(results)
    return tally.status
