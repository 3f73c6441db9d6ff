import json
import sys
from pathlib import Path

from support import ROOT, need, run, shared


def test_a_model_trained_on_etsi_features_is_evaluated_and_adapted(cli, tmp_path):
    need(Path("/usr/lib/sphinxtrain/bw").exists(), "Debian's sphinxtrain")
    data = shared("an4-test")
    script = (sys.executable, ROOT / "benchmarks/small_recognizer.py")
    run(*script, data, data / "an4.dic", "model", cwd=tmp_path)
    cli("degrade", data, "-o", "muffled", "--lowpass", 2000)
    run(*script, "muffled", data / "an4.dic", "mllr", "--from", "model", "--mllr", cwd=tmp_path)
    model = ["--hmm=model", f"--dict={data}/an4.dic", f"--lm={data}/an4.lm", "--set=recognizer.trained_on_profile=true"]
    clean, muffled, adapted = (
        json.loads(cli("evaluate", *more, "-c", "etsi-cmn", "--format=json", *model).out)[0]["wer"]
        for more in ([data], ["muffled"], ["muffled", "--mllr=mllr"])
    )
    assert clean < 15 and clean <= adapted < 0.8 * muffled  # on its own training speech: this tests the plumbing
    assert "reads 13 values" in cli("decode", data, "-c", "etsi-8k", *model, status=2).err


def test_the_phone_pass_reads_the_profiles_own_features(cli, tmp_path):
    need(Path("/usr/lib/sphinxtrain/bw").exists(), "Debian's sphinxtrain")
    data = shared("an4-test")
    script = (sys.executable, ROOT / "benchmarks/small_recognizer.py")
    (tmp_path / "htk.yaml").write_text("profile: {name: htk, sample_rate_hz: 16000}")  # c0 last, and deltas
    run(*script, data, data / "an4.dic", "model", "-c", "htk.yaml", cwd=tmp_path)
    cli("degrade", data, "-o", "muffled", "--lowpass", 2000)
    model = ["--hmm=model", f"--dict={data}/an4.dic", f"--lm={data}/an4.lm", "--set=recognizer.trained_on_profile=true"]
    cli("train", data, "-c", "htk.yaml", "--method=polynomial", "--damaged=muffled", "-o", "own.npz", *model)
    general, by_phone = (
        json.loads(cli("evaluate", "muffled", "-c", "htk.yaml", "--format=json", *model, *more).out)[0]["wer"]
        for more in (
            ["--set=correctors={name: polynomial, model: own.npz}"],
            ["--set=correctors={name: oracle-phone-polynomial, model: own.npz}", f"--clean={data}"],
        )
    )
    assert by_phone < 0.7 * general
