"""`melmend listen`: prints what a microphone or a pipe says, as it is said."""

import json
import math
import shutil
import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from melmend.audio.feeds import Feed, MicrophoneFeed, PipeFeed, input_devices
from melmend.audio.source import FULL_SCALE
from melmend.base.errors import ConfigError, InputError
from melmend.base.signals import on_signals
from melmend.cli.common import load_live_config, log
from melmend.config.resolved import Config
from melmend.engine.stream import why_not_live
from melmend.recognition.endpointing import ENDING_PAUSE_S
from melmend.recognition.events import Event
from melmend.recognition.transcriber import Transcriber
from melmend.transcripts.formats import as_command, as_runner_up, as_text, timed

WARN_BEHIND_S = 2.0
METER_WIDTH = 12
METER_RANGE_DB = 60.0
_METER_FRAME_WIDTH = 4  # its brackets, a space, and the column that would wrap the line
_LEAST_PEAK = 1e-9


def _meter(block: np.ndarray) -> str:
    full_scale = FULL_SCALE if block.dtype == np.int16 else 1
    peak = np.abs(block, dtype=np.float64).max(initial=0) / full_scale
    peak_db = 20 * math.log10(peak + _LEAST_PEAK)
    filled_share = min(max(1 + peak_db / METER_RANGE_DB, 0), 1)
    bar = "#" * round(METER_WIDTH * filled_share)
    return f"[{bar:<{METER_WIDTH}}]"


class _StatusLine:
    """A level meter and the words so far, on a terminal."""

    def __init__(self) -> None:
        self.is_shown = sys.stderr.isatty()
        self.words_so_far = ""
        self._width = 0

    def _write(self, line: str) -> None:
        if self.is_shown and (line or self._width):
            print(f"\r{line.ljust(self._width)}\r", end="", file=sys.stderr, flush=True)
            self._width = len(line)

    def show(self, block: np.ndarray) -> None:
        if self.is_shown:
            room = max(1, shutil.get_terminal_size().columns - METER_WIDTH - _METER_FRAME_WIDTH)
            self._write(f"{_meter(block)} {self.words_so_far[-room:]}")

    def clear(self) -> None:
        self._write("")


def _words_as_json(event: Event) -> dict[str, Any]:
    words = event.words
    record: dict[str, Any] = {}
    if words:
        record["start"] = round(words[0].start_s, 3)
        record["end"] = round(words[-1].end_s, 3)
    record["text"] = as_text(words)
    if event.confidence is not None:
        is_result = event.kind == "result"
        # A program must not find an intent in what was rejected.
        record |= as_command(words, event.meaning if is_result else None)
        record["matched"] = is_result
        record |= as_runner_up(event)
    record["words"] = [timed(word) for word in words]
    return record


def _line_for(event: Event, options: Namespace) -> str | None:
    if options.events:
        record = {"event": event.kind, "time": round(event.time_s, 3)}
        has_no_words = event.kind in ("speech", "timeout")
        return json.dumps(record if has_no_words else record | _words_as_json(event))
    if not event.accepted_words:
        return None
    return as_text(event.words) if options.format == "text" else json.dumps(_words_as_json(event))


def _print(events: list[Event], options: Namespace, status: _StatusLine) -> None:
    for event in events:
        status.words_so_far = as_text(event.words) if event.kind == "partial" else ""
        line = _line_for(event, options)
        if line is not None:
            status.clear()
            print(line, flush=True)


def _advice_on_lag(options: Namespace, config: Config) -> str:
    """Only what is not in use already."""
    remedies = []
    if why_not_live(config):
        remedies.append("-c live, which needs no second pass")
    if config.recognizer.hears_whole_recordings():
        remedies.append("a smaller grammar")
    elif not options.keyword:
        remedies.append("--jsgf, --commands or --keyword")
    if not (options.wake or options.keyword):
        remedies.append("--wake")
    return f"; try {', or '.join(remedies)}" if remedies else ""


class _Lag:
    """How far decoding is behind the audio. It warns again each time that has doubled."""

    def __init__(self, advice: str, status: _StatusLine) -> None:
        self._advice = advice
        self._status = status
        self._behind_s = 0.0
        self._warned_at_s = 0.0

    def add(self, work_s: float, audio_s: float) -> None:
        self._behind_s = max(0, self._behind_s + work_s - audio_s)
        if not self._behind_s:
            self._warned_at_s = 0.0
        if self._behind_s > max(WARN_BEHIND_S, 2 * self._warned_at_s):
            self._status.clear()
            log.warning("decoding is %.0f s behind the audio%s", self._behind_s, self._advice)
            self._warned_at_s = self._behind_s


def _follow(feed: Feed, transcriber: Transcriber, options: Namespace, advice_on_lag: str) -> None:
    status = _StatusLine()
    lag = _Lag(advice_on_lag, status)
    transcriber.start(feed.rate_hz, partials=status.is_shown or options.events)
    try:
        for block in feed.blocks():
            started_s = time.monotonic()
            _print(transcriber.feed(block), options, status)
            status.show(block)
            lag.add(work_s=time.monotonic() - started_s, audio_s=len(block) / feed.rate_hz)
    except InputError:  # the words before a broken input still count
        _print(transcriber.close(), options, status)
        raise
    else:
        _print(transcriber.close(), options, status)
    finally:
        status.clear()


def _open_feed(options: Namespace, config: Config, stack: ExitStack) -> Feed:
    if options.source is None:
        microphone = MicrophoneFeed(options.device, config.input)
        stack.enter_context(microphone.recording())
        log.info("listening to %s; Ctrl-C ends", microphone.origin)
        return microphone
    if options.device is not None:
        raise ConfigError("give either --device or a pipe")
    if options.source == "-":
        return PipeFeed(sys.stdin.fileno(), "stdin", config.input)
    pipe = stack.enter_context(Path(options.source).open("rb"))  # noqa: SIM115, as the stack closes it
    return PipeFeed(pipe.fileno(), options.source, config.input)


def _list_devices() -> None:
    devices = input_devices()
    if not devices:
        print("There is no microphone.")
    for number, name in devices.items():
        print(f"{number:>3}  {name}")


def run(options: Namespace) -> int:
    if options.list_devices:
        _list_devices()
        return 0
    config = load_live_config(options)
    transcriber = Transcriber(config, wake=options.wake or (), pause_s=options.pause or ENDING_PAUSE_S)
    config.check()
    transcriber.load()
    with ExitStack() as stack:
        feed = _open_feed(options, config, stack)
        stack.enter_context(on_signals(feed.stop.set))  # so that what is held back still comes out
        _follow(feed, transcriber, options, _advice_on_lag(options, config))
    return 0
