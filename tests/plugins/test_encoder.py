"""`best`: its encoder against transformers', its download against a hub of our own, and what it must not do."""

import hashlib
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile

from melmend import ConfigError, FrontEnd, analyse
from melmend.cli.demo import CLIP, SPOKEN
from melmend.evaluation.statistics import count_errors
from melmend_plugins.network.encoder import head, weights, whisper
from melmend_plugins.network.methods.best import EncoderNetwork
from melmend_plugins.network.methods.whole import Network
from support import (
    FAST_SEARCH,
    SPEECH,
    SPHINX,
    call,
    clean_speech,
    encoder_file,
    module,
    run,
    speech_folder,
    tree,
    write_wav,
)

CONTENT = bytes(range(256)) * 4000
RELEASE = weights.Release("us/mock", "a" * 40, hashlib.sha256(CONTENT).hexdigest(), len(CONTENT), 1, 8)


def test_the_encoder_equals_transformers():
    torch = module("torch")
    transformers = module("transformers")
    from safetensors.torch import load_file

    sizes = {"d_model": 512, "encoder_layers": 6, "encoder_attention_heads": 8, "encoder_ffn_dim": 2048}
    theirs = transformers.models.whisper.modeling_whisper.WhisperEncoder(
        transformers.WhisperConfig(**sizes, max_source_positions=200)
    )
    stored = {
        name[14:]: array for name, array in load_file(encoder_file()).items() if name.startswith("model.encoder.")
    }
    theirs.load_state_dict(stored | {"embed_positions.weight": stored["embed_positions.weight"][:200]})
    theirs.layer_norm = torch.nn.Identity()
    samples = call(4) / np.float32(32768)
    log_mel = transformers.WhisperFeatureExtractor()(samples, sampling_rate=16000, padding=False).input_features[0]
    np.testing.assert_allclose(whisper.log_mel(samples), np.transpose(log_mel), atol=1e-3)
    with torch.no_grad():
        states = theirs.eval()(torch.tensor(np.array([log_mel])), output_hidden_states=True).hidden_states[-3:]
    expected = np.concatenate([torch.nn.functional.layer_norm(state[0], [512]) for state in states], axis=1)
    errors = weights.load_encoder("whisper-base", None).of_log_mel(whisper.log_mel(samples)) - expected
    assert errors.std() < 0.005 and np.abs(errors).max() < 0.5  # of values with a deviation of 1, up to 20


def test_the_head_equals_pytorchs():
    torch = module("torch")
    _ = encoder_file()
    from melmend_plugins.network.training.head_course import HeadBatch, forward

    model = EncoderNetwork().load(SPHINX)
    encoder = weights.load_encoder("whisper-base", None)
    utterance = analyse(call().astype(float), SPHINX)[40:220]
    estimates = Network().estimates(utterance)
    encoded = head.in_bytes(head.encoded_steps(encoder, utterance), model["encoded.means"], model["encoded.deviations"])
    given = (encoded, np.concatenate(head.draft_of(estimates), axis=1), np.zeros(60, int))
    arrays = {
        name: torch.tensor(array.astype("f4")) for name, array in model.arrays.items() if name.startswith("head.")
    }
    arrays |= {"head.head.phones": arrays["head.head.speech"], "head.head.phones.bias": arrays["head.head.speech.bias"]}
    theirs = forward(arrays, HeadBatch(*(torch.tensor(array)[None] for array in given), *[None] * 6), 25)
    ours = head.with_encoder(model, encoder, utterance, estimates)
    np.testing.assert_allclose([ours.tuned, ours.change], torch.cat(theirs[:2]), atol=0.03)


def test_it_decodes_aligns_and_inspects_without_pytorch_or_a_network(cli, monkeypatch):
    encoder_file()
    code = f"import melmend, sys; print(*(w.text for w in melmend.FrontEnd('best').decode({str(CLIP)!r})));"
    code += "assert not {'torch', 'transformers'} & set(sys.modules)"
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    unaided = " ".join(word.text for word in FrontEnd("sphinx").decode(CLIP))
    assert count_errors(SPOKEN, run(sys.executable, "-c", code))[0] <= count_errors(SPOKEN, unaided)[0] / 2
    Path("said.txt").write_text(SPOKEN)
    assert len(cli("align", CLIP, "--text", "said.txt", "-c", "best").out.splitlines()) == len(SPOKEN.split())
    assert "missing bands" in cli("inspect", CLIP, "-c", "best").out


def test_a_long_recording_has_no_seams_and_no_shifted_times():
    encoder_file()
    sound = (
        np.random.default_rng(0).normal(0, 100, 80000)
        + soundfile.read(clean_speech(3)[2][0], 80000, fill_value=0)[0] * 32768
    )
    copies = FrontEnd("best", overrides=["reconstructor.result=neutral"])(np.tile(sound, 7) / 32768, 16000).repaired[
        :3000
    ]
    differences = np.abs(copies.reshape(6, 500, 25)[2:] - copies[500:1000]).mean(axis=2)
    assert differences.mean() < 0.2 and differences.reshape(4, 20, 25).mean(axis=2).max() < 0.6


def test_workers_and_threads_change_no_byte(cli, tmp_path, monkeypatch):
    encoder_file()
    cli("extract", speech_folder(tmp_path / "speech", 3), "-c", "best", "-o", "one", "--format", "npy")
    cli("extract", "speech", "-c", "best", "-o", "two", "--format", "npy", "-j", 2)
    assert tree(tmp_path / "one") == tree(tmp_path / "two")


def test_noise_tones_and_silence_give_no_words(cli, tmp_path):
    encoder_file()
    time_s = np.arange(64000) / 16000
    rng = np.random.default_rng(0)
    notes = sum(np.sin(2 * np.pi * 220 * n * 2 ** (time_s * 2 // 1 * 5 % 12 / 12) * time_s) / n for n in range(1, 6))
    for name, sound in {
        "hiss": rng.normal(0, 0.1, 64000),
        "tune": 0.2 * notes,
        "zeros": 0 * time_s,
        "tiny": time_s[:9],
    }.items():
        write_wav(tmp_path / f"in/{name}.wav", sound)
    assert cli("decode", "in", "-c", "best", *FAST_SEARCH).out.split() == ["hiss", "tiny", "tune", "zeros"]


@pytest.mark.parametrize("language", ["en", "de", "fr", "es", "cmn"])
def test_the_neutral_result_leaves_other_languages_as_they_are(language):
    """Both networks smooth a synthetic voice by some dB. `auto` is the control: it has no words to turn them into."""
    encoder_file()

    def change_db(preset, kind):
        overrides = [f"reconstructor.result={kind}", "profile.remove_noise=false"]
        result = FrontEnd(preset, overrides=overrides)(SPEECH / f"language-{language}.flac")
        change = np.ma.array(
            result.repaired - result.observed, mask=result.observed < np.median(result.observed, axis=0)
        )
        return np.abs(change - change.mean(axis=0)).mean() / SPHINX.nats_per_db

    assert change_db("best", "neutral") < min(change_db("auto", "neutral") + 1, 0.8 * change_db("best", "tuned"), 4)


@pytest.mark.parametrize("profile", ["etsi-8k", "htk"])
def test_other_front_ends_get_the_neutral_result(profile):
    encoder_file()
    clean = soundfile.read(clean_speech(1)[0][0])[0]
    noisy = clean + np.random.default_rng(0).normal(0, clean.std() / 3, len(clean))
    result = FrontEnd("best", overrides=[f"profile={profile}"])(noisy, 16000)
    reference = FrontEnd(profile)(clean, 16000)
    assert (result.repaired - reference.observed).std() < 0.6 * (result.observed - reference.observed).std()


def test_training_a_head_on_clean_and_real_speech_and_teaching_the_small_network(cli, tmp_path):
    module("torch")
    data = (speech_folder(tmp_path / "speech", 4), "--real", write_wav(tmp_path / "real/call.wav", call()).parent)
    encoder_file()
    tiny = "steps: 2, batch_frames: 300"
    cli(
        "train",
        *data,
        "-c",
        "best",
        "--set",
        f"reconstructor={{{tiny}, width: 8, fresh_examples: 1}}",
        "-o",
        "head.npz",
    )
    ran = cli(
        "train", *data, "--set", f"reconstructor={{{tiny}, teacher: true, start_from: bundled}}", "-o", "small.npz"
    )
    assert "5 utterances, 5 aligned" in ran.err  # the teacher labels the one that has no transcript
    for preset, model in (("best", "head.npz"), ("auto", "small.npz")):
        assert (
            "six boxes" in cli("decode", CLIP, "-c", preset, "--set", f"reconstructor.model={model}", *FAST_SEARCH).out
        )


class Hub(BaseHTTPRequestHandler):
    content = CONTENT
    served_bytes = len(CONTENT)
    downloads = 0

    def do_HEAD(self):
        self.send_response(200)
        for key, value in {
            "X-Repo-Commit": RELEASE.revision,
            "ETag": RELEASE.sha256,
            "Content-Length": len(CONTENT),
        }.items():
            self.send_header(key, value)
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        if self.path.endswith(weights.FILE):
            type(self).downloads += 1
            self.wfile.write(self.content[: self.served_bytes])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub(tmp_path):
    """`hub.fetching()` starts a process that fetches from a server on this machine into an empty cache."""
    module("huggingface_hub")
    handler = type("Own", (Hub,), {})
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    environment = {
        key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy") and "HF_" not in key
    }
    environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "HF_HOME": str(tmp_path)}
    environment |= {"HF_HUB_DISABLE_XET": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}

    def fetching(before=""):
        code = f"import sys, time, melmend; from melmend_plugins.network.encoder.weights import *\n{before}\n"
        code += f"RELEASES['mock'] = {RELEASE}; time.sleep = lambda _: None\n"
        code += "try: print(weights_file('mock', None))\nexcept melmend.ConfigError as error: sys.exit(str(error))"
        return subprocess.Popen([sys.executable, "-c", code], env=environment, text=True, stdout=-1, stderr=-1)

    handler.fetching = fetching
    handler.stop = lambda: (server.shutdown(), server.server_close())
    yield handler
    handler.stop()


def test_one_download_serves_all_and_a_damaged_copy_is_replaced(hub):
    outputs = [process.communicate() for process in [hub.fetching() for _ in range(3)]]
    assert hub.downloads == 1 and any("fetching us/mock (1 MB)" in error for _, error in outputs)
    (path,) = {Path(out.strip()) for out, _ in outputs}
    path.write_bytes(CONTENT[:-1])
    assert "damaged and has been removed" in hub.fetching().communicate()[1]
    assert hub.fetching().wait() == 0
    hub.stop()
    assert hub.fetching().communicate() == (f"{path}\n", "")


@pytest.mark.parametrize("fault", ["cut", "wrong", "full", "offline"])
def test_a_failed_download_gets_a_clear_error_and_the_next_run_recovers(hub, fault):
    hub.served_bytes = 1000 if fault == "cut" else len(CONTENT)
    hub.content = CONTENT[:: -1 if fault == "wrong" else 1]
    before = {
        "full": "shutil.disk_usage = lambda _: type('Usage', (), {'free': 5})",
        "offline": "import os; os.environ['HF_HUB_OFFLINE'] = '1'",
    }
    error = hub.fetching(before.get(fault, "")).communicate()[1]
    cause = {"wrong": "damaged", "full": "no room for its 1 MB"}.get(fault, "reconstructor.encoder_folder")
    assert cause in error.splitlines()[-1] and "Traceback" not in error
    hub.served_bytes = len(CONTENT)
    hub.content = CONTENT
    assert Path(hub.fetching().communicate()[0].strip()).read_bytes() == CONTENT


def test_a_named_folder_and_a_missing_extra(tmp_path, monkeypatch):
    for folder, cause in ((tmp_path / "none", "cannot read"), (tmp_path, "is not openai/whisper-base")):
        (tmp_path / weights.FILE).write_bytes(CONTENT)
        with pytest.raises(ConfigError, match=cause):
            FrontEnd("best", overrides=[f"reconstructor.encoder_folder={folder}"])
    assert (
        FrontEnd("best", overrides=[f"reconstructor.encoder_folder={encoder_file().parent}"])
        .features(call(1), 16000)
        .any()
    )
    monkeypatch.setattr(weights, "find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r"pip install '\.\[best\]'"):
        FrontEnd("best", overrides=[f"reconstructor.encoder_folder={tmp_path}/other"])
