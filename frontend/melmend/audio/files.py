"""Opening audio files. The rule: we get the samples that ffmpeg gets, or we say what is wrong."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import soundfile

from melmend.audio import conversions, suffixes
from melmend.audio.decoding import Decoding
from melmend.audio.headers import Header, has_audio_header, read_header
from melmend.audio.mpeg import mpeg_parts
from melmend.audio.ogg import ogg_parts
from melmend.audio.options import ENCODINGS, SAMPLE_BYTES, InputOptions
from melmend.audio.parts import Part, RawFormat, open_part
from melmend.audio.recording import Recording
from melmend.audio.source import Audio
from melmend.audio.surround import Surround, read_surround
from melmend.base.errors import InputError

log = logging.getLogger("melmend")


class _NeedsFfmpegError(Exception):
    """Its message says why libsndfile will not do."""


def _headerless_parts(path: Path, options: InputOptions, start: int = 0) -> list[Part]:
    """Empty if neither the file's extension nor the options say that it has no header."""
    rate_hz = options.raw_rate_hz
    encoding: str = options.raw_encoding or "s16le"
    usual = suffixes.HEADERLESS.get(path.suffix.lower())
    if usual and usual.rate_is_fixed and encoding in ("s16le", usual.encoding):
        rate_hz = usual.rate_hz
        encoding = usual.encoding
    elif usual:
        rate_hz = rate_hz or usual.rate_hz
        encoding = options.raw_encoding or usual.encoding
    if not rate_hz:
        if usual or start:
            raise InputError("it has no header: give its --raw-rate, and its --raw-encoding if that is not s16le")
        return []
    size = path.stat().st_size
    subtype, byte_order = ENCODINGS[encoding]
    return [Part([(min(start, size), size)], RawFormat(rate_hz, options.raw_channels, subtype, byte_order))]


def _open_ended_wav_part(path: Path, start: int) -> Part:
    """The samples from that byte to the end of the file, whatever the header says of their length."""
    with open_part(path, Part()) as sound:
        if sound.subtype not in SAMPLE_BYTES:
            raise _NeedsFfmpegError("a compressed WAV with no length")
        byte_order = "BIG" if sound.endian == "BIG" else "LITTLE"
        raw_format = RawFormat(sound.samplerate, sound.channels, sound.subtype, byte_order)
    return Part([(start, path.stat().st_size)], raw_format)


def _parts(path: Path, origin: str, header: Header, options: InputOptions) -> list[Part]:
    if header.open_data_at is not None:
        return [_open_ended_wav_part(path, header.open_data_at)]
    if header.magic == b"OggS":
        return ogg_parts(path, origin)
    if header.magic:
        return [Part()]

    suffix = path.suffix.lower()
    if suffix in suffixes.FFMPEG:
        raise _NeedsFfmpegError("not audio that libsndfile reads")
    if suffix in suffixes.HEADERLESS:
        return _headerless_parts(path, options)
    if suffix in suffixes.MPEG:
        return mpeg_parts(path, origin, expected=True) or [Part()]
    return mpeg_parts(path, origin, expected=False) or _headerless_parts(path, options) or [Part()]


class _Opener:
    """Finds the way to decode one recording."""

    def __init__(self, recording: Recording, options: InputOptions, stack: ExitStack) -> None:
        self._recording = recording
        self._options = options
        self._stack = stack
        self._is_part_of_file = bool(recording.start_s or recording.end_s or recording.channel)
        self.start_s = 0.0  # on the clock of the video that holds it
        self.surround: Surround | None = None

    def _converted(self, conversion: partial, *identity: object) -> Path:
        """`identity` lets the file's other segments and channels find the same conversion."""
        key = (conversion.func.__name__, *identity) if self._is_part_of_file else None
        result = conversions.converted(conversion, self._stack, key)
        self.start_s += result.start_s
        return result.path

    def _decode_converted(self, conversion: partial, path: Path) -> Decoding:
        converted = self._converted(conversion, path, path.stat().st_mtime_ns, self._options)
        return Decoding(converted, [Part()], self._stack)

    def _through_ffmpeg(self, path: Path, why: str) -> Decoding:
        named_format = suffixes.FFMPEG_FORMATS.get(path.suffix.lower())
        origin = self._recording.origin
        conversion = partial(conversions.run_ffmpeg, path, origin, why, named_format, self._options.track)
        return self._decode_converted(conversion, path)

    def _source_file(self) -> Path:
        recording = self._recording
        if recording.path is None:
            return self._converted(partial(conversions.run_command, recording.command or ""), recording.command)
        if recording.offset is not None:
            conversion = partial(conversions.copy_member, recording.path, recording.offset)
            return conversions.converted(conversion, self._stack).path
        return recording.path

    def _refuse_later_track(self) -> None:
        if self._options.track not in (None, 1):
            raise InputError(f"it has no sound track {self._options.track}, only one")

    def _decode_by_header(self, path: Path, header: Header) -> Decoding:
        if header.is_shorten:
            self._refuse_later_track()
            return self._decode_converted(partial(conversions.expand_shorten, path), path)
        is_ogg = header.magic == b"OggS"
        if is_ogg and self._options.track not in (None, 1):
            return self._through_ffmpeg(path, "libsndfile reads only the first track of an Ogg file")
        try:
            decoding = Decoding(path, _parts(path, self._recording.origin, header, self._options), self._stack)
        except soundfile.LibsndfileError as error:
            return self._through_ffmpeg(path, f"not audio that libsndfile reads ({error.error_string.rstrip('.')})")
        except _NeedsFfmpegError as error:
            return self._through_ffmpeg(path, str(error))
        self._refuse_later_track()
        if is_ogg:  # libsndfile gives up on some streams that are merely untidy
            decoding.fallback = partial(self._through_ffmpeg, path)
        return decoding

    def open(self) -> Decoding:
        path = self._source_file()
        skipped_bytes = self._options.raw_header_bytes
        if skipped_bytes is not None:
            self._refuse_later_track()
            if skipped_bytes == 0 and has_audio_header(path):
                log.warning("%s: it has a header, which is read as samples, as NOHEAD asks", self._recording.origin)
            return Decoding(path, _headerless_parts(path, self._options, skipped_bytes), self._stack)

        decoding = self._decode_by_header(path, read_header(path))
        self.surround = read_surround(decoding.path, decoding.channels)
        if self._recording.start_s and not decoding.can_seek:  # or every segment would decode all that lies before it
            return self._decode_converted(partial(decoding.write), path)
        return decoding


@contextmanager
def open_audio(recording: Recording, options: InputOptions) -> Iterator[Audio]:
    """Opens a recording for one pass. Raises InputError, at once or during the pass, if it cannot be read whole."""
    start_s = recording.start_s
    end_s = recording.end_s
    if end_s is not None and end_s <= start_s:
        raise InputError(f"the segment '{recording.id}', from {start_s:g} to {end_s:g} s, is empty")
    with ExitStack() as stack:
        opener = _Opener(recording, options, stack)
        try:
            decoding = opener.open()
        except OSError as error:
            is_about_another_file = error.filename and recording.path and Path(error.filename) != recording.path
            if is_about_another_file:
                raise
            raise InputError(error.strerror) from None
        if recording.samples:
            first, last = recording.samples
            start_s = first / decoding.rate_hz
            end_s = (last + 1) / decoding.rate_hz
        yield Audio(
            origin=recording.origin,
            rate_hz=decoding.rate_hz,
            channels=decoding.channels,
            blocks=decoding.blocks(start_s, end_s),
            options=options,
            channel=recording.channel,
            start_s=opener.start_s,
            surround=opener.surround,
        )
