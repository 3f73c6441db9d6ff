"""Hints to the memory managers."""

import gc

_LARGEST_THRESHOLD_BYTES = 31 << 20


def keep_freed_memory() -> None:
    """Stop glibc handing every temporary array back to the kernel, which costs a fifth of the run in page faults.

    It raises its thresholds to the size of any large block that is freed. Elsewhere this does nothing.
    """
    bytes(_LARGEST_THRESHOLD_BYTES)


def collect_garbage_rarely() -> None:
    """Imports spend a quarter of their time in collections that find nothing."""
    gc.set_threshold(100_000)
