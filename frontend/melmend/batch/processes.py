"""Worker processes on this machine. They end with their parent, however it ends."""

import math
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from multiprocessing.util import Finalize

from melmend.audio.conversions import forget_conversions
from melmend.base.memory import collect_garbage_rarely
from melmend.batch.attempts import Job, Outcome, T, Task, attempt, died_on

LARGEST_BATCH = 32
BATCHES_AHEAD = 8  # for each worker


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        forget_conversions()
        os._exit(1)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports Ctrl-C, once
    threading.Thread(target=_end_with_parent, daemon=True).start()
    Finalize(None, forget_conversions, exitpriority=0)
    collect_garbage_rarely()


def _attempt_all(task: Task[T], jobs: Sequence[Job]) -> list[Outcome[T]]:
    return [attempt(task, job) for job in jobs]


def _start_pool(count: int) -> ProcessPoolExecutor:
    # A fork starts with everything loaded, but is safe only on Linux and in a process of one thread.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    forget_conversions()  # or each fork would take them for its own
    return ProcessPoolExecutor(count, context, _start_worker)


def _run_on_one_pool(task: Task[T], jobs: Sequence[Job], count: int) -> Generator[Outcome[T], None, None]:
    """It raises `BrokenProcessPool` if a worker dies."""
    pool = _start_pool(count)
    max_running = BATCHES_AHEAD * count
    running: deque[Future] = deque()
    submitted = 0
    try:
        while submitted < len(jobs) or running:
            while submitted < len(jobs) and len(running) < max_running:
                # Batches shrink towards the end, so that the workers finish together.
                remaining = len(jobs) - submitted
                size = min(LARGEST_BATCH, math.ceil(remaining / max_running))
                batch = jobs[submitted : submitted + size]
                running.append(pool.submit(_attempt_all, task, batch))
                submitted += size
            yield from running.popleft().result()
    except BaseException:
        for worker in list(pool._processes.values()):  # the pool would wait for their work
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_processes(task: Task[T], jobs: Sequence[Job], count: int) -> Iterator[Outcome[T]]:
    """Runs the jobs on `count` processes, and yields the outcomes in their order.

    After a worker has died, the jobs that were under way run one by one, to see which was the cause.
    """
    done = 0
    end_of_suspects = 0
    while done < len(jobs):
        is_suspect = done < end_of_suspects
        next_jobs = [jobs[done]] if is_suspect else jobs[done:]
        outcomes = _run_on_one_pool(task, next_jobs, 1 if is_suspect else count)
        try:
            with closing(outcomes):  # which ends the workers at once if the caller stops early
                for outcome in outcomes:
                    done += 1
                    yield outcome
        except BrokenProcessPool:
            if is_suspect:
                yield died_on(jobs[done])
                done += 1
                end_of_suspects = done  # the cause is found, so the others may run together again
            else:
                end_of_suspects = done + LARGEST_BATCH
