import io
import struct
import sys

import numpy as np
import pytest
import soundfile
import soxr

from melmend import FrontEnd, InputError
from melmend.cli.demo import CLIP
from support import call, run, tool, write_wav

SOUND = call(1.5)
PLAIN = FrontEnd("sphinx")
EXPECTED = PLAIN.features(SOUND, 16000)


def encoded(samples=SOUND, rate_hz=16000, subtype=None, container="WAV"):
    content = io.BytesIO()
    soundfile.write(content, samples, rate_hz, subtype, format=container)
    return content.getvalue()


def with_lengths(wav, length):
    at = wav.index(b"data") + 4
    return wav[:4] + struct.pack("<I", length) + wav[8:at] + struct.pack("<I", length) + wav[at + 4 :]


def with_extra_chunks(wav):
    body = wav[8:36] + b"bext\3\0\0\0abc\0" + wav[36:] + b"LIST\4\0\0\0INFO"
    return b"RIFF" + struct.pack("<I", len(body)) + body


LOSSLESS = {
    "24.wav": encoded(subtype="PCM_24"),
    "32.wav": encoded(subtype="PCM_32"),
    "float.wav": encoded(SOUND / 32768, subtype="FLOAT"),
    "double.wav": encoded(SOUND / 32768, subtype="DOUBLE"),
    "extensible.wav": encoded(subtype="PCM_24", container="WAVEX"),
    "rf64.wav": encoded(container="RF64"),
    "a.flac": encoded(container="FLAC"),
    "flac-misnamed.raw": encoded(container="FLAC"),
    "a.aiff": encoded(container="AIFF"),
    "SA1.WAV": encoded(container="NIST"),
    "chunks.wav": with_extra_chunks(encoded()),
    "crashed.wav": with_lengths(encoded(), 0),
    "crashed-float.wav": with_lengths(encoded(SOUND / 32768, subtype="FLOAT"), 0),
    "piped.wav": with_lengths(encoded(), 0xFFFFFFFF),
    "sox-piped.wav": with_lengths(encoded(subtype="PCM_24"), 0x7FFFF000),
    "stéréo ü.wav": encoded(np.column_stack([SOUND, SOUND])),
}


@pytest.mark.parametrize("name", LOSSLESS)
def test_lossless_forms_give_the_same_features(tmp_path, name):
    (tmp_path / name).write_bytes(LOSSLESS[name])
    np.testing.assert_array_equal(PLAIN.features(tmp_path / name), EXPECTED)


def test_float_peaks_above_one_are_not_clipped(tmp_path):
    etsi = FrontEnd("etsi-16k")
    loud = etsi.features(write_wav(tmp_path / "a.wav", SOUND / 4096, subtype="FLOAT"))[30:]
    np.testing.assert_allclose(loud[:, :12], etsi.features(SOUND, 16000)[30:, :12], atol=1e-3)


def assert_same_speech(path):
    heard = PLAIN(path).observed[:140, :15]
    original = PLAIN(SOUND, 16000).observed[:140, :15]
    loud = original > np.median(original)
    assert np.median(np.abs(heard - original)[loud]) < 0.5


@pytest.mark.parametrize(
    ("container", "subtype", "rate_hz"),
    [("WAV", "ULAW", 8000), ("WAV", "ALAW", 8000), ("WAV", "GSM610", 8000), ("MP3", None, 44100),
     ("OGG", "VORBIS", 22050), ("OGG", "OPUS", 48000)],
)  # fmt: skip
def test_lossy_forms_at_any_rate(tmp_path, container, subtype, rate_hz):
    (tmp_path / "a").write_bytes(encoded(soxr.resample(SOUND / 32768, 16000, rate_hz), rate_hz, subtype, container))
    assert_same_speech(tmp_path / "a")


def test_headerless_needs_its_rate(tmp_path):
    path = tmp_path / "a.raw"
    path.write_bytes(SOUND.astype(">i2").tobytes())
    with pytest.raises(InputError, match="--raw-rate"):
        PLAIN(path)
    told = FrontEnd("sphinx", overrides=["input.raw_rate_hz=16000", "input.raw_encoding=s16be"])
    np.testing.assert_array_equal(told.features(path), EXPECTED)


def test_m4a_and_video_go_through_ffmpeg_or_say_so(tmp_path, monkeypatch):
    run(tool("ffmpeg"), "-i", CLIP, tmp_path / "a.m4a")
    run("ffmpeg", "-f", "lavfi", "-i", "color=s=16x16:d=1", "-i", CLIP, "-c:a", "flac", tmp_path / "a.mkv")
    assert_same_speech(tmp_path / "a.m4a")
    assert_same_speech(tmp_path / "a.mkv")
    monkeypatch.setenv("PATH", "")
    for name in ("a.m4a", "a.mkv"):
        with pytest.raises(InputError, match="need ffmpeg"):
            PLAIN(tmp_path / name)


def test_channels(cli, tmp_path):
    write_wav(tmp_path / "call.wav", np.column_stack([SOUND[::-1], SOUND]))
    write_wav(tmp_path / "cancels.wav", np.column_stack([SOUND, -SOUND]))
    extract = ("extract", "-c", "sphinx", "--format", "npy", "-o", ".")
    cli(*extract, "call.wav", "--channel", "2")
    cli(*extract, "call.wav", "--channel", "each")
    assert "cancel" in cli(*extract, "cancels.wav").err
    for name in ("call", "call-2", "cancels"):
        np.testing.assert_array_equal(np.load(f"{name}.npy"), EXPECTED)
    assert not np.allclose(np.load("call-1.npy"), EXPECTED)
    assert "no channel 3" in cli(*extract, "call.wav", "--channel", "3", status=1).err


def test_int16_and_float_arrays_agree():
    np.testing.assert_array_equal(PLAIN.features(SOUND / 32768, 16000), EXPECTED)


@pytest.mark.parametrize(
    "samples", [SOUND.astype(float), SOUND.astype(np.int32), np.stack([SOUND, SOUND]), SOUND.reshape(-1, 2, 2)]
)
def test_ambiguous_arrays_are_refused(samples):
    with pytest.raises(InputError, match="ambiguous"):
        PLAIN(samples, 16000)


BAD = {
    "empty": b"",
    "not audio": b"Dear reader,\n" * 50,
    "truncated: its header claims 48,000": encoded()[:9000],
    "truncated": encoded(container="FLAC")[:9000],
    "truncated: its header": encoded(container="AIFF")[:9000],
    "truncated: its": encoded(container="NIST")[:9000],
    "NaN": encoded(np.array([0.1, np.nan] * 999), subtype="FLOAT"),
    "sample rate of 3 Hz": encoded(rate_hz=3),
    "200 channels": encoded(np.zeros((900, 200))),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_audio_gets_one_line(cli, tmp_path, cause):
    (tmp_path / "bad.wav").write_bytes(BAD[cause])
    (line,) = cli("extract", "bad.wav", "-o", "out", status=1).err.splitlines()
    assert "bad.wav" in line and cause in line
    assert not list(tmp_path.glob("out/*.htk"))


@pytest.mark.parametrize("container", ["WAV", "RF64", "AIFF", "NIST", "FLAC"])
def test_any_corrupted_header_is_read_or_refused(tmp_path, monkeypatch, container):
    monkeypatch.setenv("PATH", "")
    rng = np.random.default_rng(0)
    original = encoded(SOUND[6000:8000], container=container)
    refused = 0
    for _ in range(60):
        content = np.frombuffer(original, np.uint8).copy()
        content[rng.integers(110, size=3)] = rng.integers(256, size=3)
        (tmp_path / "a.wav").write_bytes(content.tobytes()[: rng.choice([len(content), rng.integers(200)])])
        try:
            assert np.isfinite(PLAIN.features(tmp_path / "a.wav")).all()
        except InputError:
            refused += 1
    assert 0 < refused < 60


def test_channels_that_nearly_cancel_get_a_warning(cli, tmp_path):
    hiss = np.random.default_rng(0).normal(0, 0.3 * SOUND.std(), len(SOUND))
    write_wav(tmp_path / "near.wav", np.column_stack([SOUND, hiss - 0.6 * SOUND]).astype(np.int16))
    write_wav(tmp_path / "fine.wav", np.column_stack([SOUND, hiss + 0.6 * SOUND]).astype(np.int16))
    error = cli("extract", "near.wav", "fine.wav", "-c", "sphinx", "-o", ".").err
    assert "near.wav: its channels partly cancel" in error and "--channel 1" in error and "fine.wav" not in error


def test_a_header_under_nohead_is_read_as_samples_with_a_warning(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)
    (tmp_path / "b.raw").write_bytes(b"\0\0" + (tmp_path / "a.wav").read_bytes()[2:])
    (tmp_path / "conf").write_text("SOURCEFORMAT = NOHEAD\nSOURCERATE = 625\nTARGETKIND = MFCC\nTARGETRATE = 100000\n")
    error = cli("extract", "a.wav", "b.raw", "-C", "conf", "--format", "npy", "-o", ".").err
    assert "a.wav: it has a header" in error and "b.raw" not in error
    np.testing.assert_array_equal(np.load("a.npy")[1:], np.load("b.npy")[1:])


def test_the_systems_libsndfile_falls_back_to_ffmpeg_too(tmp_path):
    """Debian 12's is 1.2.0, which closes the descriptor of a file that it cannot open."""
    run(tool("ffmpeg"), "-i", write_wav(tmp_path / "a.wav", SOUND), "-f", "matroska", "-c", "copy", tmp_path / "b.wav")
    code = "import sys; sys.modules['_soundfile_data'] = None; import melmend;"
    code += "print(len(melmend.FrontEnd('sphinx').features('b.wav')))"
    assert int(run(sys.executable, "-c", code, cwd=tmp_path)) == len(EXPECTED)
