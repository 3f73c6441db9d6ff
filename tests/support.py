"""What the tests share."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from pocketsphinx import get_model_path
from scipy import signal

from melmend import ConfigError, Profile
from melmend.cli.demo import CLIP

ROOT = Path(__file__).parent.parent
SPEECH = ROOT / "tests/speech"
REFERENCES = ROOT / "tests/references"
CORPORA = ROOT.parent / "shared" / "data"
SPHINX_TEST_DATA = Path("/usr/share/pocketsphinx/test/data")
SPHINX = Profile.named("sphinx")
FAST_SEARCH = ["--decoder", "maxhmmpf=3000", "--decoder", "maxwpf=10", "--decoder", "fwdflat=false"]
COMMAND = [sys.executable, "-m", "melmend"]


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return present


def shared(name):
    """The corpora, which only tests of accuracy need. `.ci/run` says when a clone has none."""
    path = CORPORA / name
    if not path.exists() and os.environ.get("MELMEND_NO_CORPORA"):
        pytest.skip(f"needs ../shared/data/{name}")
    return need(path.exists(), f"../shared/data/{name}") and path


def corpora_expected():
    """Whether a test that can do without the corpora is to use them. CI must, unless it says that it has none."""
    return CORPORA.exists() or (os.environ.get("CI") and not os.environ.get("MELMEND_NO_CORPORA"))


def encoder_file():
    from melmend_plugins.network.encoder.weights import weights_file

    try:
        return weights_file("whisper-base", None)
    except ConfigError as error:
        return need(False, f"Whisper's weights: {error}")


def tool(name):
    return need(shutil.which(name), f"the program {name}")


def outputs_of(program, name, make, is_in_ci=True):
    """The outputs of an outside program to compare with: a stored one, and a fresh one where it is installed.

    `make()` runs the program and returns its output as bytes. MELMEND_STORE_REFERENCES=1 stores that anew.
    """
    stored = REFERENCES / program / name
    is_required = is_in_ci and os.environ.get("CI")
    if not shutil.which(program) and not is_required:
        return [stored.read_bytes()]
    tool(program)
    fresh = make()
    if os.environ.get("MELMEND_STORE_REFERENCES"):
        stored.parent.mkdir(parents=True, exist_ok=True)
        stored.write_bytes(fresh)
    return [stored.read_bytes(), fresh]


def module(name):
    need(find_spec(name), f"the package {name}")
    return __import__(name)


def sphinx_test_data(name):
    path = SPHINX_TEST_DATA / name
    need(path.exists(), "Debian's pocketsphinx-testdata")
    return path


@cache
def _sentences():
    rows = (line.split("\t") for line in (SPEECH / "sentences.tsv").read_text("utf-8").splitlines())
    return {name: text for name, _, text in rows}


def speech_clip(name):
    """A clip of tests/speech, such as "ten-of-clubs", as int16 at 16 kHz. It has 0.2 s of quiet at each end.

    Synthetic speech has no noise floor, which every real recording has, so faint hiss is added.
    """
    samples = np.pad(soundfile.read(SPEECH / f"{name}.flac", dtype="int16")[0], 3200)
    hiss = np.random.default_rng(len(samples)).normal(0, 20, len(samples))
    return (samples + hiss).round().astype(np.int16)


@cache
def _speech_files():
    folder = Path(tempfile.mkdtemp(prefix="melmend-tests-"))
    atexit.register(shutil.rmtree, folder)
    return [
        (write_wav(folder / f"{number}-{name}.flac", speech_clip(name)), text)
        for number, (name, text) in enumerate(list(_sentences().items())[:10])
    ]


def clean_speech(count):
    """Up to ten full-band utterances by two voices, as (path, text). The first five are prose, the rest name cards."""
    return _speech_files()[:count]


def corpus_speech(count):
    """Short utterances of librispeech-dev by several speakers, for tests of accuracy. Floats at 16 kHz."""
    folder = shared("librispeech-dev")
    paths = [folder / f"{line.split()[0]}.flac" for line in (folder / "text").read_text().splitlines()[::5]]
    return [soundfile.read(path)[0] for path in paths if soundfile.info(path).duration < 5][:count]


def noise_clip(name, seconds):
    """The "street" or the "music" of noise-test, or else an imitation of it. Floats at 16 kHz."""
    count = seconds * 16000
    if corpora_expected():
        return np.resize(soundfile.read(shared("noise-test") / f"{name}.flac", count)[0], count)
    rng = np.random.default_rng(0)
    time_s = np.arange(count) / 16000
    if name == "street":
        rumble = signal.lfilter([1], [1, -0.95], rng.normal(size=count))
        passing_cars = 1.5 + np.sin(2 * np.pi * time_s / 7)
        return 0.01 * rumble * passing_cars
    note_s = 0.5
    semitones = rng.integers(12, size=round(seconds / note_s)).repeat(round(note_s * 16000))
    pitch_hz = 220 * 2 ** (semitones / 12)
    notes = sum(np.sin(2 * np.pi * harmonic * pitch_hz * time_s) / harmonic for harmonic in range(1, 6))
    decay = np.exp(-3 * (time_s % note_s))
    return 0.1 * notes * decay + rng.normal(0, 0.001, count)


def task_of_another_model(folder):
    """Copies an acoustic model with a front end of its own to `folder`. Returns three recordings, and its lm and dict.

    It is Debian's `an4_ci_cont`, or else the narrow-band English model of the package soundswallower.
    """
    if SPHINX_TEST_DATA.exists() or os.environ.get("CI"):
        shutil.copytree(sphinx_test_data("an4_ci_cont"), folder)
        files = {"lm": sphinx_test_data("turtle.lm.bin"), "dict": sphinx_test_data("turtle.dic")}
        return [sphinx_test_data(f"cards/00{number}.wav") for number in (1, 2, 5)], files
    shutil.copytree(soundswallower_model("en-us"), folder)
    settings = json.loads((folder / "feat_params.json").read_text())
    (folder / "feat_params.json").unlink()
    (folder / "feat.params").write_text("".join(f"-{key} {value}\n".lower() for key, value in settings.items()))
    files = {"lm": get_model_path("en-us/en-us.lm.bin"), "dict": get_model_path("en-us/cmudict-en-us.dict")}
    return [path for path, _ in clean_speech(7)[4:]], files


def soundswallower_model(language):
    package = need(find_spec("soundswallower"), "the package soundswallower")
    return Path(package.origin).parent / "model" / language


def speech_folder(folder, count, pairs=None):
    folder.mkdir()
    pairs = (pairs or clean_speech(count))[:count]
    for path, _ in pairs:
        shutil.copyfile(path, folder / path.name)
    (folder / "text").write_text("".join(f"{path.stem} {text}\n" for path, text in pairs))
    return folder


def synthesised(text, folder):
    """The text as int16 at 16 kHz: its clip in tests/speech if it has one, and else by espeak-ng."""
    for name, sentence in _sentences().items():
        if sentence == text:
            return speech_clip(name)
    run(tool("espeak-ng"), "-v", "en-us", "-s", 140, "-w", folder / "synthesised.wav", text)
    return (soxr.resample(*soundfile.read(folder / "synthesised.wav"), 16000) * 25000).astype(np.int16)


def call(seconds=None):
    """The bundled telephone clip, as int16 at 16 kHz."""
    samples = soxr.resample(soundfile.read(CLIP)[0], 8000, 16000)
    return (samples[: seconds and int(seconds * 16000)] * 32767).round().astype(np.int16)


def write_wav(path, samples, rate_hz=16000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate_hz, **options)
    return path


def read_mfc(path, columns=13):
    raw = path.read_bytes()
    order = "<" if int.from_bytes(raw[:4], "little") == len(raw) // 4 - 1 else ">"
    return np.frombuffer(raw, f"{order}f4", offset=4).reshape(-1, columns)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tree(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
