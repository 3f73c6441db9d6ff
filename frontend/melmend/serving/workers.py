"""The worker processes, as the server sees them.

PocketSphinx holds Python's lock while it searches, so in threads one long utterance would hold up every client.
Where it can, the server forks a worker for each stream. That starts in milliseconds with the models loaded, shares
their memory, and leaves nothing behind.
"""

import asyncio
import multiprocessing
import socket
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from pathlib import Path

from wyoming.audio import AudioStop
from wyoming.error import Error
from wyoming.event import Event, async_read_event

from melmend.base.errors import MelmendError
from melmend.serving import limits
from melmend.serving.service import Service
from melmend.serving.worker_process import work

EXIT_WAIT_S = 1.0
EXIT_POLL_S = 0.01
BUSY_POLL_S = 0.1


def can_fork() -> bool:
    """It is safe only on Linux, in a process of one thread. A library's own threads count."""
    return sys.platform == "linux" and len(list(Path("/proc/self/task").glob("*"))) == 1


class Worker:
    """A process that takes one stream at a time."""

    def __init__(self, service: Service) -> None:
        self.is_fork = can_fork()
        process_class = multiprocessing.get_context("fork" if self.is_fork else "spawn").Process  # type: ignore[attr-defined]
        self._channel, their_end = socket.socketpair()
        with their_end:
            self.process = process_class(target=work, args=(service, their_end, self.is_fork))
            self.process.start()
        self._reader: asyncio.StreamReader | None = None
        self._writer: asyncio.StreamWriter | None = None

    async def connect(self) -> None:
        if self._writer is None:
            self._reader, self._writer = await asyncio.open_connection(sock=self._channel)

    def write(self, events: bytes) -> None:
        assert self._writer is not None
        if not self._writer.is_closing():  # `answers` reports a worker that has died
            self._writer.write(events)

    async def drain(self) -> None:
        assert self._writer is not None
        with suppress(ConnectionError):
            await self._writer.drain()

    async def answers(self) -> AsyncIterator[Event]:
        """Yields the answers to the stream until they end. Raises MelmendError if the worker fails."""
        assert self._reader is not None
        while True:
            event = None
            with suppress(ConnectionError, EOFError):
                event = await async_read_event(self._reader)
            if event is None:
                raise MelmendError("the recognizer's process has died")
            if Error.is_type(event.type):
                raise MelmendError(Error.from_event(event).text)
            if AudioStop.is_type(event.type):
                return
            yield event

    async def stop(self) -> None:
        if self._writer is None:
            self._channel.close()
        else:
            self._writer.transport.abort()
        self.process.terminate()
        deadline_s = time.monotonic() + EXIT_WAIT_S
        while self.process.is_alive():
            if time.monotonic() > deadline_s:  # it sees no signal in the middle of a search
                self.process.kill()
            await asyncio.sleep(EXIT_POLL_S)
        self.process.close()


class Workers:
    """At most MAX_STREAMS of them. While a stream waits for one, `make_room` is called to free one if it can."""

    def __init__(self, service: Service, make_room: Callable[[], None]) -> None:
        self._service = service
        self._make_room = make_room
        self._busy: set[Worker] = set()
        self._idle: list[Worker] = []
        self._stopping: set[asyncio.Task] = set()

    def _idle_or_new(self) -> Worker:
        while self._idle:
            worker = self._idle.pop()
            if worker.process.is_alive():
                return worker
            self._stop(worker)
        try:
            return Worker(self._service)
        except OSError as error:
            raise MelmendError(f"the server cannot start a process ({error.strerror})") from None

    async def take(self) -> Worker:
        deadline_s = time.monotonic() + limits.BUSY_WAIT_S
        while len(self._busy) + len(self._stopping) >= limits.MAX_STREAMS:
            if time.monotonic() > deadline_s:
                raise MelmendError(f"the server is busy with its limit of {limits.MAX_STREAMS} streams")
            if not self._stopping:
                self._make_room()
            await asyncio.sleep(BUSY_POLL_S)
        worker = self._idle_or_new()
        self._busy.add(worker)
        return worker

    def _stop(self, worker: Worker) -> None:
        task = asyncio.create_task(worker.stop())
        self._stopping.add(task)
        task.add_done_callback(self._stopping.discard)

    def release(self, worker: Worker, *, has_finished: bool) -> None:
        """One that had to load something for itself is kept for the next stream."""
        self._busy.remove(worker)
        is_worth_keeping = self._service.loads_in_workers or not worker.is_fork
        if has_finished and is_worth_keeping:
            self._idle.append(worker)
        else:
            self._stop(worker)

    async def close(self) -> None:
        """Call it once all have been released."""
        while self._idle:
            self._stop(self._idle.pop())
        await asyncio.gather(*self._stopping)
