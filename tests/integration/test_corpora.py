"""Folders, lists, control files, Kaldi directories and pipes."""

import json
import random
import subprocess
from pathlib import Path

import numpy as np
import pytest

from melmend import ConfigError, FrontEnd, Registry
from melmend.batch.inputs import find_recordings
from melmend.batch.references import read_references
from support import COMMAND, call, module, tree, write_wav

SOUND = call(2)
EXTRACT = ("extract", "-c", "sphinx", "--format", "npy")
PLAIN = FrontEnd("sphinx")


def assert_holds(path, samples):
    np.testing.assert_array_equal(np.load(path), PLAIN.features(samples, 16000))


def outputs(folder):
    return sorted(name for name in tree(Path(folder)) if not name.startswith("."))


def test_folders_and_ids_that_clash(cli, tmp_path):
    for place, name in enumerate(["dr1/SA1.WAV", "dr2/SA1.WAV", "dr2/b.flac", "dr2/b.wav", "deep/er/my é.Wav"]):
        write_wav(tmp_path / "in" / name, SOUND[place * 999 :])
    (tmp_path / "in/._x.wav").write_bytes(b"resource fork")
    (tmp_path / "in/notes.txt").write_text("not a list")
    cli(*EXTRACT, "in", "in/dr1/SA1.WAV", "-o", "out")
    assert outputs("out") == ["b.flac.npy", "b.wav.npy", "dr1-SA1.npy", "dr2-SA1.npy", "my é.npy"]
    assert_holds("out/dr2-SA1.npy", SOUND[999:])


def test_hcopy_lists_with_targets(cli, tmp_path):
    write_wav(tmp_path / "a b.wav", SOUND)
    write_wav(tmp_path / "it's.wav", SOUND[999:])
    (tmp_path / "pairs").write_bytes('"a b.wav" "x y/1.npy"\r\n\r\nit\'s.wav  x y/2.npy\r\n'.encode("utf-16"))
    cli(*EXTRACT, "-S", "pairs")
    assert_holds("x y/1.npy", SOUND)
    assert_holds("x y/2.npy", SOUND[999:])
    (tmp_path / "bad.scp").write_text("it's.wav it's.wav")
    assert "it is an input" in cli(*EXTRACT, "bad.scp", status=2).err


def test_control_files_with_ranges_and_ids_that_try_to_escape(cli, tmp_path):
    write_wav(tmp_path / "wav/s1/a.wav", SOUND)
    (tmp_path / "a.ctl").write_text(f"s1/a\ns1/a 50 150 part\ns1/a 0 10 ../up\ns1/a 0 10 {tmp_path}/root\n")
    ran = cli(*EXTRACT, "a.ctl", "--audio-dir", "wav", "-o", "out", status=1)
    assert ran.err.count("outside the output folder") == 2 and not list(tmp_path.glob("*.npy"))
    assert outputs("out") == ["part.npy", "s1/a.npy"]
    assert_holds("out/part.npy", SOUND[8000:24000])


def test_kaldi_in_and_out(cli, tmp_path):
    kaldi = module("kaldi_native_io")
    write_wav(tmp_path / "data/a.wav", SOUND)
    (tmp_path / "data/wav.scp").write_text("r1 data/a.wav\nr2 touch ran; cat data/a.wav |\n")
    (tmp_path / "data/segments").write_text("z r1 0.5 1.5\nb r2 1 -1\n")
    arguments = ("extract", "data", "-c", "sphinx", "--format", "kaldi", "-o", "out")
    assert "--allow-commands" in cli(*arguments, status=2).err and not (tmp_path / "ran").exists()
    cli(*arguments, "--allow-commands")
    for specifier in ("scp:out/feats.scp", "ark:out/feats.ark"):
        with kaldi.SequentialFloatMatrixReader(specifier) as reader:
            matrices = {key: np.array(matrix) for key, matrix in reader}
        assert list(matrices) == ["b", "z"]
        np.testing.assert_array_equal(matrices["z"], PLAIN.features(SOUND[8000:24000], 16000))
        np.testing.assert_array_equal(matrices["b"], PLAIN.features(SOUND[16000:], 16000))


def test_a_segment_past_the_end_is_named(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)
    (tmp_path / "wav.scp").write_text("r a.wav")
    (tmp_path / "segments").write_text("u r 1 9")
    assert "past the end" in cli(*EXTRACT, ".", "-o", "out", status=1).err


def test_stdin(tmp_path):
    wav = write_wav(tmp_path / "a.wav", SOUND).read_bytes()
    subprocess.run([*COMMAND, *EXTRACT, "-", "-o", tmp_path], input=wav, check=True)
    assert_holds(tmp_path / "stdin.npy", SOUND)


@pytest.mark.parametrize("name", ["a.scp", "a.ctl", "segments"])
def test_any_lines_give_distinct_ids_or_a_clear_error(tmp_path, name):
    rng = random.Random(0)
    registry = Registry()
    parsed = 0
    (tmp_path / "wav.scp").write_text("r r.wav")
    for _ in range(150):
        fields = ["u", "U", "r", "r", "0", "1", "-1", "nan", '"', "é", "|", "/", "x" * 300]
        lines = [" ".join(rng.choices(fields, k=rng.randint(1, 4))) for _ in range(rng.randint(0, 2))]
        (tmp_path / name).write_text("\n".join([*lines, "v r 0 1"]))
        try:
            ids = [r.id.casefold() for r in find_recordings([tmp_path / name.replace("segments", "wav.scp")], registry)]
        except ConfigError:
            continue
        assert len(set(ids)) == len(ids)
        parsed += 1
    assert parsed


def test_an_empty_segment_fails_alone(cli, tmp_path):
    write_wav(tmp_path / "a.wav", call(2))
    (tmp_path / "wav.scp").write_text("r a.wav\n")
    (tmp_path / "segments").write_text("u1 r 0 1\nu2 r 1 1\nu3 r 0 0\nu4 r 1 2\n")
    (tmp_path / "a.ctl").write_text("a 0 100 u1\na 100 100 u2\na 0 0 u3\na 100 200 u4\n")
    for corpus in (".", "a.ctl"):
        error = cli("extract", corpus, "-c", "sphinx", "-o", f"out{corpus}", status=1).err
        assert "'u2'" in error and "'u3'" in error
        assert sorted(path.stem for path in (tmp_path / f"out{corpus}").glob("*.htk")) == ["u1", "u4"]


@pytest.mark.parametrize(
    ("corpus", "text"),
    [
        ("libri", None),
        ("libri/1/2/1-2.trans.txt", None),
        ("cv", None),
        ("cv/clips", "cv/test.tsv"),
        ("cv/test.tsv", None),
    ],
)
def test_librispeech_and_common_voice_as_they_come(cli, tmp_path, corpus, text):
    for name in ("libri/1/2/1-2-0.flac", "cv/clips/voice_1.mp3"):
        write_wav(tmp_path / name, call(1.5))
    (tmp_path / "libri/1/2/1-2.trans.txt").write_text("1-2-0 PLEASE SEND US THE FIRST\n")
    heading = "client_id\tpath\tsentence_id\tsentence\tup_votes\n"
    (tmp_path / "cv/test.tsv").write_text(f'{heading}c\tvoice_1.mp3\t7\t"Please, send us the first.\t2\n')
    (tmp_path / "cv/clip_durations.tsv").write_text("clip\tduration[ms]\nvoice_1.mp3\t1500\n")
    ran = cli("align", corpus, *(["--text", text] if text else []))
    assert [line.split()[4].lower() for line in ran.out.splitlines()] == ["please", "send", "us", "the", "first"]
    assert json.loads(cli("evaluate", corpus, "-c", "auto", "--format", "json").out)[0]["wer"] <= 60
    cli("train", corpus, "-c", "sphinx", "--method", "polynomial", "-o", "model.npz")
    assert np.load("model.npz")["polynomials"].shape[1] > 1  # which takes an alignment


@pytest.mark.parametrize(
    "table",
    [
        'path\tsentence\na.mp3\tSay "hi".\n',
        'Export of May\n\nPath\tSentence\na.mp3\tSay "hi".\n',
        '"path"\t"sentence"\n"a.mp3"\t"Say ""hi""."\n',
    ],
)
def test_a_common_voice_table_as_a_spreadsheet_saves_it(tmp_path, table):
    (tmp_path / "t.tsv").write_text(table, encoding="utf-8-sig")
    assert read_references(tmp_path / "t.tsv") == {"a": 'Say "hi".'}
