"""Recognizers that take audio: plugins, and any program."""

import json
import runpy
import shlex
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from melmend import AudioRecognizer, ConfigError, FrontEnd, PluginError, Recognizer, Word
from melmend.testing import check_method
from support import ROOT, module, need, speech_clip, write_wav

PAUSE = np.random.default_rng(0).normal(0, 30, 16000).astype(np.int16)
# Its word for a file is the length in seconds. It fails on 2 s, and hangs on 3 s.
PROGRAM = """
import os, sys, time, wave

def words(path):
    with wave.open(path) as file:
        seconds = round(file.getnframes() / file.getframerate())
    if seconds == 2:
        sys.exit("out of cheese")
    if seconds == 3:
        time.sleep(600)
    return f"lasts {seconds}"

if sys.argv[1:]:
    print(words(sys.argv[1]), *sys.argv[2:])
else:
    print("loading the model")
    for line in sys.stdin:
        print(f"{line.strip()}: reading")
        print(line.strip(), words(line.strip()), os.getpid(), flush=True)
"""


@pytest.fixture
def program(tmp_path):
    (tmp_path / "my program.py").write_text(PROGRAM)
    return shlex.join([sys.executable, "-S", str(tmp_path / "my program.py")])


def lasting(tmp_path, *seconds):
    for length in seconds:
        write_wav(tmp_path / f"in/{length}.wav", np.tile(PAUSE, length))
    return "in"


def test_a_plugin_gets_what_repair_writes():
    received = []

    class Echo(AudioRecognizer):
        name = "echo"

        def transcribe(self, samples, rate_hz):
            received.append((samples, rate_hz))
            return "two words"

    recognizer = {"name": "echo", "strength": 0.6, "rate_hz": 8000}
    front_end = FrontEnd({"extends": "auto", "recognizer": recognizer}, plugins=[Echo])
    clip = speech_clip("go-forward")[:32000]
    assert front_end.decode(clip, 16000) == [Word("two", 0, 1), Word("words", 1, 2)]
    np.testing.assert_equal(received, [front_end.repair(clip, 16000, strength=0.6, out_rate_hz=8000)])


@pytest.mark.parametrize("placeholder", [" {}", ""], ids=["a run for each file", "one run"])
def test_a_program_that_fails_or_hangs_costs_only_its_own_input(cli, tmp_path, program, placeholder):
    flags = ["-c", "sphinx", "--recognizer-command", program + placeholder, "--set", "recognizer.timeout_s=4"]
    started_s = time.monotonic()
    ran = cli("decode", lasting(tmp_path, 1, 2, 3, 4, 5), *flags, status=1)
    lines = [line.split() for line in ran.out.splitlines()]
    assert [line[:3] for line in lines] == [[length, "lasts", length] for length in "145"]
    assert "2.wav" in ran.err and "out of cheese" in ran.err and "3.wav" in ran.err and "within 4 s" in ran.err
    assert time.monotonic() - started_s < 300
    if not placeholder:
        process_ids = [line[3] for line in lines]
        assert process_ids[0] != process_ids[1] == process_ids[2]


def test_there_is_no_shell_and_a_files_name_stays_one_argument(cli, tmp_path, program, monkeypatch):
    (tmp_path / "a b; c").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "a b; c"))
    ran = cli("decode", lasting(tmp_path, 1), "-c", "sphinx", "--recognizer-command", f"{program} {{}} $HOME > out")
    assert ran.out == "1 lasts 1 $HOME > out\n" and not Path("out").exists()


@pytest.mark.parametrize(
    ("command", "cause"), [("no-such-program {}", "no program"), ("a 'b", "no closing quotation"), ("", "empty")]
)
def test_a_command_that_cannot_run(cli, tmp_path, command, cause):
    assert cause in cli("decode", lasting(tmp_path, 1), "--recognizer-command", command, status=2).err


def test_a_files_command_needs_permission(cli, tmp_path, program):
    settings = {"extends": "sphinx", "recognizer": {"name": "program", "command": f"{program} {{}}"}}
    Path("theirs.yaml").write_text(json.dumps(settings))
    wav = f"{lasting(tmp_path, 1)}/1.wav"
    for command in ("decode", "listen", "inspect", "evaluate"):
        assert "--allow-commands" in cli(command, wav, "-c", "theirs.yaml", status=2).err
    assert cli("decode", wav, "-c", "theirs.yaml", "--allow-commands").out == "1 lasts 1\n"
    with pytest.raises(ConfigError, match="allow_commands"):
        FrontEnd("theirs.yaml").decode(wav)
    assert FrontEnd("theirs.yaml", allow_commands=True).decode(wav)[0].text == "lasts"


def test_evaluate_notices_that_the_program_has_changed(cli, tmp_path, program):
    Path(lasting(tmp_path, 1), "text").write_text("1 lasts 1\n")
    arguments = ["evaluate", "in", "-c", "sphinx", "--recognizer-command", f"{program} {{}}", "-o", "table"]
    assert "reused" not in cli(*arguments).err
    assert "reused" in cli(*arguments).err
    (tmp_path / "my program.py").write_text("print('something else')")
    assert "reused" not in cli(*arguments).err


def test_inspect_writes_its_page_though_the_program_fails(cli, tmp_path, program):
    ran = cli("inspect", f"{lasting(tmp_path, 2)}/2.wav", "--recognizer-command", f"{program} {{}}", "-o", "a.html")
    assert "out of cheese" in ran.err and Path("a.html").stat().st_size


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: 1 / 0, r"failed: .*division by zero.*test_audio_recognizers\.py"),
        (lambda: [Word("a", None, None)], "start and end"),
    ],
)
def test_a_recognizers_fault_names_it(answer, cause):
    class ForAudio(AudioRecognizer):
        name = "faulty"

        def transcribe(self, samples, rate_hz):
            return answer()

    class ForFeatures(Recognizer):
        name = "faulty"

        def decode(self, features, frames_per_s):
            return answer()

    for plugin in (ForAudio, ForFeatures):
        front_end = FrontEnd({"extends": "sphinx", "recognizer": "faulty"}, plugins=[plugin])
        with pytest.raises(PluginError, match=f"recognizer 'faulty'.*{cause}"):
            front_end.decode(PAUSE, 16000)


def test_listen_goes_on_after_a_failure(cli, tmp_path, program):
    write_wav(tmp_path / "a.wav", np.r_[PAUSE, speech_clip("ten-of-clubs"), PAUSE, speech_clip("garden"), PAUSE])
    ran = cli("listen", "a.wav", "--recognizer-command", f"{program} {{}}")
    assert "out of cheese" in ran.err and ran.out.startswith("lasts") and len(ran.out.splitlines()) == 1


def test_evaluate_at_several_strengths_and_inspect(cli, tmp_path, program):
    flags = ["--recognizer-command", f"{program} {{}}"]
    (tmp_path / lasting(tmp_path, 1) / "text").write_text("1 lasts one\n")
    rows = json.loads(cli("evaluate", "in", *flags, "--strength", 0.5, "--strength", 1, "--format", "json").out)
    assert [(row["config"], row["wer"]) for row in rows] == [("sphinx", 50), ("auto at 0.5", 50), ("auto at 1", 50)]
    assert "takes audio" in cli("evaluate", "in", "--strength", 0.5, status=2).err
    cli("inspect", "in/1.wav", *flags, "-o", "page.html")
    assert "lasts" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("base", [Recognizer, AudioRecognizer])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([Word("a", 0, 0.01)], None),
        (["a"], "'toy' returned a list of str"),
        ([Word("a", 0, 160)], "timed 'a'"),
        ([Word("a", 0, 0.01, -7.5)], "confidence"),
    ],
)
def test_check_method_checks_both_kinds(base, words, cause):
    class Toy(base):
        name = "toy"

        def decode(self, features, frames_per_s):
            return words

        def transcribe(self, samples, rate_hz):
            return words

    if cause is None:
        check_method(Toy())
        return
    with pytest.raises(AssertionError, match=cause):
        check_method(Toy())


def test_the_wav2vec2_example():
    module("torch")
    module("transformers")
    recognizer = runpy.run_path(str(ROOT / "examples/wav2vec2/melmend_wav2vec2.py"))["Wav2Vec2"]
    front_end = FrontEnd({"extends": "auto", "recognizer": "wav2vec2"}, plugins=[recognizer])
    try:
        check_method(recognizer())
    except OSError as error:
        need(False, f"wav2vec2's weights: {error}")
    words = front_end.decode(speech_clip("harbor"), 16000)
    assert [word.text for word in words][-4:] == ["quiet", "that", "sunday", "morning"] and 0.1 < words[0].start_s < 0.6
