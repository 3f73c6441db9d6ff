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
log = logging.getLogger("melmend")


class Converted(NamedTuple):
    path: Path
    start_s: float = 0.0  # on the clock of the video that held it


Conversion = Callable[[Path], float]  # writes that file, and returns its start_s
_kept: dict[Hashable, Converted] = {}
_lock = threading.RLock()


def converted(convert: Conversion, stack: ExitStack, keep_as: Hashable = None) -> Converted:
    """A file that lasts as long as the stack, or under `keep_as`, for the recording's other segments too."""
    with _lock:
        if found := _kept.pop(key := (threading.get_ident(), keep_as), None):
            return _kept.setdefault(key, found)
    with ExitStack() as scratch:
        path = Path(tempfile.mkdtemp(prefix="melmend-"), "audio")
        scratch.callback(shutil.rmtree, path.parent, ignore_errors=True)
        result, removal = Converted(path, convert(path)), scratch.pop_all()
    if keep_as is None:
        stack.enter_context(removal)
        return result
    with _lock:
        forget_conversions(but=KEPT_FILES - 1)
        return _kept.setdefault(key, result)


@atexit.register
def forget_conversions(but: int = 0) -> None:
    with _lock:
        for key in list(_kept)[: max(0, len(_kept) - but)]:
            shutil.rmtree(_kept.pop(key).path.parent, ignore_errors=True)


def _last_line(output: bytes) -> str:
    return (output.decode(errors="replace").strip().splitlines() or ["no message"])[-1]


def run_command(command: str, target: Path) -> float:
    with target.open("wb") as file:
        run = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.PIPE)
    if run.returncode:
        raise InputError(f"its command failed with status {run.returncode}: {_last_line(run.stderr)}")
    return 0.0


def copy_member(archive: Path, offset: int, target: Path) -> float:
    """The WAV file that starts at that byte."""
    with archive.open("rb") as source, target.open("wb") as file:
        source.seek(offset)
        if (head := source.read(8))[:4] != b"RIFF":
            raise InputError(f"no WAV file starts at byte {offset}")
        file.write(head)
        left = int.from_bytes(head[4:], "little")
        while left and (block := source.read(min(left, 1 << 22))):
            left -= file.write(block)
    return 0.0


def expand_shorten(path: Path, target: Path) -> float:
    import desphere

    try:
        target.write_bytes(desphere.transcode_bytes(path.read_bytes()))
    except (desphere.DesphereError, ValueError, IndexError) as error:
        raise InputError(f"damaged or truncated shorten-coded SPHERE ({error})") from None
    return 0.0


def has_ffmpeg() -> bool:
    return shutil.which("ffmpeg") is not None


def run_ffmpeg(path: Path, origin: str, why: str, named_format: str | None, target: Path) -> float:
    if not has_ffmpeg():
        raise InputError(f"{why}; M4A, video, G.722, Speex and the like need ffmpeg, which is not installed")
    source = ["-protocol_whitelist", "file", *(["-f", named_format] if named_format else []), "-i", f"file:{path}"]
    samples = ["-map", "0:a:0", "-c:a", "pcm_f32le", "-f", "wav", "-rf64", "auto", str(target)]
    first_time = ["-map", "0:a:0", "-frames:a", "1", "-f", "framecrc", "-"]
    run = subprocess.run(["ffmpeg", "-nostdin", "-v", "error", *source, *samples, *first_time], capture_output=True)
    if run.returncode:
        silent = b"matches no streams" in run.stderr
        raise InputError("it has no sound track" if silent else f"{why}, and ffmpeg cannot read it either")
    if run.stderr.strip():
        log.warning("%s: it may be damaged or truncated; ffmpeg says: %s", origin, _last_line(run.stderr))
    stamp = re.search(rb"#tb 0: (\d+/\d+).*?^0, *-?\d+, *(\d+),", run.stdout, re.DOTALL | re.MULTILINE)
    return float(Fraction(stamp[1].decode()) * int(stamp[2])) if stamp else 0.0
