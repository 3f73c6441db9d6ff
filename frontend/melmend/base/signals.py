"""Ending a live command in good order."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def on_signals(action: Callable[[], object], numbers: Sequence[int] = ENDING_SIGNALS) -> Iterator[None]:
    """Within it, these signals call `action`. Only the main thread may set a handler, so elsewhere it does nothing."""
    handlers_before = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            handlers_before[number] = signal.signal(number, lambda *_: action())
    try:
        yield
    finally:
        for number, handler in handlers_before.items():
            signal.signal(number, handler)
