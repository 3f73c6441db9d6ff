import itertools
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from pocketsphinx import get_model_path
from scipy import signal, special, stats

from melmend import AcousticModel, ConfigError, FrontEnd, analyse
from melmend.cli.demo import CLIP
from melmend_plugins.network.methods.whole import Network
from melmend_plugins.network.small.inputs import Observer, overview_of
from melmend_plugins.network.small.layers import Dense
from melmend_plugins.network.small.shape import GATES, neutral_change, tuned_result
from melmend_plugins.network.small.stages import LiveStage, whole_passage
from support import (
    ROOT,
    SPHINX,
    call,
    module,
    run,
    speech_clip,
    speech_folder,
    sphinx_test_data,
    write_wav,
)

TINY = ["--set", "reconstructor={steps: 4, width: 16, batch_frames: 200, sequence_from_step: 2}"]


@pytest.mark.parametrize("shape", [(1, 5, 3), (29, 70, 33), (200, 9, 64)])
def test_a_dense_layer_against_numpy(shape):
    x, weights, bias = (np.random.default_rng(0).normal(size=size) for size in (shape[:2], shape[1:], shape[2]))
    np.testing.assert_allclose(Dense(weights, bias)(x), x @ weights + bias, atol=5e-3)


@pytest.mark.parametrize("size", [0, 1e-12, 1, 1e12])
def test_a_dense_layer_does_not_overflow_on_rows_that_equal_its_columns(size):
    weights = np.c_[np.ones(1999), np.eye(1999)[0], -np.ones(1999)]
    expected = size * weights.T @ weights
    np.testing.assert_allclose(Dense(weights)(size * weights.T), expected, rtol=2e-3)


@pytest.mark.parametrize("frames", [3, 12, 300])
def test_the_kernels_and_pytorch_agree_also_beside_another_example(frames):
    torch = module("torch")
    from melmend_plugins.network.training.examples import Batch
    from melmend_plugins.network.training.small_course import forward

    model = Network().load(SPHINX)
    utterance = analyse(call().astype(float), SPHINX)[40 : 40 + frames]
    heard = Observer(SPHINX)(utterance)
    overview = overview_of(heard)
    given = {
        "features": heard.features,
        "whole_centred": overview.centred,
        "summary": overview.summary.repeat(frames // 3, 0),
    }
    row = {name: torch.tensor(np.r_[array[::-1], array])[None] for name, array in given.items()}
    batch = Batch(
        **dict.fromkeys(Batch._fields) | row | {"example": torch.arange(2).repeat_interleave(frames // 3)[None]}
    )
    heads = forward({name: torch.tensor(array.astype(np.float32)) for name, array in model.arrays.items()}, batch)
    stages = {
        "live": (LiveStage(model, SPHINX)(utterance, True), heard),
        "whole": (whole_passage(model, utterance), overview),
    }
    for stage, (ours, view) in stages.items():
        tuned, neutral = (heads[stage][h].numpy().reshape(-1, GATES, 25)[frames:] for h in ("tuned", "neutral"))
        np.testing.assert_allclose(ours.tuned, tuned_result(tuned, view.centred, heard.removal), atol=0.02)
        np.testing.assert_allclose(ours.change, neutral_change(neutral, heard.levelled, heard.removal), atol=0.02)


def test_mixing_over_time_is_a_convolution_with_its_gradient():
    torch = module("torch")
    from melmend_plugins.network.training.mixing import mixed_over_time

    torch.manual_seed(0)
    x = torch.randn(2, 9, 20, requires_grad=True)
    taps = torch.randn(3, 20, requires_grad=True)
    pull = torch.randn(2, 9, 20)
    expected = torch.conv1d(x.mT, taps.T[:, None], padding=2, dilation=2, groups=20).mT.relu()
    ours = mixed_over_time(x, taps, torch.zeros(2, 9, dtype=int), [-2, 0, 2])
    for a, b in zip(*((y, *torch.autograd.grad((y * pull).sum(), (x, taps))) for y in (ours, expected)), strict=True):
        assert torch.allclose(a, b, atol=1e-5)


@pytest.mark.parametrize("sequence_share", [0, 1])
def test_the_recognizers_loss_and_its_gradient_against_brute_force(sequence_share):
    torch = module("torch")
    from melmend_plugins.network.training import recognizer_loss, sequences

    rng = np.random.default_rng(0)
    codebooks = np.array([0, 0, 1, 1])
    weights = rng.dirichlet(np.ones(6), (4, 3)).astype(np.float32)
    labels = rng.integers(4, size=40).repeat(5)
    model = AcousticModel(rng.normal(0, 0.8, (2, 3, 6, 2)), rng.uniform(0.8, 2, (2, 3, 6, 2)), weights)
    features = rng.normal(size=(5, 6))
    allowed = rng.integers(4, size=(5, 3))
    priors = np.bincount(labels) / len(labels)
    pairs = np.zeros((4, 4))
    np.add.at(pairs, (labels[:-3], labels[3:]), 1)
    kept = (pairs - sequences.DISCOUNT) * (pairs > 1) / (pairs.sum(1, keepdims=True) + 1)
    bigram = kept + np.outer(1 - kept.sum(1), priors)

    def brute_force(x):
        densities = stats.norm.pdf(x.reshape(-1, 1, 3, 1, 2), model.means, model.variances**0.5).prod(-1)
        best_four = densities >= np.sort(densities, axis=-1)[..., -4, None]
        relative = (densities / densities.max(axis=(1, 3), keepdims=True) + 5.4e-5) * best_four
        scores = np.log((relative[:, codebooks] * weights).sum(-1)).sum(-1)
        if not sequence_share:
            return -special.log_softmax(recognizer_loss.ACOUSTIC_SCALE * scores + np.log(priors), 1)[
                range(5), allowed[:, 1]
            ].mean()
        totals = np.zeros(2)
        for path in itertools.product(range(4), repeat=5):
            chance = (
                priors[path[0]]
                * bigram[path[:-1], path[1:]].prod()
                * np.exp(sequences.ACOUSTIC_SCALE * scores[range(5), path].sum())
            )
            totals += [chance, chance * (path == allowed.T).any(axis=0).all()]
        return np.log(totals[0] / totals[1]) / 5

    tensor = torch.tensor(features[None], dtype=torch.float32, requires_grad=True)
    loss = recognizer_loss.RecognizerLoss(model, labels, codebooks)(tensor, allowed[None], sequence_share)
    loss.backward()
    assert loss.item() == pytest.approx(brute_force(features), rel=1e-3)
    for step in 1e-5 * rng.normal(size=(3, *features.shape)):
        slope = (brute_force(features + step) - brute_force(features - step)) / 2
        assert (tensor.grad.numpy() * step).sum() == pytest.approx(slope, rel=1e-2)


def test_running_needs_no_pytorch():
    run(
        sys.executable,
        "-c",
        f"import melmend, sys; melmend.FrontEnd()({str(CLIP)!r}); assert 'torch' not in sys.modules",
    )


@pytest.mark.parametrize("level", ["baseline", "avx2"])
def test_narrower_vectors_give_the_same_features(tmp_path, monkeypatch, level):
    presets = ("sphinx", "auto", "live", "ss-mask")
    code = "import melmend as m, numpy as n;"
    code += f"n.save('f.npy', [m.FrontEnd(preset).features({str(CLIP)!r}) for preset in {presets}])"
    monkeypatch.setenv("MELMEND_VECTORS", level)
    run(sys.executable, "-c", code, cwd=tmp_path)
    for preset, features in zip(presets, np.load(tmp_path / "f.npy"), strict=True):
        errors = np.abs(features - FrontEnd(preset).features(CLIP))
        assert np.quantile(errors, 0.9) < 0.02 and errors.max() < 0.06, preset


def test_gain_changes_only_the_level():
    sound = call()[8000:40000] + np.random.default_rng(0).normal(0, 20, 32000)
    loud, quiet = (FrontEnd()(sound / scale, 16000).repaired for scale in (32768, 32768 * 4))
    np.testing.assert_allclose(loud - np.log(16), quiet, atol=0.05)


def test_only_its_own_acoustic_model_gets_the_tuned_result(tmp_path):
    other = shutil.copytree(get_model_path("en-us/en-us"), tmp_path / "same-front-end")
    with (other / "means").open("ab") as file:
        file.write(b"\0")

    def features(*overrides):
        return FrontEnd(overrides=overrides).features(call(1), 16000)

    np.testing.assert_array_equal(features(), features("reconstructor.result=tuned"))
    np.testing.assert_array_equal(features(f"recognizer.hmm={other}"), features("reconstructor.result=neutral"))
    assert not np.allclose(features(), features("reconstructor.result=neutral"), atol=1)


def test_a_band_above_the_networks_own_is_filled_when_cut_off_and_else_kept():
    speech = speech_clip("garden") / 32768
    cut = signal.sosfilt(signal.butter(32, 6000, fs=16000, output="sos"), speech)
    front_end = FrontEnd({"profile": {"name": "htk", "sample_rate_hz": 16000}, "reconstructor": "network"})
    whole, narrow = (front_end(x, 16000) for x in (speech, cut))

    def error(log_mel):
        return np.abs(log_mel - whole.observed)[:, -1].mean()

    assert error(narrow.repaired) < 0.4 * error(narrow.observed)
    assert error(whole.repaired) < 0.2


def test_a_front_end_out_of_reach_gets_exact_features_and_one_warning(cli):
    narrow = ["--set", "profile={name: etsi-8k, low_hz: 3000, bands: 13}", "--format", "npy"]
    assert cli("extract", CLIP, CLIP.parent, "-o", "a", *narrow).err.count("exact ones") == 1
    cli("extract", CLIP, "-o", "b", "-c", "etsi-8k", *narrow)
    np.testing.assert_allclose(
        np.load("a/synthetic-call.npy")[20:-40], np.load("b/synthetic-call.npy")[20:-40], atol=0.01
    )


def test_a_first_generation_network_cannot_stream():
    with pytest.raises(ConfigError, match="no live stage"):
        FrontEnd("live", overrides=[f"reconstructor.model={ROOT / 'tests/stored/format-1/network.npz'}"])


@pytest.mark.parametrize(
    ("room_share", "is_real", "heard"), [(0, False, 0), (0.6, False, 0.92 * 0.6), (0.6, True, 0.75 * 0.4)]
)
def test_the_share_of_training_examples_in_a_room(monkeypatch, room_share, is_real, heard):
    from melmend_plugins.network.training import channels, damage
    from melmend_plugins.network.training.speech import Excerpt

    def hiss(count, rng):
        return rng.normal(0, 100, count).astype(np.float32)

    def excerpt(count, rng, pause_share=0):
        return Excerpt(hiss(count, rng), np.zeros(20), np.zeros((20, 25)), 100.0, is_real)

    rooms = []
    rng = np.random.default_rng(0)
    monkeypatch.setattr(channels, "room", lambda *_: rooms.append(1) or np.ones(1))
    monkeypatch.setattr(damage, "through_codec", lambda samples, *_: samples)
    speech = SimpleNamespace(excerpt=excerpt)
    noises = SimpleNamespace(draw=hiss)
    source = damage.PairSource(SPHINX, speech, noises, [], room_share=room_share, noise_share=0.5)
    for _ in range(400):
        source.pair(12, rng, 0)
    assert len(rooms) / 400 == pytest.approx(heard, abs=0.06 * bool(heard))


def test_an_interrupted_training_resumes_to_the_same_model(cli, tmp_path, monkeypatch):
    module("torch")
    from melmend_plugins.network.training import trainer

    hiss = np.random.default_rng(0).normal(0, 0.1, 8000)
    room = write_wav(tmp_path / "room.wav", hiss * np.exp(-np.arange(8000) / 500))
    data = ("--noise", write_wav(tmp_path / "noise.wav", hiss), "--rooms", room)
    train = ("train", speech_folder(tmp_path / "speech", 4), *data, *TINY)
    monkeypatch.setattr(trainer, "CHECKPOINT_STEPS", 2)
    assert "recognizer" in cli(*train, "-o", "unbroken.npz").err.splitlines()[-2]
    rate = trainer._learning_rate
    with monkeypatch.context() as patch:
        patch.setattr(trainer, "_learning_rate", lambda options, step: rate(options, step) / (step < 3))
        cli(*train, "-o", "resumed.npz", status=1)
    assert "resuming at step 2" in cli(*train, "-o", "resumed.npz").err
    assert (tmp_path / "resumed.npz").read_bytes() == (tmp_path / "unbroken.npz").read_bytes()
    assert not list(tmp_path.glob("*.checkpoints"))


@pytest.mark.parametrize("own_model", [True, False])
def test_training_for_another_acoustic_model_or_profile(cli, tmp_path, own_model):
    module("torch")
    target = ["--hmm", sphinx_test_data("an4_ci_cont")] if own_model else ["--set", "profile=etsi-16k"]
    ran = cli("train", speech_folder(tmp_path / "speech", 4), *TINY, *target, "-o", "own.npz")
    assert ("against the recognizer" in ran.err) == own_model
    for preset in ("auto", "live"):
        cli(
            "extract", CLIP, "-c", preset, "-o", ".", "--format", "npy", *target, "--set", "reconstructor.model=own.npz"
        )
        assert np.load("synthetic-call.npy").std(axis=0).min() > 0.01
