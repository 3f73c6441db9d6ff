"""Audio that arrives while we work: a pipe or a microphone. Another thread fills a queue, so nothing is missed."""

import io
import logging
import math
import os
import queue
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import soundfile

from melmend.audio.headers import OPEN_WAV_LENGTH_FROM
from melmend.audio.options import ENCODINGS, SAMPLE_BYTES, USUAL_RATE_HZ, InputOptions
from melmend.audio.parts import RawFormat
from melmend.base.errors import ConfigError, InputError

MICROPHONE_BLOCK_S = 0.05
LONGEST_PIPE_BLOCK_S = 0.1
BACKLOG_BLOCKS = 1200  # a minute of a microphone's
POLL_S = 0.1
VANISHED_AFTER_S = 3.0

_READ_AT_ONCE_BYTES = 1 << 16
_WAV_START_BYTES = 12
_WAV_CHUNK_HEAD = struct.Struct("<4sI")
_WAV_FORMAT = struct.Struct("<HHI6xH")  # its tag, channels, rate and bits
_WAV_EXTENSIBLE = 0xFFFE
_WAV_EXTENSIBLE_TAG = slice(24, 26)
_WAV_ENCODINGS = {  # by the format's tag and its bits
    (1, 8): "u8", (1, 16): "s16le", (1, 24): "s24le", (1, 32): "s32le", (3, 32): "f32le",
    (6, 8): "alaw", (7, 8): "ulaw",
}  # fmt: skip
_OTHER_FORMATS_MAGIC = (b"fLaC", b"OggS", b"ID3", b"FORM", b"NIST", b".snd", b"caff", b"\x1aE\xdf\xa3")
log = logging.getLogger("melmend")


class Feed:
    """A live source of audio. Setting `stop` ends it."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.rate_hz = USUAL_RATE_HZ
        self.stop = threading.Event()
        self._queue: queue.Queue[np.ndarray | Exception | None] = queue.Queue(BACKLOG_BLOCKS)  # None ends it
        self._timeout_s = math.inf

    def blocks(self) -> Iterator[np.ndarray]:
        """Yields (samples, channels) until the source ends or `stop` is set. Raises InputError if it breaks."""
        last_block_s = time.monotonic()
        while not self.stop.is_set():
            try:
                block = self._queue.get(timeout=POLL_S)
            except queue.Empty:
                if time.monotonic() - last_block_s > self._timeout_s:
                    raise InputError(f"{self.origin}: it has stopped sending sound; was it unplugged?") from None
                continue
            if isinstance(block, Exception):
                raise InputError(f"{self.origin}: {block}")
            if block is None:
                return
            yield block
            last_block_s = time.monotonic()


class PipeFeed(Feed):
    """Reads WAV, or headerless samples as the options describe them, from a file descriptor."""

    def __init__(self, descriptor: int, origin: str, options: InputOptions) -> None:
        super().__init__(origin)
        self.rate_hz = options.raw_rate_hz or USUAL_RATE_HZ
        self._descriptor = descriptor
        self._channels = options.raw_channels
        self._encoding: str | None = options.raw_encoding or "s16le"
        self._bytes_until_tags: float = math.inf
        self._tag_bytes = 0

        self._undecoded = self._read_exactly(_WAV_START_BYTES)
        if self._undecoded.startswith((b"RIFF", b"RF64")) and self._undecoded[8:] == b"WAVE":
            _, riff_length = _WAV_CHUNK_HEAD.unpack_from(self._undecoded)
            self._undecoded = b""
            self._read_wav_header(riff_length)
        subtype, byte_order = ENCODINGS.get(self._encoding or "", ("", ""))
        if self._undecoded.startswith(_OTHER_FORMATS_MAGIC) or subtype not in SAMPLE_BYTES:
            advice = "pipe it through `ffmpeg -i - -f wav -` first"
            raise InputError(f"{origin}: a live pipe must hold WAV or plain samples; {advice}")
        self._raw_format = RawFormat(self.rate_hz, self._channels, subtype, byte_order)
        threading.Thread(target=self._fill_queue, daemon=True).start()

    def _read_exactly(self, count: int) -> bytes:
        """Fewer bytes only if the pipe ends."""
        taken = b""
        while len(taken) < count:
            more = os.read(self._descriptor, min(count - len(taken), _READ_AT_ONCE_BYTES))
            if not more:
                break
            taken += more
        return taken

    def _read_wav_header(self, riff_length: int) -> None:
        """Reads up to the samples. A recorder cannot know their length, so it counts only if tags follow them."""
        bytes_left = riff_length - len(b"WAVE")
        while True:
            head = self._read_exactly(_WAV_CHUNK_HEAD.size)
            if len(head) < _WAV_CHUNK_HEAD.size:
                return
            name, length = _WAV_CHUNK_HEAD.unpack(head)
            bytes_left -= len(head)
            if name == b"data":
                if 0 < length < bytes_left < OPEN_WAV_LENGTH_FROM:
                    self._bytes_until_tags = length
                    self._tag_bytes = bytes_left - length
                return
            content = self._read_exactly(length + length % 2)
            bytes_left -= len(content)
            if name == b"fmt " and len(content) >= _WAV_FORMAT.size:
                tag, self._channels, self.rate_hz, bits = _WAV_FORMAT.unpack_from(content)
                if tag == _WAV_EXTENSIBLE:
                    tag = int.from_bytes(content[_WAV_EXTENSIBLE_TAG], "little")
                self._encoding = _WAV_ENCODINGS.get((tag, bits)) if self._channels else None

    def _read_samples(self, most_bytes: int) -> bytes:
        """Whatever has arrived. A file's closing tags are skipped, but the pipe is still read to its end."""
        if self._bytes_until_tags == 0:
            self._read_exactly(self._tag_bytes)
            self._bytes_until_tags = math.inf
        raw = os.read(self._descriptor, int(min(most_bytes, self._bytes_until_tags)))
        self._bytes_until_tags -= len(raw)
        return raw

    def _decoded(self, raw: bytes) -> np.ndarray:
        block, _ = soundfile.read(io.BytesIO(raw), dtype="float32", always_2d=True, **self._raw_format._asdict())
        return block

    def _fill_queue(self) -> None:
        sample_bytes = SAMPLE_BYTES[self._raw_format.subtype] * self._channels
        block_bytes = sample_bytes * max(1, int(LONGEST_PIPE_BLOCK_S * self.rate_hz))
        try:
            while True:
                more = self._read_samples(block_bytes)
                raw = self._undecoded + more
                whole_bytes = len(raw) - len(raw) % sample_bytes
                self._undecoded = raw[whole_bytes:]
                if whole_bytes:
                    self._queue.put(self._decoded(raw[:whole_bytes]))
                if not more:
                    self._queue.put(None)
                    return
        except (OSError, RuntimeError) as error:
            self._queue.put(error)


def _sounddevice() -> Any:
    """Importing it loads PortAudio and starts it, and either can fail."""
    try:
        import sounddevice
    except OSError:
        raise InputError(
            "a microphone needs the PortAudio library (Debian: libportaudio2); a pipe, `-`, does not"
        ) from None
    except Exception as error:
        if type(error).__name__ != "PortAudioError":  # the class cannot be had from a module that failed to import
            raise
        raise InputError(f"the sound system cannot be started ({error}); to listen to a pipe, give `-`") from None
    return sounddevice


def input_devices() -> dict[int, str]:
    """The microphones' names, by their numbers."""
    sounddevice = _sounddevice()
    try:
        devices = sounddevice.query_devices()
    except sounddevice.PortAudioError as error:
        raise InputError(f"the microphones cannot be listed ({error})") from None
    return {device["index"]: device["name"] for device in devices if device["max_input_channels"]}


def _chosen_device(wanted: str | None, devices: dict[int, str]) -> int:
    """`wanted` is a number, a name or part of one."""
    if not devices:
        raise InputError("there is no microphone; to listen to a pipe, give `-`")
    if wanted is None:
        default_input = _sounddevice().default.device[0]
        return default_input if default_input in devices else next(iter(devices))
    matches = [number for number, name in devices.items() if wanted in (str(number), name)]
    if not matches:
        matches = [number for number, name in devices.items() if wanted.lower() in name.lower()]
    if len(matches) != 1:
        raise ConfigError(f"--device {wanted}: {len(matches) or 'no'} microphones match; `--list-devices` shows them")
    return matches[0]


class MicrophoneFeed(Feed):
    """Gives blocks while `recording()` is open."""

    def __init__(self, wanted: str | None, options: InputOptions) -> None:
        devices = input_devices()
        self._device = _chosen_device(wanted, devices)
        super().__init__(f"microphone '{devices[self._device]}'")
        wanted_channel = options.channel if isinstance(options.channel, int) else 1
        self._channels = max(wanted_channel, options.raw_channels)
        self._timeout_s = VANISHED_AFTER_S
        self._has_warned = False

    def _receive(self, block: np.ndarray, frames: int, times: Any, status: Any) -> None:
        """PortAudio's callback. It warns of lost audio once, and again only after the backlog has cleared."""
        is_lost = bool(status.input_overflow)
        try:
            self._queue.put_nowait(block.copy())
        except queue.Full:
            is_lost = True
        if is_lost:
            if not self._has_warned:
                log.warning("%s: some audio was lost, as it was not taken in time", self.origin)
            self._has_warned = True
        elif self._queue.empty():
            self._has_warned = False

    def _start_stream(self) -> Any:
        """Tries 16 kHz, then the device's own rate, and then that in stereo."""
        sounddevice = _sounddevice()
        try:
            own_hz = round(sounddevice.query_devices(self._device)["default_samplerate"])
        except sounddevice.PortAudioError as error:
            raise InputError(f"{self.origin}: {error.args[0]}") from None
        attempts = [(USUAL_RATE_HZ, self._channels), (own_hz, self._channels), (own_hz, max(2, self._channels))]
        for rate_hz, channels in attempts:
            block_samples = round(MICROPHONE_BLOCK_S * rate_hz)
            try:
                stream = sounddevice.InputStream(
                    rate_hz, block_samples, self._device, channels, "int16", callback=self._receive
                )
                stream.start()
            except sounddevice.PortAudioError as error:
                cause = error.args[0]
                continue
            self.rate_hz = rate_hz
            return stream
        raise InputError(f"{self.origin}: {cause}")

    @contextmanager
    def recording(self) -> Iterator[None]:
        stream = self._start_stream()
        try:
            yield
        finally:
            with suppress(_sounddevice().PortAudioError):
                stream.close()
