"""Whisper's profile, a third party's, and what holds for every family."""

import copy
import pickle
import runpy

import numpy as np
import pytest

from melmend import ConfigError, FrontEnd, Model, PluginError, Profile, Registry, analyse
from melmend.damage import scale_to_snr
from melmend.engine.profile_check import check_profile
from support import ROOT, module, speech_clip, write_wav

EXAMPLE = ROOT / "examples/profile_plugin/melmend_speech_features.py"
REGISTRY = Registry([EXAMPLE])
NAMES = [entry.name for entry in REGISTRY.profiles()]
SPEECH = speech_clip("harbor")


def front_end(name, *overrides):
    return FrontEnd(name, overrides=overrides, plugins=REGISTRY)


@pytest.mark.parametrize(("preset", "bands"), [("whisper", 80), ("whisper-128", 128)])
def test_whisper_equals_transformers(preset, bands):
    extractor = module("transformers").WhisperFeatureExtractor(feature_size=bands)
    for samples in (SPEECH, SPEECH[8000:9610], SPEECH[8000:8250], SPEECH // 3000, 0 * SPEECH):
        unpadded = extractor(samples / 32768, sampling_rate=16000, padding=False).input_features[0]
        np.testing.assert_allclose(front_end(preset).features(samples, 16000), np.transpose(unpadded), atol=1e-3)
    padded = extractor(SPEECH / 32768, sampling_rate=16000).input_features[0]
    ours = front_end(preset, "profile.pad_to_s=30").features(SPEECH, 16000)
    np.testing.assert_allclose(ours, np.transpose(padded), atol=1e-3)


def test_the_example_follows_its_library_step_by_step():
    samples = SPEECH[8000:9001].astype(float)
    emphasised = np.pad(np.r_[samples[0], samples[1:] - 0.97 * samples[:-1]], (0, 39))
    powers = np.abs(np.fft.rfft([emphasised[start : start + 400] for start in range(0, 641, 160)], 512)) ** 2 / 512
    first_band = powers[:, 1] / 2 + powers[:, 2] + powers[:, 3] / 2  # its corners are bins 0, 2 and 4
    features = front_end("speech-features").features(SPEECH[8000:9001], 16000)
    assert features.shape == (5, 26)
    np.testing.assert_allclose(features[:, 0], np.log(first_band), atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_every_profile_meets_the_contract_and_travels(name):
    profile = front_end(name).profile
    check_profile(profile)
    assert copy.deepcopy(profile) == pickle.loads(pickle.dumps(profile)) == profile.replace()


@pytest.mark.parametrize("name", ["kaldi-mfcc", "kaldi-fbank", "lhotse-fbank", "whisper", "speech-features"])
@pytest.mark.parametrize("reconstructor", ["null", "live-network"])
def test_a_stream_gives_the_files_features(name, reconstructor):
    unlimited = ["profile.range_db=null"] if name == "whisper" else []
    streaming = front_end(name, f"reconstructor={reconstructor}", *unlimited)
    stream = streaming.stream(16000)
    chunks = np.split(SPEECH[:16000], [1, 100, 100, 399, 401, 5000, 15990])
    streamed = np.concatenate([*map(stream.feed, chunks), stream.close()])
    np.testing.assert_array_equal(streamed, streaming.features(SPEECH[:16000], 16000))


def test_whisper_says_why_it_cannot_stream():
    with pytest.raises(ConfigError, match="range_db"):
        front_end("whisper").stream(16000)


@pytest.mark.parametrize("name", ["kaldi-mfcc", "kaldi-mfcc-hires", "lhotse-fbank", "whisper-128", "speech-features"])
@pytest.mark.parametrize("preset", ["auto", "live"])
def test_repair_brings_noisy_speech_nearer_to_the_clean(name, preset):
    rng = np.random.default_rng(0)
    clean = SPEECH / 65536 + rng.normal(0, 3e-4, len(SPEECH))  # as quiet as a good room
    noisy = clean + scale_to_snr(rng.normal(size=len(clean)), clean, 5)
    result = front_end(preset, f"profile={name}")(noisy, 16000, clean=clean)
    before, after = (np.abs(log_mel - result.clean).mean() for log_mel in (result.observed, result.repaired))
    assert after < 0.6 * before


def test_a_plugins_profile_works_in_workers_and_prints_as_a_configuration(cli, tmp_path):
    for name in "ab":
        write_wav(tmp_path / f"in/{name}.wav", SPEECH)
    printed = cli("config", "speech-features", "--plugin", EXAMPLE).out
    (tmp_path / "printed.yaml").write_text(printed)
    cli("extract", "in", "-c", "printed.yaml", "--plugin", EXAMPLE, "--format", "npy", "-o", "out", "-j", 2)
    np.testing.assert_array_equal(np.load("out/b.npy"), front_end("speech-features").features(SPEECH, 16000))
    assert "unknown profile 'speech-features'" in cli("config", "printed.yaml", status=2).err


def test_the_family_key_chooses_the_class_however_a_profile_is_made():
    sphinx = Profile.named("sphinx")
    keys = sphinx.model_dump()
    made = [
        Profile(**keys),
        Profile.model_validate(keys),
        Profile.model_validate_json(sphinx.model_dump_json()),
        sphinx.replace(family="htk").replace(family="sphinx"),
    ]
    assert made == [sphinx] * 4
    assert type(front_end("sphinx", "profile.family=etsi").profile) is type(Profile.named("etsi-8k"))
    with pytest.raises(ConfigError, match="unknown family 'kaldy'; did you mean 'kaldi'"):
        front_end("sphinx", "profile.family=kaldy")


def test_a_model_holds_only_for_the_familys_own_spectrogram_keys():
    kaldi = Profile.named("kaldi-mfcc")
    model = Model.fitted("prior", {}, kaldi)
    assert "window povey" in model.mismatch(kaldi.replace(window="sine"))
    assert model.mismatch(kaldi.replace(dither_seed=3, lifter=0)) is None


def _faulty(**members):
    base = runpy.run_path(str(EXAMPLE))["SpeechFeatures"]
    return type(base)("Faulty", (base,), {"__module__": __name__, **members})()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"make_window": lambda self: np.ones(3)}, r"make_window returned shape \(3,\)"),
        ({"make_window": lambda self: self.no_such_key}, "AttributeError.*test_families.py"),
        ({"log_floor": property(lambda self: 0.0)}, "log_floor must be above 0"),
        ({"log_floor": property(lambda self: 1e9)}, "not at 16-bit scale"),
        ({"first_frame_start": property(lambda self: 5)}, "first_frame_start must be 0"),
        ({"frame_count": lambda self, samples: samples // 1000}, "another result as a stream"),
        ({"rescale_log_mel": lambda self, log_mel: log_mel - log_mel.max(initial=0)}, "another result as a stream"),
        ({"make_filterbank": lambda self: np.eye(257, 26)}, "peak outside their `band_edges_hz`"),
    ],
)
def test_the_contract_catches_each_fault(members, message):
    with pytest.raises(AssertionError, match=message):
        check_profile(_faulty(**members))


def test_frames_that_lie_wholly_in_the_padding_are_silent():
    profile = _faulty(frame_count=lambda self, samples: 40)
    log_mel = analyse(SPEECH[8000:9000].astype(float), profile).log_mel
    np.testing.assert_allclose(log_mel[7:], np.log(profile.log_floor))


def test_a_family_needs_a_name_of_its_own_and_a_name_is_not_taken_twice():
    class Nameless(Profile):
        pass

    class Rival(Profile):
        family: str = "whisper"

    with pytest.raises(PluginError, match="no name of its own"):
        Registry([Nameless])
    with pytest.raises(ConfigError, match="profile name 'whisper' is taken twice"):
        FrontEnd("whisper", plugins=[Rival])


def test_the_advice_for_a_profile_that_cannot_stream_holds():
    with pytest.raises(ConfigError, match=r"`profile\.range_db` turned off"):
        FrontEnd("live", overrides=["profile=whisper"]).stream(16000)
    stream = FrontEnd("live", overrides=["profile=whisper", "profile.range_db=null"]).stream(16000)
    assert len(stream.feed(np.zeros(16000, np.int16)))
