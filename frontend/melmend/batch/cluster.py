"""Workers on a Dask cluster."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from melmend.base.errors import ConfigError, MelmendError, one_line
from melmend.batch.attempts import Job, Outcome, T, Task, attempt, died_on

SCHEDULER_TIMEOUT_S = 10
WITHOUT_WORKERS_S = 30
POLL_S = 1
JOBS_AHEAD = 2000


@cache
def _limit_to_one_thread() -> None:
    """One thread gives the same bits as a run without the cluster."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def _attempt_on_worker(task: Task[T], job: Job) -> Outcome[T]:
    _limit_to_one_thread()
    return attempt(task, job)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ConfigError("--scheduler needs Dask: install melmend with its `cluster` extra") from None
    try:
        return Client(address, timeout=SCHEDULER_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(f"no Dask scheduler answers at {address} ({one_line(error)})") from None


def _wait_for(client: Any, future: Any) -> Any:
    """The future's result. Dask itself would wait for ever once the last worker is gone."""
    last_had_workers_s = time.monotonic()
    while time.monotonic() - last_had_workers_s < WITHOUT_WORKERS_S:
        try:
            return future.result(timeout=POLL_S)
        except TimeoutError:
            if client.nthreads():
                last_had_workers_s = time.monotonic()
    raise MelmendError(f"the cluster has had no workers for {WITHOUT_WORKERS_S} s; run again with --resume")


def run_on_cluster(task: Task[T], jobs: Sequence[Job], address: str) -> Iterator[Outcome[T]]:
    """Runs the jobs on the cluster whose scheduler has that address, and yields the outcomes in their order."""
    client = _connect(address)
    from distributed import KilledWorker

    running: deque[Any] = deque()

    def submit(job: Job) -> Any:
        return client.submit(_attempt_on_worker, task, job, pure=False)

    def retry_alone(job: Job) -> Outcome[T]:
        """The job may only have shared its worker with the one that killed it."""
        for other in running:
            with suppress(KilledWorker):
                _wait_for(client, other)
        try:
            return _wait_for(client, submit(job))
        except KilledWorker:
            return died_on(job)

    with client:
        for index, job in enumerate(jobs):
            first_unsubmitted = index + len(running)
            for upcoming in jobs[first_unsubmitted : index + JOBS_AHEAD]:
                running.append(submit(upcoming))
            try:
                outcome = _wait_for(client, running.popleft())
            except KilledWorker:
                outcome = retry_alone(job)
            yield outcome
