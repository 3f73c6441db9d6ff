"""Taking connections, making room for new ones, and ending."""

import asyncio
import logging
import math
import socket
import time
from collections import deque

from melmend.base.signals import on_signals
from melmend.serving import limits
from melmend.serving.address import is_loopback, uri_of
from melmend.serving.connection import Connection, Shared
from melmend.serving.service import Service
from melmend.serving.workers import Workers

log = logging.getLogger("melmend")
MINUTE_S = 60.0


class _Warnings:
    """Logs only so many in a minute, so that no client can fill the disk."""

    def __init__(self) -> None:
        self._times_s = deque([-math.inf], maxlen=limits.MAX_LOG_LINES_PER_MINUTE)

    def __call__(self, message: str) -> None:
        now_s = time.monotonic()
        if now_s - self._times_s[0] > MINUTE_S:
            self._times_s.append(now_s)
            log.warning("%s", message)


def _quietest(connections: list[Connection]) -> Connection:
    return min(connections, key=lambda connection: connection.awaited_since_s)


class Server:
    def __init__(self, service: Service) -> None:
        self._workers = Workers(service, make_room=self._drop_stalled_streams)
        self._shared = Shared(service, service.info().event(), self._workers, _Warnings())
        self._connections: set[Connection] = set()

    def _drop(self, connection: Connection, cause: str) -> None:
        connection.warn(cause)
        connection.drop(cause)

    def _drop_stalled_streams(self) -> None:
        """All that are still waiting for a worker, and one that has one."""
        cause = f"the stream has stalled, and the server is at its limit of {limits.MAX_STREAMS}"
        stalled = [connection for connection in self._connections if connection.has_stalled_stream]
        for connection in stalled:
            if not (connection.has_worker or connection.is_dropped):
                self._drop(connection, cause)
        holding = [connection for connection in stalled if connection.has_worker]
        is_making_room = any(connection.is_dropped and connection.has_worker for connection in self._connections)
        if holding and not is_making_room:
            self._drop(_quietest(holding), cause)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = Connection(self._shared, reader, writer)
        self._connections.add(connection)
        connection.task.add_done_callback(lambda _: self._connections.discard(connection))
        staying = [other for other in self._connections if not other.is_dropped]
        if len(staying) > limits.MAX_CONNECTIONS:
            quietest = _quietest([other for other in staying if not other.has_worker])
            self._drop(quietest, f"the server is at its limit of {limits.MAX_CONNECTIONS} connections")

    async def _close(self) -> None:
        while self._connections:
            for connection in self._connections:
                connection.drop("the server is stopping")
            await asyncio.wait([connection.task for connection in self._connections])
        await self._workers.close()

    async def run(self, listener: socket.socket, stop: asyncio.Event) -> None:
        """Serves until `stop` is set."""
        server = await asyncio.start_server(self._accept, sock=listener, limit=limits.MAX_JSON_BYTES)
        log.info("serving on %s", uri_of(listener))
        if not is_loopback(listener):
            log.warning("Wyoming has no authentication or encryption: whoever can reach this port can use it")
        try:
            await stop.wait()
        finally:
            server.close()
            await self._close()


async def serve_until_signal(server: Server, listener: socket.socket) -> None:
    """Ctrl-C and SIGTERM end it."""
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    # Not the loop's own handlers: through those, a signal for a worker that has just been forked would stop the server.
    with on_signals(lambda: loop.call_soon_threadsafe(stop.set)):
        await server.run(listener, stop)
