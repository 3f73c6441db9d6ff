"""We get the samples that ffmpeg gets, or we say what is wrong."""

import logging
import shutil
import subprocess

import numpy as np
import pytest
import soundfile

from melmend import InputError, Recording
from melmend.audio import source
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from support import REFERENCES, call, tool, write_wav

SOUND = np.r_[call()[8000:40000], np.zeros(60000, np.int16), call()[40000:60000]]  # its bit rate varies a lot
# Every ffmpeg decodes these, but not every one encodes them, so SOUND is also stored as Debian's encodes it.
OPTIONAL_ENCODERS = {".spx": b"libspeex", ".gsm": b"libgsm"}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(source, "BLOCK_SAMPLES", 10_000)
    monkeypatch.chdir(tmp_path)
    write_wav(tmp_path / "a.wav", SOUND)


def ffmpeg(arguments, given=None):
    return subprocess.run(
        [tool("ffmpeg"), "-v", "fatal", *arguments.split()], input=given, capture_output=True, check=True
    ).stdout


def encoded(tmp_path, name, options=""):
    path = tmp_path / name
    encoder = OPTIONAL_ENCODERS.get(path.suffix)
    if encoder and encoder not in ffmpeg("-encoders"):
        shutil.copyfile(REFERENCES / f"ffmpeg/sound{path.suffix}", path)
    else:
        ffmpeg(f"-y -i a.wav {options} {name}")
    return path.read_bytes()


def ours(path, rate_hz=None, **options):
    with open_audio(Recording("a", path), InputOptions(**options)) as audio:
        return audio.samples(rate_hz or audio.rate_hz)


def theirs(name, before="", after=""):
    return np.frombuffer(ffmpeg(f"{before} -i {name} {after} -f f32le -"), np.float32) * 32768


@pytest.mark.parametrize(
    "options",
    ["-q:a 4", "-q:a 4 -write_xing 0", "-b:a 32k -write_xing 0 -id3v2_version 0",
     "-q:a 6 -ar 44100 -write_id3v1 1 -metadata title=x",
     "-q:a 6 -ar 8000", "-c:a mp2 -f mp2"],
)  # fmt: skip
@pytest.mark.parametrize("copies", [1, 3])
def test_mp3_whole_and_joined(tmp_path, monkeypatch, caplog, options, copies):
    (tmp_path / "v.mp3").write_bytes(encoded(tmp_path, "one.mp3", options) * copies)
    expected = theirs("v.mp3")
    first_length = len(theirs("one.mp3"))
    monkeypatch.setenv("PATH", "")
    heard = ours(tmp_path / "v.mp3")
    np.testing.assert_allclose(heard[:first_length], expected[:first_length], atol=12 if "mp2" in options else 1)
    # ffmpeg loses a frame wherever a tag lies between two files.
    assert 0 <= len(heard) - len(expected) <= 3 * 1152 * (copies - 1) and not caplog.records
    assert np.square(heard).sum() == pytest.approx(np.square(expected).sum(), rel=0.01)


@pytest.mark.parametrize("name", ["a.ogg", "a.opus", "a.mp3"])
def test_joined_files_of_different_rates_and_channels(tmp_path, monkeypatch, name):
    parts = [encoded(tmp_path, name, options) for options in ("", "-ar 48000 -ac 2", "")]
    (tmp_path / name).write_bytes(b"".join(parts))
    monkeypatch.setenv("PATH", "")
    heard = ours(tmp_path / name, 16000)
    assert len(heard) == pytest.approx(3 * len(SOUND), abs=4000)
    assert np.correlate(heard[-len(SOUND) - 2000 :], SOUND).max() > 0.8 * np.square(SOUND, dtype=float).sum()


@pytest.mark.parametrize("container", ["flac", "wav", "au", "caf", "w64", "aiff"])
def test_written_to_a_pipe(tmp_path, container):
    path = tmp_path / f"piped.{container}"
    path.write_bytes(ffmpeg(f"-i a.wav -f {container} -"))
    np.testing.assert_array_equal(ours(path), SOUND)


@pytest.mark.parametrize("suffix", ["ogg", "opus", "mp3", "w64", "au", "caf", "flac", "aiff", "spx", "mka", "aac"])
@pytest.mark.parametrize("share", [0.37, 0.9])
def test_truncation_is_never_silent(tmp_path, caplog, suffix, share):
    content = encoded(tmp_path, f"t.{suffix}")
    with caplog.at_level(logging.WARNING):
        path = tmp_path / f"t.{suffix}"
        ours(path)
        assert not caplog.text
        path.write_bytes(content[: int(share * len(content))])
        try:
            ours(path)
        except InputError as error:
            logging.getLogger("melmend").warning("%s", error)
    assert "truncated" in caplog.text


@pytest.mark.parametrize(
    ("name", "form", "rate_hz"),
    [("b.ulaw", "mulaw", 8000), ("b.alaw", "alaw", 8000), ("b.gsm", "gsm", 8000), ("b.sln", "s16le", 8000),
     ("b.sln16", "s16le", 16000), ("b.g722", "g722", 16000)],
)  # fmt: skip
@pytest.mark.parametrize("told", [{}, {"raw_rate_hz": 8000}])
def test_a_telephone_exchanges_files(tmp_path, name, form, rate_hz, told):
    encoded(tmp_path, name, f"-ar {rate_hz} -f {form}")
    expected = theirs(name, f"-f {form}" + ("" if form in ("gsm", "g722") else f" -ar {rate_hz}"))
    np.testing.assert_allclose(ours(tmp_path / name, rate_hz, **told), expected, atol=0.01)


def test_a_folder_scan_finds_them_and_says_what_it_left_out(cli, tmp_path):
    for name in ("b.spx", "c.ts", "d.g722"):
        encoded(tmp_path, name)
    soundfile.write("e.vox", SOUND, 8000, "VOX_ADPCM", format="RAW")
    for name in ("f.xyz", "g.xyz", "code.ts", "text"):
        (tmp_path / name).write_text("x")
    assert "left out, as not known to be audio: 2 *.xyz, 1 *.ts" in cli("extract", ".", "-c", "htk", "-o", "out").err
    assert sorted(path.stem for path in tmp_path.glob("out/*.htk")) == list("abcde")
    assert np.corrcoef(ours(tmp_path / "e.vox")[: len(SOUND)], SOUND)[0, 1] > 0.9


def shortened(ranks, kind):
    """Shorten, version 2, with first differences: a second implementation, from the format's description."""

    def rice(value, width):
        return "0" * (value >> width) + "1" + format(value % (1 << width) + (1 << width), "b")[1:]

    bits = "".join(rice(value.bit_length(), 2) + rice(value, value.bit_length()) for value in (kind, 1, 256, 0, 0, 0))
    for block in np.diff(ranks, prepend=0).reshape(-1, 256).tolist():
        bits += rice(1, 2) + rice(4, 3) + "".join(rice(2 * x if x >= 0 else -2 * x - 1, 5) for x in block)
    bits += rice(4, 2)
    return b"ajkg\2" + int(bits + "0" * (-len(bits) % 32), 2).to_bytes(-(-len(bits) // 32) * 4)


def test_mu_law_shorten_sphere(tmp_path, monkeypatch):
    codes = np.frombuffer(ffmpeg("-i a.wav -f mulaw -"), np.uint8)[:5120]
    expected = np.frombuffer(ffmpeg("-f mulaw -i - -f s16le -", codes.tobytes()), np.int16)
    fields = "sample_count -i 5120|sample_rate -i 8000|channel_count -i 1|sample_n_bytes -i 1|sample_byte_format -s1 1"
    header = f"NIST_1A|   1024|{fields}|sample_coding -s27 ulaw,embedded-shorten-v2.00|end_head|".replace("|", "\n")
    content = header.encode().ljust(1024) + shortened(
        np.where(codes > 127, 255 - codes.astype(int), codes.astype(int) - 128), 8
    )
    monkeypatch.setenv("PATH", "")
    path = tmp_path / "a.sph"
    path.write_bytes(content)
    np.testing.assert_array_equal(ours(path), expected)
    path.write_bytes(content[:2000])
    with pytest.raises(InputError, match="truncated"):
        ours(path)


@pytest.mark.parametrize("name", ["s.mp3", "s.ogg", "s.flac", "s.m4a"])
def test_a_segment_is_that_part_of_the_whole(tmp_path, name):
    encoded(tmp_path, name)
    with open_audio(Recording("a", tmp_path / name, start_s=1.0, end_s=1.5), InputOptions()) as audio:
        np.testing.assert_allclose(audio.samples(16000), ours(tmp_path / name)[16000:24000], atol=0.01)


@pytest.mark.parametrize("name", ["r.mp3", "r.ogg", "r.caf", "r.w64", "r.au"])
def test_any_corruption_is_read_or_refused(tmp_path, monkeypatch, name):
    original = np.frombuffer(encoded(tmp_path, name, "-t 0.6"), np.uint8)
    rng = np.random.default_rng(0)
    monkeypatch.setenv("PATH", "")
    for _ in range(60):
        content = original.copy()
        content[rng.integers(rng.choice([100, len(content)]), size=4)] = rng.integers(256, size=4)
        (tmp_path / name).write_bytes(content.tobytes()[: rng.choice([len(content), rng.integers(1, len(content))])])
        try:
            assert np.isfinite(ours(tmp_path / name)).all()
        except InputError as error:
            assert str(error)


def test_two_talkers_are_not_mixed_without_a_hint(cli, tmp_path):
    write_wav(tmp_path / "call.wav", np.c_[SOUND, np.roll(SOUND, 40000)])
    write_wav(tmp_path / "music.wav", np.c_[SOUND, SOUND // 2])
    assert "--channel each" in cli("extract", "call.wav", "-c", "sphinx", "-o", ".").err
    assert not cli("extract", "music.wav", "-c", "sphinx", "-o", ".").err
    write_wav(tmp_path / "call.wav", np.c_[SOUND, (SOUND * 8.0).clip(-9000, 9000).astype(np.int16)])
    first, second = cli("inspect", "call.wav", "--channel", "each").out.split("Channel 2")
    assert "Clipping: none" in first and "Clipping: none" not in second
