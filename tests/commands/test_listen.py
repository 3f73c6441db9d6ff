"""`melmend listen` on pipes, a terminal and a virtual microphone."""

import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from melmend import Word
from melmend.cli import listen
from melmend.cli.demo import CLIP
from melmend.engine.spoken_passages import in_recording
from melmend.recognition.endpointing import Endpointer
from support import COMMAND, FAST_SEARCH, call, need, noise_clip, run, speech_clip, tool, write_wav

PAUSE = np.random.default_rng(0).normal(0, 30, 32000).astype(np.int16)
PHRASE = np.r_[call(3.0), PAUSE[:1600]]
TWICE = np.r_[PAUSE, PHRASE, PAUSE, PHRASE]
KEYWORD = ["--keyword", "Six Boxes"]


@contextmanager
def listening(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | options
    with subprocess.Popen([*COMMAND, "listen", *arguments], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def send(process, samples):
    process.stdin.write(samples.tobytes())
    process.stdin.flush()


@pytest.mark.parametrize("config", ["live", "sphinx", "auto"])
def test_each_utterance_with_its_times(cli, tmp_path, config):
    lines = cli("listen", write_wav(tmp_path / "a.wav", TWICE), "--format", "json", "-c", config, *FAST_SEARCH).out
    first, second = map(json.loads, lines.splitlines())
    assert 2 <= first["start"] < 2.5 and second["start"] - first["start"] == pytest.approx(5.1, abs=0.15)
    assert config == "sphinx" or ("six boxes" in first["text"] and "six boxes" in second["text"])


@pytest.mark.parametrize(
    ("heard", "true"), [((17, 35), (47, 65)), ((5, 22), (5, 22)), ((10, 30), (10, 60)), ((18, 22), (18, 52))]
)
def test_a_word_spans_a_left_out_pause_only_if_it_lies_on_both_sides(heard, true):
    phones = Word("P", heard[0], heard[0] + 3), Word("L", heard[0] + 3, heard[1])
    word = in_recording(Word("please", *heard, phones=phones), np.r_[0:20, 50:70], 1)
    assert (word.start_s, word.end_s) == (word.phones[0].start_s, word.phones[-1].end_s) == true
    assert word.phones[0].end_s <= word.phones[1].start_s


def test_a_line_comes_while_the_pipe_is_open_and_ctrl_c_prints_the_last_words():
    with listening("-", *FAST_SEARCH) as process:
        send(process, np.r_[PHRASE, PAUSE])
        assert b"six boxes" in process.stdout.readline()
        send(process, PHRASE)
        time.sleep(6)
        process.send_signal(signal.SIGINT)
        assert b"six boxes" in process.stdout.readline()
        assert process.wait(60) == 0 and b"Traceback" not in process.stderr.read()


def test_a_closed_output_ends_it_quietly():
    with listening("-", *KEYWORD) as process:
        process.stdout.close()
        with suppress(BrokenPipeError):
            send(process, TWICE)
            process.stdin.close()
        assert process.wait(60) == 141 and not process.stderr.read()


def test_keywords_and_grammars(cli, tmp_path):
    wav = write_wav(tmp_path / "a.wav", TWICE)
    assert cli("listen", wav, *KEYWORD, "--keyword", "open the window").out == "six boxes\n" * 2
    assert cli("decode", wav, *KEYWORD).out == "a six boxes six boxes\n"
    assert [line.split()[4] for line in cli("decode", wav, *KEYWORD, "--format", "ctm").out.splitlines()] == [
        "six",
        "boxes",
    ] * 2
    for flags in (["--keyword", "six qqq"], ["--decoder", "keyphrase=six qqq"]):
        assert "'qqq' is not in the dictionary" in cli("decode", wav, *flags).err
    (tmp_path / "g.jsgf").write_text(
        "#JSGF V1.0; grammar g; public <s> = please send us the first (six | ten) boxes of fresh fish;"
    )
    assert cli("listen", wav, "--jsgf", "g.jsgf").out == "please send us the first six boxes of fresh fish\n" * 2


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        (["--commands", "grammar"], "go forward ten meters"),
        (["--jsgf", "grammar", "-c", "auto"], "#JSGF V1.0; grammar g; public <s> = go forward ten meters;"),
        (
            ["--decoder", "fsg=grammar"],
            "FSG_BEGIN g\nN 5\nS 0\nF 4\nT 0 1 1 go\nT 1 2 1 forward\nT 2 3 1 ten\nT 3 4 1 meters\nFSG_END\n",
        ),
    ],
    ids=["commands", "two passes", "fsg"],
)
def test_the_grammar_is_not_read_again(cli, tmp_path, monkeypatch, flags, text):
    (tmp_path / "grammar").write_text(text)
    real_blocks = listen.PipeFeed.blocks

    def blocks_after_emptying(feed):
        (tmp_path / "grammar").write_text("")
        return real_blocks(feed)

    monkeypatch.setattr(listen.PipeFeed, "blocks", blocks_after_emptying)
    wav = write_wav(tmp_path / "a.wav", np.r_[speech_clip("go-forward"), PAUSE])
    assert json.loads(cli("listen", wav, "--format", "json", *flags).out)["text"] == "go forward ten meters"


def test_other_encodings_and_what_cannot_be_heard_live(cli, tmp_path):
    (tmp_path / "line").write_bytes(CLIP.read_bytes()[58:])
    assert cli("listen", "line", "--raw-rate", 8000, "--raw-encoding", "ulaw", *KEYWORD).out == "six boxes\n"
    assert "ffmpeg" in cli("listen", write_wav(tmp_path / "a.flac", PHRASE), *KEYWORD, status=1).err
    assert "clean recording" in cli("listen", CLIP, "-c", "oracle-tgi", status=2).err


def test_it_says_when_it_falls_behind(cli, tmp_path, monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(listen, "time", type("Slow", (), {"monotonic": staticmethod(lambda: next(clock) * 0.3)}))
    wav = write_wav(tmp_path / "a.wav", PAUSE)
    assert "behind the audio\n" in cli("listen", wav, *KEYWORD).err
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <s> = go;")
    under_grammar = ("listen", wav, "--jsgf", "g.jsgf")
    assert "behind the audio; try -c live, which needs no second pass, or a smaller" in cli(*under_grammar).err
    assert "behind the audio; try a smaller grammar, or --wake\n" in cli(*under_grammar, "-c", "live").err


def test_a_terminal_shows_the_level_and_the_words_so_far():
    need(hasattr(os, "openpty"), "a terminal")
    screen, terminal = os.openpty()
    with listening(CLIP, *FAST_SEARCH, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            for more in iter(lambda: os.read(screen, 4096), b""):
                shown += more
        assert b"#####" in shown and b"six boxes" in shown and b"#" not in process.stdout.read()


@pytest.mark.parametrize("name", ["street", "music"])
def test_no_speech_gives_no_words(cli, tmp_path, name):
    wav = write_wav(tmp_path / "a.wav", noise_clip(name, 20))
    assert cli("listen", wav, *FAST_SEARCH).out == ""
    assert cli("decode", wav, *FAST_SEARCH).out == "a\n"


def test_endless_speech_is_cut_and_no_frame_is_heard_twice():
    endpointer = Endpointer(100)
    lengths = np.array([endpointer(1.0) for _ in range(10_000)])
    starts = np.flatnonzero((lengths[1:] > 0) & (lengths[:-1] == 0)) + 1
    assert lengths.max() == 3000 and (lengths[starts[1:]] == 2).all()


@pytest.fixture
def sound_server(tmp_path):
    """A PulseAudio server of its own, whose microphone hears what is played to it."""
    (tmp_path / ".asoundrc").write_text("pcm.!default { type pulse }\n")
    environment = os.environ | {
        "HOME": str(tmp_path),
        "XDG_RUNTIME_DIR": str(tmp_path),
        "PULSE_SERVER": f"unix:{tmp_path}/s",
    }
    modules = [
        "module-null-sink sink_name=room rate=16000 channels=1",
        f"module-native-protocol-unix socket={tmp_path}/s auth-anonymous=1",
    ]
    command = [
        tool("pulseaudio"),
        "-n",
        "--exit-idle-time=-1",
        "--use-pid-file=no",
        *(f"--load={module}" for module in modules),
    ]
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as server:
        for _ in range(300):
            if not subprocess.run([tool("pactl"), "info"], env=environment, capture_output=True).returncode:
                break
            time.sleep(0.1)
        yield server, environment
        server.kill()


def test_a_microphone_that_vanishes(sound_server, tmp_path):
    server, environment = sound_server
    assert "pulse" in run(*COMMAND, "listen", "--list-devices", env=environment)
    with listening("--device", "pulse", *KEYWORD, env=environment) as process:
        assert b"listening to microphone 'pulse'" in process.stderr.readline()
        run("paplay", write_wav(tmp_path / "a.wav", np.r_[PAUSE, PHRASE]), env=environment)
        assert process.stdout.readline() == b"six boxes\n"
        server.kill()
        assert process.wait(60) == 1
        said = process.stderr.read()
        assert b"unplugged" in said and b"Traceback" not in said


def test_no_microphone(cli, monkeypatch):
    monkeypatch.setattr("melmend.audio.feeds.input_devices", dict)
    assert "microphone" in cli("listen", *KEYWORD, status=1).err
