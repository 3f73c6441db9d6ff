"""Hints to the memory managers."""

import gc

_LARGEST_THRESHOLD_BYTES = 31 << 20  # just under the most that glibc raises its thresholds to
_ALLOCATIONS_PER_COLLECTION = 100_000


def keep_freed_memory() -> None:
    """Stop glibc handing every temporary array back to the kernel, which costs a fifth of the run in page faults.

    glibc raises its thresholds to the size of any large block that is freed. So this allocates one and frees it.
    """
    bytes(_LARGEST_THRESHOLD_BYTES)


def collect_garbage_rarely() -> None:
    """Imports spend a quarter of their time in collections that find nothing."""
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
