"""`melmend inspect`: says what is wrong with one recording, and shows its repair as a picture or a page."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from melmend.audio.files import open_audio
from melmend.audio.recording import Recording
from melmend.base.atomic import atomic_write
from melmend.base.errors import ConfigError, InputError
from melmend.base.figures import PNG_START, png_bytes
from melmend.batch.inputs import channels_apart
from melmend.batch.replacing import Guard, starts_with
from melmend.batch.setup import note_files_of
from melmend.cli.common import load_config, load_registry, log, with_clean
from melmend.config.layers import method_for
from melmend.config.registry import Registry
from melmend.config.resolved import TYPICAL_RATE_HZ, Config
from melmend.contract.mask import Mask
from melmend.contract.recognizer import Word
from melmend.contract.stages import MaskEstimator
from melmend.engine.audio_repair import AudioRequest
from melmend.engine.file_run import named_errors, open_run
from melmend.inspection.findings import findings
from melmend.inspection.page import PAGE_START, Version, page
from melmend.inspection.picture import draw
from melmend.recognition.recordings import transcribe_run

PAGE_SUFFIXES = (".html", ".htm")


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() == ".png"


def _unaided(config: Config) -> Config:
    return replace(config, enhancers=(), masks=(), reconstructor=None, correctors=())


def _mask_of_roles(roles: list[str], recording: Recording, config: Config, registry: Registry) -> Mask:
    """What the masks of those roles find, leaving out any that has no model for the profile."""
    masks = []
    for role in roles:
        estimator = registry.find("mask", method_for(role), "inspect")()
        assert isinstance(estimator, MaskEstimator)
        try:
            estimator.check(config.profile.at_rate(TYPICAL_RATE_HZ))
        except (ConfigError, InputError):
            continue
        masks.append(estimator)
    with open_run(replace(_unaided(config), masks=tuple(masks)), recording) as file_run:
        return file_run.result().mask


def _can_transcribe(config: Config) -> bool:
    try:
        config.recognizer.check(config.profile)
    except ConfigError as error:
        log.warning("no transcripts: %s", error)
        return False
    return True


def _words(recording: Recording, clean: Recording | None, config: Config) -> list[Word] | None:
    try:
        with open_run(config, recording, clean=clean) as file_run:
            return transcribe_run(file_run).accepted_words
    except InputError as error:  # such as a program that has failed; the rest of the page is still of use
        log.warning("no transcript: %s", error)
        return None


def _repaired(recording: Recording, clean: Recording | None, config: Config) -> Version:
    request = AudioRequest()
    with open_run(config, recording, clean=clean) as file_run:
        samples = np.concatenate(list(file_run.repaired_audio(request)))
    return Version(samples, request.out_rate_hz(config), words=None)


def _clean_recording(recording: Recording, options: Namespace, config: Config, registry: Registry) -> Recording | None:
    """The same stretch and channel of the clean file, if one was named."""
    if options.clean and options.clean.is_file():
        return replace(recording, path=options.clean)
    (job,) = with_clean([recording], options, config, registry)
    return job.clean and replace(recording, path=job.clean.path)


def _inspect(recording: Recording, outputs: list[Path], options: Namespace, config: Config, registry: Registry) -> None:
    clean = _clean_recording(recording, options, config, registry)
    with named_errors(recording.origin), open_audio(recording, config.input) as audio:
        samples = audio.samples(audio.rate_hz)
    with open_run(config, recording, clean=clean) as file_run:
        result = file_run.result()
    band_mask = _mask_of_roles(["band-mask"], recording, config, registry)
    lines = findings(samples, audio.rate_hz, result, band_mask)
    print(*lines, sep="\n", flush=True)
    if not outputs:
        return
    if not len(result.observed):
        raise InputError(f"{recording.origin}: shorter than one frame, so there is nothing to draw")

    mask = result.mask if config.masks else _mask_of_roles(["band-mask", "soft-mask"], recording, config, registry)
    png = png_bytes(draw(result, mask, options.file.name, options.start))
    html = b""
    if not all(map(_is_picture, outputs)):
        late_start = np.zeros(max(0, round(audio.start_s * audio.rate_hz)))  # word times are on a video's clock
        original = Version(np.concatenate([late_start, samples]), audio.rate_hz, words=None)
        repaired = _repaired(recording, clean, config)
        if _can_transcribe(config):
            original = original._replace(words=_words(recording, clean, _unaided(config)))
            repaired = repaired._replace(words=_words(recording, clean, config))
        html = page(options.file.name, lines, original, repaired, png)
    for path in outputs:
        with atomic_write(path) as file:
            file.write(png if _is_picture(path) else html)


def _check(options: Namespace) -> None:
    for path in options.out:
        if not _is_picture(path) and path.suffix.lower() not in PAGE_SUFFIXES:
            raise ConfigError(f"{path}: the name must end in .png or .html")
    if options.start < 0 or (options.end is not None and options.end <= options.start):
        raise ConfigError("--start must be at least 0, and before --end")


def run(options: Namespace) -> int:
    _check(options)
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "auto")
    config.check()
    note_files_of(*config.stages(), config.recognizer)
    recording = Recording(options.file.stem, options.file, start_s=options.start, end_s=options.end)
    channels = channels_apart([recording], config.input) if config.input.channel == "each" else [recording]
    has_several = len(channels) > 1

    def outputs_of(channel: Recording) -> list[Path]:
        if not has_several:
            return options.out
        return [path.with_stem(f"{path.stem}-{channel.channel}") for path in options.out]

    for channel in channels:
        for path in outputs_of(channel):
            is_own = starts_with(PNG_START if _is_picture(path) else PAGE_START)
            Guard([options.file]).refuse_unless_own(path, is_own, "a picture or page of melmend's")
    for channel in channels:
        if has_several:
            print(f"Channel {channel.channel}")
        _inspect(replace(channel, id=recording.id), outputs_of(channel), options, config, registry)
    return 0
