"""`melmend serve`: speech-to-text and wake phrases over the Wyoming protocol."""

import asyncio
import gc
import re
import signal
import sys
from argparse import Namespace
from importlib import metadata
from importlib.util import find_spec

import soundfile

from melmend.base.errors import ConfigError
from melmend.base.signals import on_signals
from melmend.batch.setup import Setup
from melmend.cli.common import load_live_config
from melmend.cli.demo import CLIP
from melmend.recognition.endpointing import ENDING_PAUSE_S
from melmend.serving.address import listening_socket

OLDEST_WYOMING = (1, 10)
WARM_UP_S = 1.5
USUAL_ALLOCATIONS_PER_COLLECTION = 700  # Python's own


def _need_wyoming() -> None:
    if find_spec("wyoming"):
        numbers = re.findall(r"\d+", metadata.version("wyoming"))
        if tuple(map(int, numbers)) >= OLDEST_WYOMING:
            return
    oldest = ".".join(map(str, OLDEST_WYOMING))
    raise ConfigError(f"`serve` needs wyoming {oldest} or newer: in melmend's folder, run `pip install '.[serve]'`")


def _settle_memory() -> None:
    gc.collect()
    gc.freeze()  # a worker's collections would touch the models' pages, and so copy them
    gc.set_threshold(USUAL_ALLOCATIONS_PER_COLLECTION)  # a closed connection's buffers are freed only by a collection


def run(options: Namespace) -> int:
    _need_wyoming()
    from melmend.serving.server import Server, serve_until_signal
    from melmend.serving.service import Service

    config = load_live_config(options)
    config.check()
    setup = Setup.of(config, tuple(options.plugin))
    service = Service(setup, tuple(options.wake or ()), options.pause or ENDING_PAUSE_S)
    # The port is open while the models load, so a supervisor may take the server for started, and stop it.
    with on_signals(sys.exit, [signal.SIGTERM]), listening_socket(options.uri) as listener:
        speech, rate_hz = soundfile.read(CLIP, dtype="int16")
        service.load(speech[: round(WARM_UP_S * rate_hz)].tobytes(), rate_hz)
        server = Server(service)
        _settle_memory()
        asyncio.run(serve_until_signal(server, listener))
    return 0
