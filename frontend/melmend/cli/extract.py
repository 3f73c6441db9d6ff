import shlex
import sys
import time
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from melmend import __version__
from melmend.audio.recording import Recording
from melmend.audio.suffixes import looks_like_audio
from melmend.cli.common import Tally, load_config, load_registry, log, named_inputs, with_clean, workers_of
from melmend.jobs.extraction import Extraction, Written
from melmend.jobs.setup import Setup


def _hcopy_targets(options: Namespace) -> dict[Recording, Path]:
    """Without -o, the names are HCopy's `source target` pairs, unless a target is audio or a folder."""
    sources, targets = options.inputs[::2], list(map(Path, options.inputs[1::2]))
    if options.out or len(sources) != len(targets) or any(looks_like_audio(path) or path.is_dir() for path in targets):
        return {}
    if any(
        Path(source).is_dir() or Path(source).suffix == target.suffix
        for source, target in zip(sources, targets, strict=True)
    ):
        return {}
    options.inputs = sources
    return dict(zip(map(Recording.from_name, sources), targets, strict=True))


def run(options: Namespace) -> int:
    started_s, registry = time.monotonic(), load_registry(options)
    config = load_config(
        options, registry, options.config or "auto", [f"output={options.format}"] if options.format else []
    )
    config.check()
    if options.print_arguments:
        print(shlex.join(["melmend", *sys.argv[1:]]))
    if options.print_version:
        print(f"melmend {__version__}")
    if options.print_config:
        print(config.as_yaml(), end="")
    tally, targets = Tally[Written](), {(r.path, r.samples): target for r, target in _hcopy_targets(options).items()}
    with named_inputs(options, config, registry) as found:
        recordings = (
            [replace(r, target=targets.get((r.path, r.samples), r.target)) for r in found] if targets else found
        )
        jobs = with_clean(recordings, options, config, registry)
        extraction = Extraction(Setup.of(config, tuple(options.plugin)), jobs, options.out, masks=options.masks)
        pending, audio_s = extraction.pending(resume=options.resume), 0.0
        for job, written in tally.successes(pending, extraction.run(pending, workers_of(options))):
            audio_s += written.audio_s
            if options.trace:
                print(f"{job.recording.origin} -> {job.recording.target}", flush=True)
    if len(jobs) > 1 or options.resume:
        counts = (tally.done, len(jobs) - len(pending), tally.failed, audio_s / 60, time.monotonic() - started_s)
        log.info("%d written, %d up to date, %d failed: %.1f min of audio in %.1f s", *counts)
    return tally.status
