"""The inside of a worker. It speaks Wyoming with the server, and ends each stream's answers with `audio-stop`."""

import os
import signal
import socket
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from wyoming.audio import AudioChunk, AudioStop
from wyoming.error import Error
from wyoming.event import Event, read_event

from melmend.base.errors import one_line, where_raised
from melmend.serving.answering import answers
from melmend.serving.messages import encoded
from melmend.serving.service import Service

_STDERR = 2


def _let_go_of_sockets(channel: socket.socket) -> None:
    """A fork inherits the server's sockets, and none of them would close while it held them.

    Python's objects still own their numbers, so these are pointed at nothing and not closed.
    """
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in [int(path.name) for path in Path("/proc/self/fd").iterdir()]:
        if descriptor <= _STDERR or descriptor == channel.fileno():
            continue
        with suppress(OSError):  # the listing had a descriptor of its own
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                os.dup2(nowhere, descriptor, inheritable=False)
    os.close(nowhere)


def _next_event(incoming: BinaryIO) -> Event:
    """Ends the process once the server has hung up, or has died."""
    event = read_event(incoming)
    if event is None:
        sys.exit()
    return event


def _chunks(incoming: BinaryIO) -> Iterator[AudioChunk]:
    while True:
        event = _next_event(incoming)
        if AudioStop.is_type(event.type):
            return
        yield AudioChunk.from_event(event)


def _serve_streams(service: Service, channel: socket.socket) -> None:
    incoming = channel.makefile("rb")
    try:
        while True:
            request = _next_event(incoming)
            for answer in answers(service, request, _chunks(incoming)):
                channel.sendall(encoded(answer))
            channel.sendall(encoded(AudioStop().event()))
    except Exception as error:
        channel.sendall(encoded(Error(one_line(error) + where_raised(error)).event()))
    while True:  # if it hung up first, the server might not get to read the error
        _next_event(incoming)


def _exit_in_good_order(*_: object) -> None:
    """By an exception, so that a recognizer stops its program and removes its files."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.exit()


def work(service: Service, channel: socket.socket, is_fork: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends its workers
    signal.signal(signal.SIGTERM, _exit_in_good_order)
    try:
        if is_fork:
            _let_go_of_sockets(channel)
        with suppress(ConnectionError):
            _serve_streams(service, channel)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # an exception from here on could reach the server's own code
