"""`melmend extract`: writes feature files."""

import shlex
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import cast

from melmend import __version__
from melmend.audio.suffixes import looks_like_audio
from melmend.batch.extraction import Extraction, Written
from melmend.batch.setup import Setup
from melmend.cli.common import Tally, load_config, load_registry, named_inputs, with_clean, workers_of
from melmend.config.resolved import Config
from melmend.contract.formats import Writer


def _are_hcopy_pairs(names: list[str]) -> bool:
    """Whether the names can be HCopy's `SOURCE TARGET` pairs, and not just inputs."""
    if len(names) % 2:
        return False
    paths = [Path(name) for name in names]
    for source, target in zip(paths[0::2], paths[1::2], strict=True):
        if looks_like_audio(target) or target.is_dir() or source.is_dir() or source.suffix == target.suffix:
            return False
    return True


def _print_as_hcopy_does(options: Namespace, config: Config) -> None:
    if options.print_arguments:
        print(shlex.join(["melmend", *sys.argv[1:]]))
    if options.print_version:
        print(f"melmend {__version__}")
    if options.print_config:
        print(config.as_yaml(), end="")


def run(options: Namespace) -> int:
    started_s = time.monotonic()
    registry = load_registry(options)
    overrides = [f"output={options.format}"] if options.format else []
    config = load_config(options, registry, options.config or "auto", overrides)
    config.check()
    _print_as_hcopy_does(options, config)

    targets = []
    if not options.out and _are_hcopy_pairs(options.inputs):
        targets = [Path(name) for name in options.inputs[1::2]]
        options.inputs = options.inputs[0::2]
    writers = [cast(Writer, entry.method.model_construct()) for entry in registry.entries("writer")]

    tally = Tally[Written]()
    audio_s = 0.0
    with named_inputs(options, config, registry, targets) as recordings:
        jobs = with_clean(recordings, options, config, registry)
        setup = Setup.of(config, tuple(options.plugin))
        extraction = Extraction(setup, jobs, options.out, writers, masks=options.masks)
        pending = extraction.pending(resume=options.resume)
        outcomes = extraction.run(pending, workers_of(options))
        for job, written in tally.successes(pending, outcomes):
            audio_s += written.audio_s
            if options.trace:
                print(f"{job.recording.origin} -> {job.recording.target}", flush=True)

    if len(jobs) > 1 or options.resume:
        up_to_date = len(jobs) - len(pending)
        elapsed_s = time.monotonic() - started_s
        tally.summarise(up_to_date, audio_s, elapsed_s)
    return tally.status
