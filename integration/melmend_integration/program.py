"""Any program as a recognizer: it gets a WAV file, and prints the words."""

import atexit
import os
import queue
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, ClassVar

import numpy as np
from pydantic import Field

from melmend import AudioRecognizer, ConfigError, InputError, Profile

PLACEHOLDER = "{}"
LINES_SHOWN = 3  # of what a failed program said
MAX_BYTES_SHOWN = 600
MAX_OUTPUT_BYTES = 1 << 24
EXIT_WAIT_S = 2.0
TIMEOUT_START_S = 60.0  # by default a program gets this long, and more for each second of audio
TIMEOUT_PER_AUDIO_S = 10.0


def _how_it_ended(status: int) -> str:
    return f"ended with status {status}" if status > 0 else f"was stopped by a signal: {signal.strsignal(-status)}"


class _Run:
    """A running program. What it writes to stderr is kept for messages."""

    def __init__(self, arguments: list[str], stdin: int, stdout: int | IO[bytes]) -> None:
        self.name = arguments[0]
        self._errors = tempfile.TemporaryFile("a+b")  # noqa: SIM115, as `stop` closes it
        try:
            # In a session of its own, so that stopping it stops its children too.
            self.process = subprocess.Popen(
                arguments, stdin=stdin, stdout=stdout, stderr=self._errors, start_new_session=True
            )
        except OSError as error:
            self._errors.close()
            cause = error.strerror
            if isinstance(error, FileNotFoundError) and shutil.which(self.name):
                cause = "the interpreter on its #! line was not found; does the file have Windows line endings?"
            raise ConfigError(f"cannot run '{self.name}': {cause}") from None

    def failure(self, what: str) -> InputError:
        """An error that ends with the program's last lines."""
        size = self._errors.seek(0, os.SEEK_END)
        self._errors.seek(max(0, size - MAX_BYTES_SHOWN))
        lines = [line.strip() for line in self._errors.read().decode(errors="replace").splitlines() if line.strip()]
        last_lines = "".join(f"\n  {line}" for line in lines[-LINES_SHOWN:])
        return InputError(f"'{self.name}' {what}{last_lines}")

    def timed_out(self, timeout_s: float, advice: str = "") -> InputError:
        return self.failure(f"gave no answer within {timeout_s:.3g} s (recognizer.timeout_s gives it longer){advice}")

    def stop(self) -> None:
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                if hasattr(os, "killpg"):
                    os.killpg(self.process.pid, signal.SIGKILL)
                else:
                    self.process.kill()
            self.process.wait()
        self._errors.close()


def _words_from_one_run(arguments: list[str], wav: Path, timeout_s: float) -> str:
    with tempfile.TemporaryFile() as output:
        run = _Run([argument.replace(PLACEHOLDER, str(wav)) for argument in arguments], subprocess.DEVNULL, output)
        try:
            status = run.process.wait(timeout_s)
            if status:
                raise run.failure(_how_it_ended(status))
            if output.seek(0, os.SEEK_END) > MAX_OUTPUT_BYTES:
                raise run.failure(f"printed more than {MAX_OUTPUT_BYTES >> 20} MB")
        except subprocess.TimeoutExpired:
            raise run.timed_out(timeout_s) from None
        finally:
            run.stop()
        output.seek(0)
        return output.read().decode(errors="replace")


class _KeptProgram:
    """One run for many files. It reads a file's name from each line, and prints that name and the words."""

    def __init__(self, arguments: list[str]) -> None:
        self._run = _Run(arguments, subprocess.PIPE, subprocess.PIPE)
        self._lines: queue.Queue[bytes | None] = queue.Queue()  # None: its output has ended
        threading.Thread(target=self._read_lines, daemon=True).start()

    @property
    def is_running(self) -> bool:
        return self._run.process.poll() is None

    def _read_lines(self) -> None:
        output = self._run.process.stdout
        assert output is not None
        with output:
            read_line = partial(output.readline, MAX_OUTPUT_BYTES)
            for line in iter(read_line, b""):
                self._lines.put(line)
        self._lines.put(None)

    def words(self, wav: Path, timeout_s: float) -> str:
        name = os.fsencode(wav)
        requests = self._run.process.stdin
        assert requests is not None
        with suppress(OSError):  # if it has ended, its output shows that
            requests.write(name + b"\n")
            requests.flush()
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            try:
                line = self._lines.get(timeout=max(0, deadline_s - time.monotonic()))
            except queue.Empty:
                break
            if line is None:
                raise self._ended_early()
            after_name = line.removeprefix(name)
            name_is_whole = not after_name or after_name[:1].isspace()
            if line.startswith(name) and name_is_whole:  # any other line is chatter, and no file's words
                return after_name.decode(errors="replace")
        raise self._run.timed_out(timeout_s, "; it must flush a line that starts with the file's name")

    def _ended_early(self) -> InputError:
        with suppress(subprocess.TimeoutExpired):
            status = self._run.process.wait(EXIT_WAIT_S)
            if status:
                return self._run.failure(_how_it_ended(status))
        return self._run.failure(f"ended without an answer; put {PLACEHOLDER} where it takes a file's name")

    def stop(self, wait_s: float = 0.0) -> None:
        with suppress(OSError):
            assert self._run.process.stdin is not None
            self._run.process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._run.process.wait(wait_s)
        self._run.stop()


_kept_programs: dict[tuple[str, int, int], _KeptProgram] = {}  # by command, process and thread


@atexit.register
def _stop_kept_programs() -> None:
    for (_, process_id, _), program in _kept_programs.items():
        if process_id == os.getpid():
            program.stop(EXIT_WAIT_S)


class Program(AudioRecognizer):
    """Any program that prints the words in a WAV file."""

    name = "program"
    runs_command: ClassVar[bool] = True

    command: str = Field(description="With {} for the file; without, one run reads many files' names from stdin")
    timeout_s: float | None = Field(None, gt=0, description="For one file; null: a minute, and ten times its length")

    def _arguments(self) -> list[str]:
        try:
            arguments = shlex.split(self.command, posix=os.name == "posix")
        except ValueError as error:
            raise ConfigError(f"recognizer command `{self.command}`: {str(error).lower()}") from None
        if not arguments:
            raise ConfigError("the recognizer command is empty")
        if os.name != "posix":  # there a backslash is no escape, and the quotes are left on
            arguments = [argument.strip("\"'") for argument in arguments]
        return arguments

    def check(self, profile: Profile) -> None:
        program = self._arguments()[0]
        if shutil.which(program):
            return
        if os.sep in program and Path(program).is_file():
            raise ConfigError(f"recognizer command: '{program}' is not executable; `chmod +x` makes it so")
        raise ConfigError(f"recognizer command: there is no program '{program}'")

    def _words_from_kept_program(self, wav: Path, timeout_s: float) -> str:
        key = (self.command, os.getpid(), threading.get_ident())
        program = _kept_programs.pop(key, None)
        if program is not None and not program.is_running:
            program.stop()
            program = None
        program = program or _KeptProgram(self._arguments())
        try:
            words = program.words(wav, timeout_s)
        except BaseException:
            program.stop()  # the next file gets a fresh one
            raise
        _kept_programs[key] = program
        return words

    def transcribe(self, samples: np.ndarray, rate_hz: int) -> str:
        import soundfile

        timeout_s = self.timeout_s or TIMEOUT_START_S + TIMEOUT_PER_AUDIO_S * len(samples) / rate_hz
        with tempfile.TemporaryDirectory(prefix="melmend-") as folder:
            wav = Path(folder, "speech.wav")
            soundfile.write(wav, samples, rate_hz, "PCM_16")
            if PLACEHOLDER in self.command:
                return _words_from_one_run(self._arguments(), wav, timeout_s)
            return self._words_from_kept_program(wav, timeout_s)
