"""Ending a live command in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from melmend.audio.feeds import Feed


@contextmanager
def stopped_by_signals(feed: Feed) -> Iterator[None]:
    """Ctrl-C and SIGTERM end the feed, so that what is held back still comes out."""
    is_main_thread = threading.current_thread() is threading.main_thread()  # no other may set a handler
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main_thread else ()
    handlers_before = {number: signal.signal(number, lambda *_: feed.stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers_before.items():
            signal.signal(number, handler)
