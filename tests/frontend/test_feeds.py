"""Pipes and microphones."""

import struct
import sys

import numpy as np
import pytest

from melmend import InputError
from melmend.audio.feeds import PipeFeed, input_devices
from melmend.audio.options import InputOptions

SAMPLES = np.arange(5000, dtype="<i2")
DATA_BYTES = SAMPLES.nbytes
TAGS = b"LIST\x04\0\0\0INFO"


@pytest.mark.parametrize(
    ("riff_length", "data_length", "tail"),
    [(36 + DATA_BYTES + len(TAGS), DATA_BYTES, TAGS), (36 + 100, 100, b""), (36, 0, b""), (0xFFFFFFFF, 100, b"")],
    ids=["closing tags", "too short", "zero", "endless"],
)
def test_a_pipe_gives_all_of_its_samples_and_nothing_else(tmp_path, riff_length, data_length, tail):
    header = struct.pack("<4sI8sI2H2I2H", b"RIFF", riff_length, b"WAVEfmt ", 16, 1, 1, 16000, 32000, 2, 16)
    path = tmp_path / "a.wav"
    path.write_bytes(header + struct.pack("<4sI", b"data", data_length) + SAMPLES.tobytes() + tail)
    with path.open("rb") as file:
        blocks = list(PipeFeed(file.fileno(), "stdin", InputOptions()).blocks())
    np.testing.assert_array_equal(np.concatenate(blocks)[:, 0] * 32768, SAMPLES)


def test_a_sound_system_that_cannot_start_is_an_error_not_a_traceback(tmp_path, monkeypatch):
    (tmp_path / "sounddevice.py").write_text(
        "class PortAudioError(Exception): pass\nraise PortAudioError('Error initializing PortAudio: no server')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(InputError, match=r"cannot be started.*no server"):
        input_devices()
