"""melmend replaces only what it could have written."""

import io
import os
import random
import stat
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from melmend.cli import main
from melmend_integration import read_htk
from support import call, tree, write_wav

SOUND = call()[8000:12000]
EXACT = ("-c", "sphinx")


def encoded(form):
    content = io.BytesIO()
    soundfile.write(content, SOUND, 16000, format=form)
    return content.getvalue()


def saved(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


USERS_FILES = {
    "u1.flac": encoded("FLAC"),
    "u2.wav": encoded("WAV"),
    "clean.wav": encoded("WAV"),
    "take": encoded("WAV"),
    "u1.htk": struct.pack(">iihH", len(SOUND), 625, 2, 0) + SOUND.astype(">i2").tobytes(),
    "u2.npy": saved(SOUND / 32768),
    "u2.mfc": b"these are my notes\n",
    "u1.txt": b"hello world\n",
    "u2.lab": "Hello, world.\r\n".encode("utf-16"),
    "text": b"u1 hello world\nu2 good morning\n",
    "notes": b"Call Anna. Then lunch.\n",
    "u1.srt": b"1\r\n00:00:00,000 --> 00:00:01,000\r\nHello, world.\r\n",
    "feats.scp": b"u1 my own list\n",
    "results.md": b"# Results\n",
    "u1.png": b"\x89PNG\r\n\x1a\n" + bytes(200),
    "model.npz": b"PK\3\4" + bytes(100),
    "out/u1.wav": encoded("WAV"),
    "out/u2.srt": b"1\n00:00:00,000 --> 00:00:01,000\nGood morning!\n",
    "out/u2.mask.npz": b"mine",
}
NAMES = [*USERS_FILES, "new.mfc", "hello", ".", "out"]


def random_command(rng):
    def name():
        return rng.choice(["u1.flac", "u2.wav"] if rng.random() < 0.45 else NAMES)

    Path("list.scp").write_text("".join(f"{name()} {name()}\n" for _ in range(rng.randint(1, 2))))
    inputs = rng.choice([["list.scp"], [name() for _ in range(rng.randint(1, 4))]])
    out = rng.choice([".", "out", name()])
    search = (*EXACT, "--keyword", "boxes")
    return rng.choice(
        [
            ["extract", *inputs, *EXACT],
            ["extract", *inputs, *EXACT],
            ["extract", *inputs, *EXACT, "-o", out, "--format", rng.choice(["htk", "npy", "sphinx", "kaldi"])],
            ["extract", *inputs, *EXACT, "-o", out, "--set", "masks=snr", "--masks"],
            ["decode", "u2.wav", *search, "-o", name()],
            ["decode", *inputs, *search, "-o", rng.choice([".", "out"]), "--format", "srt"],
            ["degrade", *inputs, "-o", out, "--lowpass", "3000"],
            ["train", "u1.flac", "-c", "oracle-correlation", "-o", name()],
            ["evaluate", ".", "-c", "etsi-8k", "-o", out],
            ["inspect", "u2.wav", *EXACT, "-o", "u1.png"],
        ]
    )


@pytest.mark.parametrize("seed", range(8))
def test_no_command_changes_a_users_file(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    statuses = set()
    for number in range(25):
        folder = tmp_path / str(number) / "out"
        folder.mkdir(parents=True)
        monkeypatch.chdir(folder.parent)
        files = {name: content for name, content in USERS_FILES.items() if name[1:] == "2.wav" or rng.random() < 0.8}
        for name, content in files.items():
            Path(name).write_bytes(content)
        command = random_command(rng)
        statuses.add(main(command))
        assert {name: Path(name).read_bytes() for name in files} == files, command
    assert len(statuses) > 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("noisy.wav clean.wav", "not a feature file"),
        ("noisy.wav new.wav", "name of a recording"),
        ("noisy.wav new.txt", "name of a text"),
        ("noisy.wav hello world", "reads like words"),
        ("noisy.wav yes", "reads like words"),
        ("noisy.wav C:\\mfc\\a.mfc", "Windows drive"),
    ],
)
def test_a_refusal_comes_before_any_writing_and_says_what_was_taken_for_what(cli, tmp_path, line, cause):
    for name in ("noisy", "clean", "first"):
        write_wav(tmp_path / f"{name}.wav", SOUND)
    Path("list.scp").write_text(f"first.wav first.mfc\n{line}\n")
    before = tree(tmp_path)
    error = cli("extract", "list.scp", *EXACT, "-o", "out", status=2).err
    assert cause in error and "SOURCE TARGET" in error and "noisy.wav" in error
    assert tree(tmp_path) == before and not Path("out").exists()


def test_a_source_may_have_two_targets_and_a_list_may_come_from_windows(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)
    Path("list.scp").write_bytes(b"a.wav mfc\\a.mfc\r\na.wav a\r\n")
    for _ in range(2):
        cli("extract", "a.wav", "1.mfc", "a.wav", "2.mfc", *EXACT)
        cli("extract", "list.scp", *EXACT)
    assert [len(read_htk(name).features) for name in ("1.mfc", "2.mfc", "mfc/a.mfc", "a")] == [24] * 4


def test_hcopys_own_file_may_be_replaced_even_if_it_was_cut_short(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)
    Path("a.fea").write_bytes(struct.pack(">iihH", 100, 100_000, 156, 0x2306) + bytes(500))
    cli("extract", "a.wav", "a.fea", *EXACT)
    assert read_htk("a.fea").features.shape == (24, 13)


def test_every_command_runs_again_over_its_own_output(cli, tmp_path):
    write_wav(tmp_path / "in/a.wav", call(3))
    write_wav(tmp_path / "in/b.wav", call(3))
    Path("in/text").write_text(
        "a Please send us the first six boxes, of fresh fish!\nb Please send us the first six.\n"
    )
    forms = ("text", "json", "ctm", "srt", "vtt")
    for _ in range(2):
        for form in forms:
            cli("decode", "in/a.wav", "--keyword", "boxes", "--format", form, "-o", f"a.{form}")
        for form in ("srt", "textgrid"):
            cli("align", "in", "--format", form, "-o", "aligned")
        cli("degrade", "in", "-o", "low", "--lowpass", "3000")
        cli("train", "in", "-c", "oracle-correlation", "-o", "model.npz")
        cli("evaluate", "in", "-c", "etsi-8k", "-o", "table")
        cli("inspect", "in/a.wav", "--end", "1", "-c", "etsi-8k", "-o", "a.png", "-o", "a.html")
        cli("extract", "in", "-o", "kaldi", "--format", "kaldi", *EXACT, "--set", "masks=snr", "--masks")
    cli("decode", "in/b.wav", "--keyword", "boxes", "-o", "a.text")
    assert Path("a.text").read_text().startswith("b")


def test_a_pipe_is_written_into_and_not_replaced(cli, tmp_path):
    write_wav(tmp_path / "a.wav", SOUND)
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    cli("decode", "a.wav", *EXACT, "--keyword", "computer", "-o", "pipe")
    assert os.read(reader, 100) == b"a\n" and stat.S_ISFIFO(Path("pipe").stat().st_mode)
    os.close(reader)
