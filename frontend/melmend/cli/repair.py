"""`melmend repair`: writes repaired audio to a folder, a file or a pipe."""

import shutil
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

from melmend.audio.arrays import ChunkReader
from melmend.audio.feeds import PipeFeed
from melmend.audio.suffixes import looks_like_audio
from melmend.audio.writing import AudioFormat
from melmend.base.atomic import is_stream
from melmend.base.errors import ConfigError
from melmend.base.signals import on_signals
from melmend.batch.attempts import Job, attempt
from melmend.batch.repairing import CorpusRepair, RepairTask, refuse_unless_repaired
from melmend.batch.setup import Setup
from melmend.cli.common import Tally, load_config, load_registry, log, named_inputs, with_clean, workers_of
from melmend.config.registry import Registry
from melmend.config.resolved import Config
from melmend.engine.audio_repair import AudioRepair, AudioRequest
from melmend.engine.file_run import named_errors
from melmend.engine.stream import why_not_live

PIPE = "-"
RAW_SUFFIXES = (".raw", ".pcm")
WAV_SUFFIXES = (".wav", ".wave")


def _is_one_file(name: str) -> bool:
    """Whether -o names a file or a pipe, and not a folder."""
    path = Path(name)
    if name == PIPE or is_stream(path):
        return True
    if name.endswith(("/", "\\")) or path.is_dir():
        return False
    if path.suffix.lower() in (*WAV_SUFFIXES, *RAW_SUFFIXES):
        return True
    if looks_like_audio(path):
        raise ConfigError(f"{name}: melmend writes audio only as .wav or .raw; ffmpeg can convert that")
    if path.exists():
        raise ConfigError(f"will not overwrite {name}: it is neither a folder nor a .wav or .raw file")
    return False


def _audio_format(options: Namespace, rate_hz: int, is_one_file: bool) -> AudioFormat:
    suffix = Path(options.out).suffix.lower()
    is_raw = options.format == "raw" or (options.format is None and is_one_file and suffix in RAW_SUFFIXES)
    if is_raw and not is_one_file:
        raise ConfigError("--format raw is for one file or a pipe; a folder gets WAV files")
    if is_raw and suffix in WAV_SUFFIXES:
        raise ConfigError(f"{options.out}: --format raw would leave it without a WAV header; name it .raw")
    return AudioFormat(rate_hz, options.encoding, has_header=not is_raw)


def _load_config(options: Namespace, registry: Registry, is_pipe_to_pipe: bool) -> Config:
    source = options.config or ("live" if is_pipe_to_pipe else "auto")
    config = load_config(options, registry, source)
    if options.recognizer not in (None, config.recognizer.name):
        registry.find("recognizer", options.recognizer, "--for")
        config = load_config(options, registry, source, [f"recognizer={options.recognizer}"])
    config.check()
    return config


def _follow_pipe(config: Config, request: AudioRequest, audio_format: AudioFormat) -> None:
    """From stdin to stdout, as the audio comes."""
    if config.input.channel == "each":
        raise ConfigError("--channel each: a pipe carries one channel, or their mix")
    if config.needs_clean:
        raise ConfigError("an oracle needs the clean recording, so it cannot repair a pipe")
    reason = why_not_live(config)
    if reason and not config.is_live:
        log.warning("the output comes up to 40 s late, since %s; the preset `live` does not", reason)

    def send(content: bytes) -> None:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()

    feed = PipeFeed(sys.stdin.fileno(), "stdin", config.input)
    with named_errors(feed.origin):
        read = ChunkReader(feed.rate_hz, config.input)
    repair = AudioRepair(config, feed.rate_hz, request)
    send(audio_format.header(None))
    with on_signals(feed.stop.set):  # so that what is held back still comes out
        for block in feed.blocks():
            with named_errors(feed.origin):
                send(audio_format.encode(repair(read(block), last=False)))
    send(audio_format.encode(repair(np.zeros(0, np.float32), last=True)))


def _to_stdout(task: RepairTask, job: Job) -> int:
    """By way of a file, so that the header has the length and a failure sends nothing."""
    tally = Tally[float]()
    with tempfile.TemporaryFile() as file:
        outcome = attempt(partial(task.into_open_file, file), job)
        if list(tally.successes([job], [outcome])):
            file.seek(0)
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    return tally.status


def _to_one_file(task: RepairTask, jobs: list[Job], options: Namespace) -> int:
    if len(jobs) != 1:
        raise ConfigError(f"-o {options.out} holds one recording, but there are {len(jobs)}; name a folder")
    if options.out == PIPE:
        return _to_stdout(task, jobs[0])
    target = Path(options.out)
    refuse_unless_repaired(target)
    tally = Tally[float]()
    outcomes = workers_of(options).run(partial(task.into_file, target.absolute()), jobs)
    list(tally.successes(jobs, outcomes))
    return tally.status


def _to_folder(task: RepairTask, jobs: list[Job], options: Namespace) -> int:
    started_s = time.monotonic()
    corpus = CorpusRepair(task, jobs, Path(options.out), options.inputs)
    pending = corpus.pending(resume=options.resume)
    tally = Tally[float]()
    outcomes = corpus.run(pending, workers_of(options))
    audio_s = sum(seconds for _, seconds in tally.successes(pending, outcomes))
    if len(jobs) > 1 or options.resume:
        up_to_date = len(jobs) - len(pending)
        elapsed_s = time.monotonic() - started_s
        tally.summarise(up_to_date, audio_s, elapsed_s)
    return tally.status


def run(options: Namespace) -> int:
    is_one_file = _is_one_file(options.out)
    if options.out == PIPE and sys.stdout.isatty():
        raise ConfigError("-o - would write audio to the terminal; pipe it into a program, or name a file")
    is_pipe_to_pipe = options.out == PIPE and options.inputs == [PIPE] and not options.lists
    registry = load_registry(options)
    config = _load_config(options, registry, is_pipe_to_pipe)
    request = AudioRequest(options.strength, options.recognizer is not None, options.rate)
    request.check(config)
    audio_format = _audio_format(options, request.out_rate_hz(config), is_one_file)
    if is_pipe_to_pipe:
        _follow_pipe(config, request, audio_format)
        return 0

    out_folder = None if is_one_file else Path(options.out)
    with named_inputs(options, config, registry, skipped_folder=out_folder) as recordings:
        jobs = with_clean(recordings, options, config, registry)
        task = RepairTask(Setup.of(config, tuple(options.plugin)), request, audio_format)
        if is_one_file:
            return _to_one_file(task, jobs, options)
        return _to_folder(task, jobs, options)
