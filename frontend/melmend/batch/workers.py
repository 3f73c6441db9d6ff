"""One task over many items: here, on worker processes, or on a Dask cluster. One item's failure is only its own."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from melmend.audio.conversions import forget_conversions
from melmend.batch.attempts import Job, Outcome, T, Task, attempt


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    count: int = 1  # 0 or less: every core
    scheduler: str | None = None  # a Dask cluster's address

    def run(self, task: Task[T], jobs: Sequence[Job]) -> Iterator[Outcome[T]]:
        """Runs the task on each job, and yields the outcomes in the jobs' order."""
        wanted = self.count if self.count > 0 else _usable_cores()
        count = min(wanted, len(jobs))
        try:
            if self.scheduler:
                from melmend.batch.cluster import run_on_cluster

                yield from run_on_cluster(task, jobs, self.scheduler)
            elif count > 1:
                from melmend.batch.processes import run_on_processes

                yield from run_on_processes(task, jobs, count)
            else:
                yield from (attempt(task, job) for job in jobs)
        finally:
            forget_conversions()
