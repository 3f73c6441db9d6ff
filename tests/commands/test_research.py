"""degrade, train and evaluate."""

import json
import random
import re
import sys

import numpy as np
import pytest
import soundfile
from scipy import signal, stats

from melmend import FrontEnd, Registry, Trainable, TrainingData
from melmend.evaluation.measures import Measures
from melmend.evaluation.report import as_markdown
from melmend.evaluation.statistics import bootstrap_interval, count_errors, paired_p_value
from melmend.evaluation.trials import summarise
from melmend_plugins.network.methods.base import NetworkMethod
from support import FAST_SEARCH, ROOT, SPHINX, call, outputs_of, run, speech_folder, tree, write_wav

LEARNERS = {
    entry.method.name: entry.method
    for entry in Registry().entries()
    if issubclass(entry.method, Trainable)
    and entry.package == "melmend"
    and not issubclass(entry.method, NetworkMethod)
}


def test_degrade_is_seeded_and_meets_its_snr(cli, tmp_path):
    clean = soundfile.read(write_wav(tmp_path / "in/a.wav", call() // 2))[0]
    for folder, seed in (("x", 1), ("y", 1), ("z", 2)):
        cli("degrade", "in", "-o", folder, "--noise", "white", "--snr", 7, "--seed", seed)
    assert tree(tmp_path / "x") == tree(tmp_path / "y") != tree(tmp_path / "z")
    assert 10 * np.log10(clean.var() / (soundfile.read("x/a.wav")[0] - clean).var()) == pytest.approx(7, abs=0.02)
    assert "holds the inputs" in cli("degrade", "in", "-o", "in", "--telephone", status=2).err


@pytest.mark.parametrize(
    "damage",
    [
        "--telephone",
        "--codec gsm",
        "--codec alaw",
        "--codec mp3",
        "--lowpass 2000",
        "--highpass 300",
        "--bandstop 1000-2000",
    ],
)
def test_degrade_is_sample_aligned(cli, tmp_path, damage):
    clean = soundfile.read(write_wav(tmp_path / "in/a.wav", call(2)[:-3]))[0]
    cli("degrade", "in", "-o", "out", *damage.split())
    damaged = soundfile.read("out/a.wav")[0]
    assert len(damaged) == len(clean) and not np.array_equal(damaged, clean)
    assert signal.correlate(damaged, clean).argmax() == len(clean) - 1


@pytest.mark.parametrize("name", LEARNERS)
def test_every_method_trains_reproducibly_and_runs_on_its_model(cli, tmp_path, name):
    method = LEARNERS[name]
    is_mixture = "components" in method.model_fields["training"].annotation.model_fields
    options = {"name": name} | ({"components": 4, "iterations": 2} if is_mixture else {})
    masks = {"masks": ["fixed-band"]} if method.kind == "reconstructor" else {}
    (tmp_path / "c.yaml").write_text(json.dumps({method.kind: options} | masks))
    speech_folder(tmp_path / "speech", 3)
    for file in ("a.npz", "b.npz"):
        cli("train", "speech", "-c", "c.yaml", "-o", file, "--credit", "Us")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()
    front_end = FrontEnd({method.kind: options | {"model": "a.npz"}} | masks)
    assert np.isfinite(front_end.features(call(1), 16000, clean=call(1))).all()


@pytest.mark.parametrize("source", [["--damaged", "narrow"], ["--set", "corrector.filtering=mel"]])
def test_correctors_train_on_pairs_or_on_filtered_mel_energies(cli, tmp_path, source):
    path = next(speech_folder(tmp_path / "speech", 6).glob("*.flac"))
    cli("degrade", "speech", "-o", "narrow", "--lowpass", 3750, "--order", 16)
    cli("train", "speech", "-c", "polynomial", "--set", "corrector.components=4", *source, "-o", "m.npz")
    clean, narrow = (FrontEnd("sphinx").features(file) for file in (path, f"narrow/{path.stem}.wav"))
    corrected = FrontEnd("polynomial", overrides=["corrector.model=m.npz"]).features(f"narrow/{path.stem}.wav")
    assert np.abs(corrected - clean).mean() < 0.7 * np.abs(narrow - clean).mean()


def test_too_little_speech_is_said_plainly(cli, tmp_path):
    assert (
        "too few for 256"
        in cli("train", write_wav(tmp_path / "a.wav", call(1)), "-c", "vts", "-o", "m.npz", status=2).err
    )


def test_the_training_sample_is_uniform():
    rows = TrainingData(SPHINX, list).sample_rows(np.arange(50_000.0).reshape(-1, 250, 1), 2000)[:, 0]
    assert len(set(rows)) == 2000 and stats.kstest(rows / 50_000, "uniform").pvalue > 0.01


def test_word_errors_agree_with_sclite(tmp_path):
    rng = random.Random(0)
    pairs = []
    for _ in range(60):
        reference = [f"w{n}" for n in rng.sample(range(99), rng.randint(1, 12))]
        heard = [rng.choice([word] * 9 + ["", "x", f"{word} y"]) for word in reference]
        pairs.append((" ".join(reference).upper(), " ".join(heard)))
    for name, texts in zip(("ref", "hyp"), zip(*pairs, strict=True), strict=True):
        (tmp_path / name).write_text("".join(f"{text} (s_{n})\n" for n, text in enumerate(texts)))

    def sclites_sums():
        report = run("sctk", "sclite", "-r", "ref", "-h", "hyp", "-i", "spu_id", "-o", "rsum", "stdout", cwd=tmp_path)
        return re.search(r".*Sum.*\n", report)[0].encode()

    for sums in outputs_of("sctk", "sclite-sums.txt", sclites_sums):
        _, words, _, _, _, _, errors, _ = map(int, re.findall(rb"\d+", sums))
        assert np.sum([count_errors(*pair) for pair in pairs], axis=0).tolist() == [errors, words]


def test_interval_and_paired_test_against_scipy():
    rng = np.random.default_rng(0)
    words = rng.integers(5, 20, 80)
    ours = rng.binomial(words, 0.4)
    theirs = rng.binomial(words, 0.44)
    interval = stats.bootstrap(
        (ours, words), lambda e, w: 100 * e.sum() / w.sum(), paired=True, method="percentile", random_state=1
    )
    np.testing.assert_allclose(bootstrap_interval(ours, words), interval.confidence_interval, atol=0.2)
    test = stats.permutation_test((ours - theirs,), np.sum, permutation_type="samples", random_state=1)
    assert paired_p_value(ours, theirs) == pytest.approx(test.pvalue, abs=0.02)


def test_names_stay_text_in_markdown():
    cell = {"u": Measures("a", 1, 1)}
    assert r"| \<b\>x\|y | \*z\* |" in as_markdown([summarise("*z*", "<b>x|y", cell, cell, {"u": "a b"})])


def test_evaluate_agrees_with_the_yardstick_and_reuses_cells(cli, tmp_path):
    yardstick = ROOT / "benchmarks/yardstick/wer.py"
    speech_folder(tmp_path / "clean", 3)
    cli("degrade", "clean", "-o", "noisy", "--noise", "white", "--snr", 20)
    evaluate = (
        "evaluate",
        "noisy",
        "-c",
        "sphinx",
        "-c",
        "oracle-tgi",
        "-c",
        "etsi-8k",
        "--clean",
        "clean",
        "-o",
        "out",
        *FAST_SEARCH,
    )
    first = cli(*evaluate)
    again = cli(*evaluate)
    assert again.err.count("reused") == 3 and again.out == first.out
    unaided, oracle, etsi = json.loads((tmp_path / "out/results.json").read_text())
    assert f"{unaided['wer']:.1f}" == run(sys.executable, yardstick, "noisy").split()[1]
    assert oracle["mask_precision"] > 0.99 and oracle["reconstruction_rms_db"] < unaided["reconstruction_rms_db"]
    assert etsi["wer"] is None and etsi["cepstral_distance"] > 0 and (tmp_path / "out/results.png").stat().st_size


def test_evaluate_names_what_has_no_partner(cli, tmp_path):
    for name in ("a", "short", "unpaired", "untold"):
        write_wav(tmp_path / f"set/{name}.wav", call(1))
    write_wav(tmp_path / "clean/a.wav", call(1))
    write_wav(tmp_path / "clean/short.wav", call(0.9))
    (tmp_path / "set/text").write_text("absent x\na x\nshort x\nunpaired x\n")
    ran = cli("evaluate", "set", "-c", "etsi-8k", "--clean", "clean", "--format", "json", status=1)
    assert all(name in ran.err for name in ("'absent'", "clean/short.wav", "clean/unpaired", "'untold'"))
    assert [(row["utterances"], row["cepstral_distance"]) for row in json.loads(ran.out)] == [(1, 0)]
