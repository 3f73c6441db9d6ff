import json
import re
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from pocketsphinx import Decoder, get_model_path

from melmend import FrontEnd, read_table
from melmend.cli.demo import CLIP
from melmend.evaluation.statistics import count_errors
from melmend_integration.sphinx.recognizer import PocketSphinx
from melmend_integration.sphinx.searching import Search
from support import FAST_SEARCH, call, clean_speech, shared, speech_folder, task_of_another_model, write_wav


def stock(decoder, path):
    samples, rate_hz = soundfile.read(path)
    decoder.reinit_feat()
    decoder.start_utt()
    decoder.process_raw(
        (soxr.resample(samples, rate_hz, 16000) * 32768).round().astype("int16").tobytes(), full_utt=True
    )
    decoder.end_utt()
    return f"{path.stem} {decoder.hyp().hypstr}"


def test_sphinx_gives_stock_pocketsphinxs_words_in_any_order(cli):
    paths = [*(path for path, _ in clean_speech(4)), CLIP]
    decoder = Decoder(maxhmmpf=3000, maxwpf=10, fwdflat=False, loglevel="FATAL")
    assert cli("decode", "-c", "sphinx", *paths[::-1], *FAST_SEARCH).out.splitlines()[::-1] == [
        stock(decoder, p) for p in paths
    ]


@pytest.mark.parametrize(
    ("preset", "override", "bound"),
    [
        ("auto", "recognizer.options={}", 3000),
        ("auto", "recognizer.options.maxhmmpf=20000", 20000),
        ("auto", "recognizer.keywords=[boxes]", 30000),
        ("bandlimit", "recognizer.options={}", 30000),
    ],
)
def test_only_a_networks_features_get_the_bounded_search(monkeypatch, preset, override, bound):
    bounds = set()
    monkeypatch.setattr(Search, "decode", lambda search, *_: bounds.add(search.decoder.config["maxhmmpf"]) or [])
    FrontEnd(preset, overrides=[override]).decode(CLIP)
    assert bounds == {bound}


def test_another_acoustic_model_with_its_own_front_end(cli, tmp_path):
    paths, files = task_of_another_model(tmp_path / "model")
    files["hmm"] = tmp_path / "model"
    decoder = Decoder(loglevel="FATAL", **{key: str(path) for key, path in files.items()})
    flags = [f"--{key}={path}" for key, path in files.items()]
    assert cli("decode", "-c", "sphinx", *paths, *flags).out.splitlines() == [stock(decoder, path) for path in paths]


def test_a_grammar_and_every_format(cli, tmp_path):
    grammar = "(please | send | us | the | first | six | boxes | of | fresh | fish)+"
    (tmp_path / "g.jsgf").write_text(f"#JSGF V1.0;\ngrammar g;\npublic <s> = {grammar};")
    decode = ("decode", write_wav(tmp_path / "my call.wav", call(3.2)), "--jsgf", "g.jsgf", "--format")
    record = json.loads(cli(*decode, "json").out)
    assert record["id"] == "my call" and "first six boxes" in record["text"]
    rows = [line.split() for line in cli(*decode, "ctm").out.splitlines()]
    assert [(row[0], float(row[2]), row[4]) for row in rows] == [
        ("my_call", w["start"], w["word"]) for w in record["words"]
    ]
    assert re.match(r"1\n00:00:00,\d{3} --> 00:00:0[23],\d{3}\n.*six\sboxes", cli(*decode, "srt").out)


def test_times_in_a_segment_count_from_the_files_start(cli, tmp_path):
    write_wav(tmp_path / "a.wav", np.r_[np.zeros(80000, np.int16), call(2)])
    (tmp_path / "wav.scp").write_text("rec a.wav")
    (tmp_path / "segments").write_text("utt rec 5 7")
    source, _, start_s, *_ = cli("decode", ".", "--format", "ctm", *FAST_SEARCH).out.split()
    assert source == "rec" and 5 <= float(start_s) < 5.6


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--decoder", "beem=1"], "did you mean 'beam'"), (["--lm", "nowhere"], "no such file"),
     (["--hmm", "."], "cannot start"), (["--jsgf", CLIP], "not UTF-8"), (["-c", "etsi-8k"], "cannot read profile")],
)  # fmt: skip
def test_a_wrong_recognizer_is_a_wrong_call(cli, flags, cause):
    assert cause in cli("decode", CLIP, "-c", "sphinx", *flags, status=2).err


def test_audio_too_quiet_for_cmn_still_decodes():
    quiet = FrontEnd("sphinx")(call(2.2) / 32768e5, 16000).features
    loud = FrontEnd().features(call(2.2), 16000)
    assert (quiet[:, 0] < 0).all()
    loud[:, 0] -= 1000
    assert "first" in [word.text for word in PocketSphinx().decode(loud, 100)]


def test_alignment_passes_over_unknown_words():
    recognizer = PocketSphinx()
    features = FrontEnd().features(call(), 16000)
    text = "please send us the furstt six boxes of fresh fish this saturday and ask the office for a receipt"
    alignment = recognizer.align(features, text)
    phones = recognizer.phones()
    spoken = [phones[p] if p >= 0 else "?" for p in alignment.phones[np.diff(alignment.phones, prepend=-9) != 0]]
    assert "P L IY Z S EH N D" in " ".join(spoken) and "? S IH K S" in " ".join(spoken)
    model = PocketSphinx(hmm=get_model_path("en-us/en-us")).acoustic_model()
    assert model.means.shape == (42, 3, 128, 13) and np.allclose(model.weights.sum(axis=2), 0.95, atol=0.05)


def test_repair_lowers_the_error_on_real_speech(cli, tmp_path):
    texts = list(read_table(shared("librispeech-dev") / "text").items())[::5]
    short = [(shared("librispeech-dev") / f"{name}.flac", text) for name, text in texts if len(text) < 70]
    speech_folder(tmp_path / "clean", 12, short)
    cli("degrade", "clean", "-o", "phone", "--telephone")
    cli("degrade", "clean", "-o", "noisy", "--noise", shared("noise-test"), "--snr", 10)
    for name, presets in {"phone": ["-c", "bandlimit", "-c", "auto"], "noisy": ["-c", "auto"]}.items():
        unaided, *repaired = json.loads(
            cli("evaluate", name, "-c", "sphinx", *presets, "--format", "json", *FAST_SEARCH, "-j", 2).out
        )
        assert all(row["wer"] < unaided["wer"] - 5 for row in repaired)


def test_the_demo_decodes_twice(cli):
    lines = dict(line.split(":", 1) for line in cli("demo").out.splitlines()[-3:])
    assert count_errors(lines["spoken"], lines["repaired"]) < count_errors(lines["spoken"], lines["unaided"])


def test_computing_features_loads_no_search():
    code = (
        "import melmend, numpy, sys; melmend.FrontEnd('sphinx').features(numpy.zeros(800), 16000); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "melmend_integration.sphinx.recognizer" in loaded
    assert "melmend_integration.sphinx.searching" not in loaded
