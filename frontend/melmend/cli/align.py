"""`melmend align`: finding each recording's transcript, and timing its words."""

from argparse import Namespace
from collections.abc import Sequence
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
from melmend.transcripts.given_text import possible_scripts
from melmend.transcripts.script import Script

_TRANSCRIPT_SUFFIXES = (".txt", ".lab", ".srt", ".vtt", ".ass", ".ssa", ".lrc", ".TextGrid", ".textgrid")
WORST_LISTED = 10


class _GivenTexts(NamedTuple):
    """What the file after --text holds."""

    by_id: dict[str, str]
    scripts: Sequence[Script] = ()  # for a single recording: each way in which its plain text can be understood


def _align_recording(scripts: Sequence[Script], every_word: bool, config: Config, job: Job) -> Transcript:
    """Aligns the one of the scripts that fits best. With none, they come from the recording's own text."""
    speeches: dict[str, CueSpeech] = {}
    if not scripts:
        text = job.recording.text or ""
        cue_file = cue_file_of(text)
        if cue_file:
            speeches = {speech.text: speech for speech in possible_speeches(cue_file)}
        scripts = [Script(spoken) for spoken in speeches or [text]]

    config = for_timing(config)
    with open_run(config, job.recording, clean=job.clean) as run:
        aligned = align(config, run, *scripts, every_word=every_word)
    start_s, end_s = times_of(run, job.recording)
    words = [word.later(start_s) if word else None for word in aligned.words]
    aligned = replace(aligned, words=words)

    subtitles = speeches.get(aligned.script.text)
    if subtitles and not subtitles.file.are_subtitles:
        subtitles = None
    unspoken = [{"word": form.text, "written": form.written, "index": index} for index, form in aligned.unspoken()]
    details = {"confidence": round(aligned.confidence, 3), "unspoken": unspoken}
    return Transcript(job.recording, [word for word in words if word], end_s, details, aligned, subtitles)


def _read_transcript(path: Path) -> tuple[str, CueFile | None]:
    """The file's text, and its cues unless it is plain text."""
    text = read_text(path)
    try:
        return text, cue_file_of(text)
    except InputError as error:
        raise ConfigError(f"{path}: {error}") from None


def _read_given(path: Path, recordings: Sequence[Recording]) -> _GivenTexts:
    """Reads lines with ids, or the prose or subtitles of one recording."""
    if is_listing(path):
        return _GivenTexts(read_references(path))
    text, cue_file = _read_transcript(path)
    if len(recordings) != 1:
        if cue_file:
            raise ConfigError(
                f"{path}: it holds the text of one recording, but there are {len(recordings)}; "
                "give --text a folder with a file for each"
            )
        return _GivenTexts(read_references(path))

    (recording,) = recordings
    scripts = () if cue_file else possible_scripts(path, recording.id)
    return _GivenTexts({as_key(recording.id): text}, scripts)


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
        path = _own_transcript(recording, folder)
        if path:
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
        align_recording = partial(_align_recording, given.scripts, options.every_word)
        results = transcribe_all(options, config, jobs, align_recording, tally)
    if len(jobs) > 1:
        _report_doubts(results)
    return tally.status
