"""What a file's extension says about it."""

from pathlib import Path
from typing import NamedTuple


class Headerless(NamedTuple):
    encoding: str
    rate_hz: int | None = None  # the usual one
    rate_is_fixed: bool = False


HEADERLESS = {
    **dict.fromkeys((".raw", ".pcm"), Headerless("s16le")),
    **dict.fromkeys((".ul", ".ulaw", ".mulaw", ".pcmu"), Headerless("ulaw", 8000)),
    **dict.fromkeys((".al", ".alaw", ".pcma"), Headerless("alaw", 8000)),
    ".gsm": Headerless("gsm", 8000, True),
    ".vox": Headerless("vox", 8000),
    ".sln": Headerless("s16le", 8000),
    ".sln44": Headerless("s16le", 44100, True),
    **{f".sln{khz}": Headerless("s16le", 1000 * khz, True) for khz in (12, 16, 24, 32, 48, 96, 192)},
}
MPEG = {".mp3", ".mp2", ".mpga"}
FFMPEG_FORMATS = {".g722": "g722", ".g729": "g729", ".g723": "g723_1"}  # nothing in the content tells these
FFMPEG = {
    ".m4a", ".m4b", ".aac", ".mp4", ".mov", ".mkv", ".mka", ".webm", ".avi", ".wma", ".wmv", ".amr", ".3gp", ".shn",
    ".mpg", ".mpeg", ".flv", ".ac3", ".wv", ".ape", ".m4v", ".mts", ".m2ts", ".ts", ".spx", ".awb", ".3ga", ".asf",
    ".ogv", ".weba", ".eac3", ".dts", ".vob", ".mxf", ".tta", ".dss", ".ra", ".rm", *FFMPEG_FORMATS,
}  # fmt: skip
_AUDIO = {
    ".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".sph", ".nist", ".wv1", ".wv2", ".ogg", ".oga", ".opus", ".au",
    ".snd", ".caf", ".w64", ".rf64", ".bwf", ".voc", ".wav16", ".wav49", *HEADERLESS, *MPEG, *FFMPEG,
}  # fmt: skip
_TS_PACKET_BYTES = 188
_TS_SYNC_BYTE = b"G"  # starts each packet of a transport stream


def looks_like_audio(path: Path) -> bool:
    if path.suffix.lower() == ".ts" and path.is_file():  # a transport stream, or TypeScript
        with path.open("rb") as file:
            start = file.read(_TS_PACKET_BYTES + 1)
        return start[::_TS_PACKET_BYTES] == 2 * _TS_SYNC_BYTE
    return path.suffix.lower() in _AUDIO
