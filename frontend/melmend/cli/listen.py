import json
import math
import shutil
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from melmend.audio.arrays import array_audio
from melmend.audio.feeds import Feed, MicrophoneFeed, PipeFeed, input_devices
from melmend.audio.options import InputOptions
from melmend.base.errors import ConfigError, InputError
from melmend.cli.common import load_config, load_registry, log
from melmend.config.layers import method_for
from melmend.config.resolved import Config
from melmend.contract.recognizer import Recognizer, Word
from melmend.contract.stages import Reconstructor
from melmend.engine.file_run import FileRun
from melmend.engine.stream import why_not_live
from melmend.transcripts.formats import as_command, as_text, timed
from melmend.transcripts.listening import ENDING_PAUSE_S, Listener, Spoken

BEHIND_S = 2.0
METER_CELLS = 12
METER_RANGE_DB = 60.0


class _StatusLine:
    """A level meter and the words so far, on a terminal."""

    def __init__(self) -> None:
        self._is_shown, self._width = sys.stderr.isatty(), 0

    def _write(self, line: str) -> None:
        if self._is_shown and (line or self._width):
            print(f"\r{line.ljust(self._width)}\r", end="", file=sys.stderr, flush=True)
            self._width = len(line)

    def show(self, block: np.ndarray, listener: Listener) -> None:
        if self._is_shown:
            peak = np.abs(block, dtype=np.float64).max(initial=0) / (32768 if block.dtype == np.int16 else 1)
            cells = round(METER_CELLS * min(1, max(0, 1 + 20 * math.log10(peak + 1e-9) / METER_RANGE_DB)))
            room = max(1, shutil.get_terminal_size().columns - METER_CELLS - 4)
            self._write(f"[{'#' * cells:<{METER_CELLS}}] {as_text(listener.so_far())[-room:]}")

    def clear(self) -> None:
        self._write("")


@contextmanager
def _stopped_by_signals(feed: Feed) -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda *_: feed.stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _feed(options: Namespace, config: Config, stack: ExitStack) -> Feed:
    if options.source is None:
        microphone = MicrophoneFeed(options.device, config.input)
        stack.enter_context(microphone.recording())
        log.info("listening to %s; Ctrl-C ends", microphone.origin)
        return microphone
    if options.device is not None:
        raise ConfigError("give either --device or a pipe")
    if options.source == "-":
        return PipeFeed(sys.stdin.fileno(), "stdin", config.input)
    return PipeFeed(stack.enter_context(Path(options.source).open("rb")).fileno(), options.source, config.input)


def _print(form: str, recognizer: Recognizer, utterances: Iterable[Spoken], status: _StatusLine) -> None:
    for spoken in utterances:
        record = {"start": round(spoken.start_s, 3), "end": round(spoken.end_s, 3), "text": as_text(spoken.words)}
        if form != "text" and recognizer.hears_whole_recordings():
            record |= as_command(spoken.words, recognizer.meaning(spoken.words))
        status.clear()
        print(
            record["text"] if form == "text" else json.dumps(record | {"words": list(map(timed, spoken.words))}),
            flush=True,
        )


def _follow(feed: Feed, listener: Listener, show: Callable[[Iterable[Spoken], _StatusLine], None]) -> None:
    status, behind_s, warned_at_s = _StatusLine(), 0.0, 0.0
    try:
        for block in feed.blocks():
            started_s = time.monotonic()
            show(listener.hear(block), status)
            status.show(block, listener)
            behind_s = max(0, behind_s + time.monotonic() - started_s - len(block) / feed.rate_hz)
            warned_at_s *= behind_s > 0
            if behind_s > max(BEHIND_S, 2 * warned_at_s):
                status.clear()
                log.warning(
                    "decoding is %.0f s behind the audio; try --jsgf, --keyword or --decoder maxhmmpf=1000", behind_s
                )
                warned_at_s = behind_s
    except InputError:
        show(listener.hear(None), status)
        raise
    else:
        show(listener.hear(None), status)
    finally:
        status.clear()


def run(options: Namespace) -> int:
    if options.list_devices:
        devices = input_devices()
        print(
            *(f"{number:>3}  {name}" for number, name in devices.items()) if devices else ["There is no microphone."],
            sep="\n",
        )
        return 0
    registry = load_registry(options)
    config = load_config(options, registry, options.config or "live")
    if config.input.channel == "each":
        raise ConfigError("--channel each: `listen` hears one channel, or their mix")
    if config.needs_clean:
        raise ConfigError("an oracle needs the clean recording, so it cannot listen")
    recognizer = config.recognizer
    if getattr(recognizer, "reject", False) is None and recognizer.hears_whole_recordings():
        config = replace(config, recognizer=(recognizer := recognizer.model_copy(update={"reject": True})))
    recognizer.check(config.profile)
    config.check()
    finder = registry.find("reconstructor", method_for("speech-detector"), "listen")()
    assert isinstance(finder, Reconstructor)
    live = replace(config, enhancers=(), masks=(), reconstructor=finder.serving(recognizer), correctors=())
    # The models load now, before audio can pile up.
    frames_per_s, waker = config.profile.frames_per_s, recognizer.for_keywords(options.wake) if options.wake else None
    hearings = recognizer.start_hearing(frames_per_s), waker.start_hearing(frames_per_s) if waker else None
    if options.format != "text" and recognizer.hears_whole_recordings():
        recognizer.meaning([Word("", 0.0, 0.0)])  # so that all it needs is read now; the files may change later
    if why_not_live(config):
        hiss = np.random.default_rng(0).normal(0, 0.01, 1600)
        recognizer.decode(
            FileRun(config, array_audio(hiss, 16000, InputOptions.model_construct())).features()[:0], frames_per_s
        )
    with ExitStack() as stack:
        feed = _feed(options, config, stack)
        stack.enter_context(_stopped_by_signals(feed))
        listener = Listener(config, live, hearings, feed.rate_hz, options.pause or ENDING_PAUSE_S)
        _follow(feed, listener, partial(_print, options.format, recognizer))
    return 0
