"""One client's conversation with the server."""

import asyncio
import itertools
import reprlib
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.error import Error
from wyoming.event import Event
from wyoming.info import Describe
from wyoming.ping import Ping, Pong
from wyoming.wake import Detect, NotDetected

from melmend.base.errors import InputError, MelmendError
from melmend.serving import limits, messages
from melmend.serving.service import Service, wake_name
from melmend.serving.stream import Stream
from melmend.serving.workers import Workers

PIECE_BYTES = 1 << 16  # a payload passes through in pieces, so its length costs no memory
LINGER_S = 1.0
EVENTS_PER_TURN = 100


@dataclass(frozen=True)
class Shared:
    """What all connections work with."""

    service: Service
    info: Event
    workers: Workers
    warn: Callable[[str], None]


class Connection:
    """Its `task` runs until the client leaves, is at fault or is dropped."""

    def __init__(self, shared: Shared, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._shared = shared
        self._reader = reader
        self._writer = writer
        host, *_ = writer.get_extra_info("peername") or ["a client"]
        self._host = host

        self._request = Transcribe().event()  # it holds for every stream until the next request
        self._is_offered = True
        self._stream: Stream | None = None
        self._stream_task: asyncio.Task | None = None
        self._tasks = asyncio.TaskGroup()
        self.is_dropped = False
        self._is_awaited = False  # whether the server is waiting for this client to send something
        self.awaited_since_s = time.monotonic()  # or when it last began to

        writer.transport.set_write_buffer_limits(high=0)  # so closing never loses an answer that has been drained
        self.task = asyncio.create_task(self._run())
        self.task.add_done_callback(lambda _: writer.transport.abort())

    @property
    def has_worker(self) -> bool:
        return self._stream is not None and self._stream.has_worker

    @property
    def has_stalled_stream(self) -> bool:
        silence_s = time.monotonic() - self.awaited_since_s
        return self._stream is not None and self._is_awaited and silence_s > limits.STALLED_AFTER_S

    def drop(self, cause: str) -> None:
        """Tells the client why, if it can at once, and hangs up."""
        self.is_dropped = True
        self._write_error(cause)
        self.task.cancel()

    def warn(self, message: str) -> None:
        self._shared.warn(f"{self._host}: {message}")

    def _write_error(self, cause: str) -> None:
        with suppress(OSError, RuntimeError):  # it has gone, or has had its error already
            self._writer.write(messages.encoded(Error(cause).event()))
            self._writer.write_eof()

    async def _run(self) -> None:
        cause = None
        try:
            async with self._tasks:
                await self._converse()
        except* (EOFError, OSError):
            pass  # the client has gone
        except* MelmendError as faults:
            cause = str(faults.exceptions[0])
        finally:
            self._end_stream()
        if cause is not None:
            self.warn(cause)
            self._write_error(cause)
            await self._linger()

    async def _linger(self) -> None:
        """Closing on unread audio resets the connection, and the client might then never see its error."""
        with suppress(OSError):  # which includes the time running out
            async with asyncio.timeout(LINGER_S):
                while await self._reader.read(PIECE_BYTES):
                    pass

    @asynccontextmanager
    async def _waiting_for_client(self) -> AsyncIterator[None]:
        is_transcribing = self._stream is not None and Transcribe.is_type(self._request.type)
        timeout_s = limits.TRANSCRIPTION_TIMEOUT_S if is_transcribing else limits.IDLE_TIMEOUT_S
        self._is_awaited = True
        self.awaited_since_s = time.monotonic()
        try:
            async with asyncio.timeout(timeout_s):
                yield
        except TimeoutError:
            raise InputError(f"the client has stalled for {timeout_s:g} s") from None
        finally:
            self._is_awaited = False

    async def _pieces(self, byte_count: int) -> AsyncIterator[bytes]:
        for start in range(0, byte_count, PIECE_BYTES):
            async with self._waiting_for_client():
                piece = await self._reader.readexactly(min(PIECE_BYTES, byte_count - start))
            yield piece

    async def _send(self, event: Event) -> None:
        self._writer.write(messages.encoded(event))
        try:
            async with asyncio.timeout(limits.WRITE_TIMEOUT_S):
                await self._writer.drain()
        except TimeoutError:
            raise InputError(f"the client has read nothing for {limits.WRITE_TIMEOUT_S:g} s") from None

    async def _converse(self) -> None:
        for event_count in itertools.count(1):
            async with self._waiting_for_client():
                event, payload_bytes = await messages.read_head(self._reader)
            if AudioChunk.is_type(event.type):
                await self._take_audio(event, payload_bytes)
            else:
                async for _ in self._pieces(payload_bytes):
                    pass
                await self._answer(event)
            if event_count % EVENTS_PER_TURN == 0:  # reading what has arrived already gives no other client a turn
                await asyncio.sleep(0)

    async def _answer(self, event: Event) -> None:
        """The protocol asks that unknown events be ignored."""
        if Describe.is_type(event.type):
            await self._send(self._shared.info)
        elif Ping.is_type(event.type):
            await self._send(Pong(messages.ping_text_of(event)).event())
        elif Transcribe.is_type(event.type):
            self._set_request(Transcribe().event(), is_offered=True)
        elif Detect.is_type(event.type):
            self._ask_to_detect(messages.wake_names_of(event))
        elif AudioStart.is_type(event.type):
            messages.audio_format_of(event)  # only to refuse it early: each chunk states it again
            self._end_stream()
        elif AudioStop.is_type(event.type):
            await self._finish_stream()

    def _set_request(self, request: Event, *, is_offered: bool) -> None:
        self._end_stream()
        self._request = request
        self._is_offered = is_offered

    def _ask_to_detect(self, names: list[str]) -> None:
        phrases = self._shared.service.phrases_named(names)
        if not phrases:
            wanted = reprlib.repr(names) if names else "any wake phrase"
            self.warn(f"it asks for {wanted}, but --wake gives no such phrase")
        known_names = [wake_name(phrase) for phrase in phrases]
        self._set_request(Detect(known_names).event(), is_offered=bool(phrases))

    async def _take_audio(self, event: Event, payload_bytes: int) -> None:
        """A stream starts only with its first audio."""
        audio = messages.audio_format_of(event)
        if self._stream and audio != self._stream.audio:
            raise InputError("the audio's rate, width or channels changed in the middle of a stream")
        timestamp_ms = messages.timestamp_of(event)
        async for piece in self._pieces(payload_bytes):
            if not self._is_offered:
                continue
            if self._stream is None:
                self._stream = Stream(self._request, audio)
                self._stream_task = self._tasks.create_task(self._stream.run(self._shared.workers, self._send))
            chunk = AudioChunk(audio.rate, audio.width, audio.channels, piece, timestamp_ms)
            await self._stream.put(chunk.event())

    async def _finish_stream(self) -> None:
        if self._stream is None or self._stream_task is None:
            nothing = NotDetected() if Detect.is_type(self._request.type) else Transcript("")
            await self._send(nothing.event())
            return
        await self._stream.put(AudioStop().event())
        await self._stream_task
        self._end_stream()

    def _end_stream(self) -> None:
        if self._stream_task is not None:
            self._stream_task.cancel()
        self._stream = None
        self._stream_task = None
