"""Seeded fuzzing of our own parsers and of the model loader. MELMEND_FUZZ_ROUNDS asks for a longer run."""

import io
import os
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from melmend import ConfigError, FrontEnd, InputError, MelmendError, Profile
from melmend.contract.model_file import load_model
from melmend_integration import read_htk
from melmend_integration.htk.parameter_file import HtkWriter
from melmend_plugins.common.bundled import Bundled
from support import ROOT, call

ROUNDS = int(os.environ.get("MELMEND_FUZZ_ROUNDS", 40))
SOUND = call()[8000:12000]
MODELS = {
    "gmm-utterance": "reconstructor=hmm",
    "patch-utterance": "reconstructor=patch",
    "correlation-utterance": "reconstructor=correlation",
    "tf-mfr-utterance": "reconstructor=tf-mfr",
    "network": "reconstructor=network",
    "encoder-network": "reconstructor=encoder-network",
    "first-network": "reconstructor=network",
    "prm": "masks=prm",
    "trained-cutoff": "masks=trained-cutoff",
    "polynomial": "correctors=polynomial",
    "class-polynomial": "correctors=class-polynomial",
    "ratz": "correctors=ratz",
}


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(min(len(content), rng.choice([48, 200, 1100, len(content)])) or 1)
        new = rng.choice(
            [rng.randbytes(1), rng.randbytes(4), b"\xff" * 4, bytes(4), b"\xff\xff\xff\x7f", content[:40], b""]
        )
        content[at : at + rng.choice([len(new), len(new), len(new), 0, 300, len(content)])] = new
    return bytes(content)


@pytest.mark.parametrize("form", ["WAV", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "HTK", "FLAC", "OGG", "MP3"])
def test_damaged_audio_gives_features_or_an_error_that_names_it(tmp_path, monkeypatch, form):
    monkeypatch.setenv("PATH", "")  # ffmpeg is not ours to fuzz
    content = io.BytesIO()
    soundfile.write(content, SOUND, 16000, format=form)
    rng = random.Random(form)
    front_end = FrontEnd("sphinx")
    path = tmp_path / f"a.{form.lower()}"
    refused = 0
    for _ in range(ROUNDS):
        path.write_bytes(mutated(content.getvalue(), rng))
        try:
            assert np.isfinite(front_end.features(path)).all()
        except InputError as error:
            refused += 1
            assert str(path) in str(error)
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize("compress", [False, True])
def test_a_damaged_htk_file_is_read_whole_or_refused(tmp_path, compress):
    features = np.random.default_rng(0).normal(size=(5, 39))
    rng = random.Random(0)
    content = io.BytesIO()
    HtkWriter(compress=compress).write(content, features, Profile.named("htk"))
    for _ in range(10 * ROUNDS):
        raw = mutated(content.getvalue(), rng)
        (tmp_path / "a.htk").write_bytes(raw)
        with suppress(InputError):
            read = read_htk(tmp_path / "a.htk").features
            assert (
                len(raw) - 12 - (read.size + 4 * compress * read.shape[1]) * (2 if compress else 4) in (0, 2)
                or compress
            )


def model_path(kind):
    stored = ROOT / "tests/stored/format-1/network.npz"
    return stored if kind == "first-network" else Bundled.bundled_models / f"{kind}.sphinx.npz"


def spoilt(array):
    """Each would be misread."""
    yield None
    yield array.astype(str)
    yield array[None]
    if array.ndim:
        yield array[:0]
        if array.dtype.kind == "f":
            yield np.where(np.arange(array.size).reshape(array.shape) == 0, np.nan, array)
            yield np.full(array.shape, 1e30)
            yield array[..., :-1]
            yield np.concatenate([array, array[..., :1]], axis=-1)


@pytest.mark.parametrize("kind", MODELS)
def test_any_wrong_array_is_refused_on_loading_by_the_files_name(tmp_path, monkeypatch, kind):
    model = load_model(model_path(kind))
    section = MODELS[kind].partition("=")[0]
    path = tmp_path / "mine.npz"
    path.touch()
    cases = [(name, wrong) for name, array in model.arrays.items() if array.size < 1e5 for wrong in spoilt(array)]
    for name, wrong in random.Random(0).sample(cases, min(len(cases), ROUNDS)):
        arrays = {key: array for key, array in {**model.arrays, name: wrong}.items() if array is not None}
        monkeypatch.setattr(
            "melmend.contract.trainable.load_model", lambda _, a=arrays: replace(model, arrays=a, path=path)
        )
        with pytest.raises(ConfigError, match=r"mine\.npz"):
            FrontEnd("sphinx", overrides=["masks=blind-bands", MODELS[kind], f"{section}.model={path}"])


def test_a_damaged_model_file_works_or_is_refused_by_its_name(tmp_path):
    rng = random.Random(0)
    content = (ROOT / "tests/stored/release-0.2/likeliest.npz").read_bytes()
    refused = 0
    for number in range(5 * ROUNDS):
        path = tmp_path / f"{number}.npz"
        path.write_bytes(mutated(content, rng) if number % 2 else mutated(content[::-1], rng)[::-1])
        try:
            FrontEnd("sphinx", overrides=["masks=snr", f"reconstructor={{name: hmm, model: {path}}}"]).features(
                SOUND, 16000
            )
        except MelmendError as error:
            refused += 1
            assert str(path) in str(error)
    assert refused > ROUNDS
