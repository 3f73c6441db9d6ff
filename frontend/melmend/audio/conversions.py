"""Audio that must become a plain file first: a command's output, an archive's member, or what only ffmpeg reads."""

import atexit
import logging
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from melmend.base.errors import InputError

KEPT_FILES = 8
_COPIED_AT_ONCE_BYTES = 1 << 22
_RIFF_HEAD_BYTES = 8  # "RIFF", and the length of the rest
# In ffmpeg's framecrc output: the time base, and then the first frame's stream, decoding time and presentation time.
_FIRST_FRAME = re.compile(r"#tb 0: (?P<tick_s>\d+/\d+).*?^0, *-?\d+, *(?P<ticks>\d+),", re.DOTALL | re.MULTILINE)
_NO_SUCH_STREAM = re.compile(rb"matches no streams|does not contain any stream")
log = logging.getLogger("melmend")


class Converted(NamedTuple):
    path: Path
    start_s: float = 0.0  # on the clock of the video that held it


Conversion = Callable[[Path], float]  # writes that file, and returns its start_s
_kept: dict[Hashable, Converted] = {}  # the most recently used comes last
_lock = threading.RLock()


def converted(convert: Conversion, stack: ExitStack, keep_as: Hashable = None) -> Converted:
    """Converts into a temporary file that lasts as long as the stack.

    With `keep_as`, the file is kept under that key for the recording's other segments.
    """
    key = (threading.get_ident(), keep_as)
    with _lock:
        if key in _kept:
            _kept[key] = _kept.pop(key)
            return _kept[key]
    with ExitStack() as on_failure:
        path = Path(tempfile.mkdtemp(prefix="melmend-"), "audio")
        on_failure.callback(shutil.rmtree, path.parent, ignore_errors=True)
        result = Converted(path, convert(path))
        removal = on_failure.pop_all()
    if keep_as is None:
        stack.enter_context(removal)
        return result
    with _lock:
        forget_conversions(but=KEPT_FILES - 1)
        _kept[key] = result
    return result


@atexit.register
def forget_conversions(but: int = 0) -> None:
    """Deletes the kept files, except for the `but` most recently used."""
    with _lock:
        while len(_kept) > but:
            oldest = _kept.pop(next(iter(_kept)))
            shutil.rmtree(oldest.path.parent, ignore_errors=True)


def _last_line(output: bytes) -> str:
    lines = output.decode(errors="replace").strip().splitlines()
    return lines[-1] if lines else "no message"


def run_command(command: str, target: Path) -> float:
    with target.open("wb") as file:
        run = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE)
    if run.returncode:
        raise InputError(f"its command failed with status {run.returncode}: {_last_line(run.stderr)}")
    return 0.0


def copy_member(archive: Path, offset: int, target: Path) -> float:
    """Copies the WAV file that starts at that byte."""
    with archive.open("rb") as source, target.open("wb") as file:
        source.seek(offset)
        head = source.read(_RIFF_HEAD_BYTES)
        if not head.startswith(b"RIFF"):
            raise InputError(f"no WAV file starts at byte {offset}")
        file.write(head)
        bytes_left = int.from_bytes(head.removeprefix(b"RIFF"), "little")
        while bytes_left:
            block = source.read(min(bytes_left, _COPIED_AT_ONCE_BYTES))
            if not block:
                break
            file.write(block)
            bytes_left -= len(block)
    return 0.0


def expand_shorten(path: Path, target: Path) -> float:
    import desphere

    try:
        target.write_bytes(desphere.transcode_bytes(path.read_bytes()))
    except (desphere.DesphereError, ValueError, IndexError) as error:
        raise InputError(f"damaged or truncated shorten-coded SPHERE ({error})") from None
    return 0.0


def _ffmpeg_command(path: Path, named_format: str | None, track: int | None, target: Path) -> list[str]:
    """It writes the samples to the target, and prints the time of the first frame."""
    source = ["-protocol_whitelist", "file"]
    source += ["-guess_layout_max", "0"]  # or six microphones would be labelled as 5.1 sound
    if named_format:
        source += ["-f", named_format]
    source += ["-i", f"file:{path}"]
    # With no -map, ffmpeg picks the default track, or else the one with the most channels.
    stream = ["-vn", "-sn", "-dn"] if track is None else ["-map", f"0:a:{track - 1}"]
    samples = [*stream, "-c:a", "pcm_f32le", "-f", "wav", "-rf64", "auto", str(target)]
    first_frame = [*stream, "-frames:a", "1", "-f", "framecrc", "-"]
    return ["ffmpeg", "-nostdin", "-v", "error", *source, *samples, *first_frame]


def run_ffmpeg(path: Path, origin: str, why: str, named_format: str | None, track: int | None, target: Path) -> float:
    """`why` says why ffmpeg is needed. `track` counts from 1, and None is the default track."""
    if shutil.which("ffmpeg") is None:
        raise InputError(f"{why}; M4A, video, G.722, Speex and the like need ffmpeg, which is not installed")
    run = subprocess.run(_ffmpeg_command(path, named_format, track, target), capture_output=True)
    if run.returncode:
        if not _NO_SUCH_STREAM.search(run.stderr):
            raise InputError(f"{why}, and ffmpeg cannot read it either")
        raise InputError("it has no sound track" if track is None else f"it has no sound track {track}, counted from 1")
    if run.stderr.strip():
        log.warning("%s: it may be damaged or truncated; ffmpeg says: %s", origin, _last_line(run.stderr))
    first_frame = _FIRST_FRAME.search(run.stdout.decode(errors="replace"))
    if first_frame is None:
        return 0.0
    return float(Fraction(first_frame["tick_s"]) * int(first_frame["ticks"]))
