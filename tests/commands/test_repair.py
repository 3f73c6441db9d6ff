import io
import subprocess
import sys
import wave

import numpy as np
import pytest
import soundfile
import soxr

from melmend import FrontEnd
from melmend.cli.demo import CLIP
from support import COMMAND, call, run, speech_folder, tree, write_wav

HEADER_BYTES = 44


def samples_of(path):
    return soundfile.read(path, dtype="int16")[0]


def through_pipe(content, *arguments):
    command = [*COMMAND, "repair", "-", "-o", "-", *arguments]
    return subprocess.run(command, input=content, capture_output=True, check=True).stdout


def test_a_file_becomes_a_plain_wav_of_the_same_duration(cli, tmp_path):
    cli("repair", CLIP, "-o", "mended.wav")
    content = (tmp_path / "mended.wav").read_bytes()
    with wave.open(io.BytesIO(content)) as reader:
        assert reader.getparams()[:4] == (1, 2, 16000, 2 * soundfile.info(CLIP).frames)
    assert content[HEADER_BYTES:] == FrontEnd("auto").repair(CLIP)[0].astype("<i2").tobytes()
    assert list(tree(tmp_path)) == ["mended.wav"]


@pytest.mark.parametrize(
    ("encoding", "subtype", "tolerance"),
    [("f32le", "FLOAT", 0), ("s32le", "PCM_32", 0), ("ulaw", "ULAW", 0.02), ("alaw", "ALAW", 0.02)],
)
def test_other_rates_and_encodings(cli, tmp_path, encoding, subtype, tolerance):
    cli("repair", CLIP, "-o", "a.wav", "--rate", 8000, "--encoding", encoding)
    assert soundfile.info("a.wav").subtype == subtype
    samples, rate_hz = soundfile.read("a.wav")
    assert rate_hz == 8000
    assert samples == pytest.approx(FrontEnd("auto").repair(CLIP, out_rate_hz=8000)[0] / 32768, abs=tolerance)


def test_raw_samples_and_stdout_hold_the_same_audio(cli, tmp_path):
    cli("repair", CLIP, "-o", "a.wav")
    cli("repair", CLIP, "-o", "a.raw")
    wav = (tmp_path / "a.wav").read_bytes()
    assert (tmp_path / "a.raw").read_bytes() == wav[HEADER_BYTES:]
    assert subprocess.run([*COMMAND, "repair", CLIP, "-o", "-"], capture_output=True, check=True).stdout == wav


def test_a_rerun_works_but_no_other_recording_is_replaced(cli, tmp_path):
    write_wav(tmp_path / "in/a.wav", call(1))
    write_wav(tmp_path / "out/a.wav", call(2))
    (tmp_path / "notes.txt").write_text("mine")
    before = tree(tmp_path)
    for target in ("in/a.wav", "out/a.wav", "out", "in", "notes.txt", "a.flac"):
        cli("repair", "in/a.wav", "-o", target, status=2)
    assert tree(tmp_path) == before

    cli("repair", "in/a.wav", "-o", "b.wav")
    cli("repair", "in/a.wav", "-o", "b.wav", "--strength", 0.5)
    write_wav(tmp_path / "b.wav", call(2))
    assert "is there already" in cli("repair", "in/a.wav", "-o", "b.wav", status=2).err


def test_a_corpus_becomes_a_corpus_and_resumes(cli, tmp_path):
    speech = speech_folder(tmp_path / "speech", 3)
    (speech / "broken.wav").write_bytes(b"RIFF")
    assert "3 written, 0 up to date, 1 failed" in cli("repair", "speech", "-o", "one", status=1).err
    assert (tmp_path / "one/text").read_text() == (speech / "text").read_text()
    (speech / "broken.wav").unlink()
    cli("repair", "speech", "-o", "two", "-j", 2)
    assert tree(tmp_path / "two") == tree(tmp_path / "one")

    next((tmp_path / "two").glob("*.wav")).unlink()
    assert "1 written, 2 up to date" in cli("repair", "speech", "-o", "two", "--resume").err
    assert tree(tmp_path / "two") == tree(tmp_path / "one")
    assert "3 written, 0 up to date" in cli("repair", "speech", "-o", "two", "--resume", "--strength", 1).err


def test_a_run_that_died_before_it_listed_its_files_can_be_repeated(cli, tmp_path):
    speech_folder(tmp_path / "speech", 2)
    cli("repair", "speech", "-o", "out")
    for name in (".melmend-done", "text"):
        (tmp_path / "out" / name).unlink()
    assert "2 written" in cli("repair", "speech", "-o", "out", "--resume").err


def test_an_output_folder_inside_the_input_is_not_repaired_again(cli, tmp_path):
    write_wav(tmp_path / "a.wav", call(1))
    cli("repair", ".", "-o", "mended")
    once = tree(tmp_path)
    cli("repair", ".", "-o", "mended")
    assert tree(tmp_path) == once


def test_on_a_dask_cluster(cli, tmp_path):
    from distributed import LocalCluster

    speech_folder(tmp_path / "speech", 2)
    cli("repair", "speech", "-o", "here", "--for", "pocketsphinx")
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        cli("repair", "speech", "-o", "there", "--for", "pocketsphinx", "--scheduler", cluster.scheduler_address)
    assert tree(tmp_path / "there") == tree(tmp_path / "here")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--strength", "1.5"], "from 0 to 1"),
        (["--rate", "3"], "rate must be from"),
        (["--for", "pocketsfinx"], "pocketsphinx"),
        (["--for", "pocketsphinx", "--strength", "1"], "takes no strength"),
        (["--for", "pocketsphinx", "-c", "htk"], "cannot read profile htk"),
        (["--format", "raw"], "without a WAV header"),
        ([CLIP.parent / "missing.wav"], "holds one recording"),
    ],
)
def test_a_wrong_call_names_its_cause(cli, tmp_path, arguments, cause):
    assert cause in cli("repair", CLIP, "-o", "a.wav", *arguments, status=2).err
    assert not any(tmp_path.iterdir())


def test_a_pipe_streams_through_live_as_wav_or_raw(tmp_path):
    expected = FrontEnd("live").repair(CLIP)[0]
    wav = through_pipe(CLIP.read_bytes())
    assert wav[HEADER_BYTES:] == expected.tobytes()
    assert np.array_equal(samples_of(io.BytesIO(wav)), expected)

    narrow = soxr.resample(call(2), 16000, 8000)
    raw = through_pipe(narrow.tobytes(), "--raw-rate", "8000", "--format", "raw", "--for", "pocketsphinx")
    assert raw == FrontEnd("live").repair(narrow, 8000, for_recognizer=True)[0].tobytes()


def test_a_pipe_gets_audio_before_it_ends_and_may_be_closed():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "repair", "-", "-o", "-", "--format", "raw"], bufsize=0, **pipes) as process:
        process.stdin.write(call(1).tobytes())
        received = b""
        while len(received) < 2 * 16000 * (1 - 0.35):
            more = process.stdout.read(1 << 16)
            assert more
            received += more
        process.stdout.close()
        process.stdin.write(call(1).tobytes())
        assert process.wait(60) == 141
        assert process.stderr.read() == b""


def test_exact_features_start_without_the_libraries_of_the_renderer(tmp_path):
    program = "import sys; from melmend.cli import main; main(sys.argv[1:]); print('scipy' in sys.modules)"
    assert run(sys.executable, "-c", program, "extract", CLIP, "-c", "sphinx", "-o", tmp_path) == "False\n"
