"""One stream of audio on its way to a worker, and the answers on their way back."""

import asyncio
from collections.abc import Awaitable, Callable

from wyoming.audio import AudioFormat
from wyoming.event import Event

from melmend.serving.messages import encoded
from melmend.serving.workers import Worker, Workers

READ_AHEAD_BYTES = 1 << 19
CATCH_UP_S = 0.02  # in which to read what has arrived already, which may end with the client hanging up


class Stream:
    """It takes some audio while it waits for a worker. So a client that has left or stalled by then never costs one."""

    def __init__(self, request: Event, audio: AudioFormat) -> None:
        self.audio = audio
        self._backlog = bytearray(encoded(request))
        self._worker: Worker | None = None
        self._has_started = asyncio.Event()

    @property
    def has_worker(self) -> bool:
        return self._worker is not None

    async def put(self, event: Event) -> None:
        """Waits while the worker is behind, so that audio never piles up."""
        if self._worker is not None:
            self._worker.write(encoded(event))
            await self._worker.drain()
            return
        self._backlog += encoded(event)
        if len(self._backlog) > READ_AHEAD_BYTES:
            await self._has_started.wait()

    async def run(self, workers: Workers, send: Callable[[Event], Awaitable[None]]) -> None:
        """Sends each answer, and returns after the last."""
        await asyncio.sleep(CATCH_UP_S)
        worker = await workers.take()
        has_finished = False
        try:
            await worker.connect()
            worker.write(bytes(self._backlog))
            self._backlog.clear()
            self._worker = worker
            self._has_started.set()
            async for answer in worker.answers():
                await send(answer)
            has_finished = True
        finally:
            workers.release(worker, has_finished=has_finished)
