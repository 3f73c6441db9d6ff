"""Kaldi's features against kaldi-native-fbank, its configuration files, and its data directories."""

import random
from pathlib import Path

import numpy as np
import pytest

from melmend import ConfigError, ConfigReader, FrontEnd, Profile, Registry
from melmend.config.resolved import resolve
from support import module, outputs_of, run, speech_clip, write_wav

SPEECH = speech_clip("go-forward")
REGISTRY = Registry()
# Where kaldi-native-fbank keeps each option.
PEERS_NAMES = {
    "sample-frequency": "frame_opts.samp_freq",
    "frame-length": "frame_opts.frame_length_ms",
    "frame-shift": "frame_opts.frame_shift_ms",
    "preemphasis-coefficient": "frame_opts.preemph_coeff",
    "remove-dc-offset": "frame_opts.remove_dc_offset",
    "window-type": "frame_opts.window_type",
    "blackman-coeff": "frame_opts.blackman_coeff",
    "round-to-power-of-two": "frame_opts.round_to_power_of_two",
    "snip-edges": "frame_opts.snip_edges",
    "dither": "frame_opts.dither",
    "num-mel-bins": "mel_opts.num_bins",
    "low-freq": "mel_opts.low_freq",
    "high-freq": "mel_opts.high_freq",
}


def peers_features(kind, options, samples):
    peer = module("kaldi_native_fbank")
    settings = peer.MfccOptions() if kind == "mfcc" else peer.FbankOptions()
    for name, value in ({"dither": 0} | options).items():
        group, _, field = PEERS_NAMES.get(name, name.replace("-", "_")).rpartition(".")
        setattr(getattr(settings, group) if group else settings, field, value)
    online = peer.OnlineMfcc(settings) if kind == "mfcc" else peer.OnlineFbank(settings)
    online.accept_waveform(settings.frame_opts.samp_freq, np.asarray(samples, np.float32))
    online.input_finished()
    return np.array([online.get_frame(frame) for frame in range(online.num_frames_ready)])


def front_end_of(path, options):
    path.write_text("".join(f"--{name}={value}\n" for name, value in ({"dither": 0} | options).items()))
    return FrontEnd(path, plugins=REGISTRY)


OF_BOTH = [
    {},
    {"snip-edges": False},
    *({"window-type": window} for window in ("hamming", "hanning", "sine", "rectangular")),
    {"window-type": "blackman", "blackman-coeff": 0.4},
    {"low-freq": 40, "high-freq": -200},
    {"use-energy": True, "raw-energy": False, "energy-floor": 1e6},
    {"use-energy": True, "htk-compat": True},
    {"use-energy": False, "htk-compat": True},
    {"use-energy": False},
    {"remove-dc-offset": False, "preemphasis-coefficient": 0},
    {"frame-length": 20.1, "frame-shift": 7.7, "snip-edges": False},
    {"sample-frequency": 8000},
    {"sample-frequency": 22050, "snip-edges": False},
]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, options) for kind in ("mfcc", "fbank") for options in OF_BOTH),
        ("mfcc", {"cepstral-lifter": 0}),
        ("mfcc", {"cepstral-lifter": 15.5, "num-ceps": 23}),
        ("mfcc", {"num-ceps": 1}),
        ("fbank", {"use-power": False}),
        ("fbank", {"use-log-fbank": False}),
    ],
    ids=str,
)
def test_a_configuration_gives_kaldis_features(tmp_path, kind, options):
    # The noise keeps every band above the rounding errors of the peer's float32 FFT, which is not Kaldi's.
    sound = (SPEECH + np.random.default_rng(0).normal(0, 30, len(SPEECH))).astype(np.int16)
    samples = np.concatenate([sound, np.zeros(1000, np.int16), sound[:4321]])
    ours = front_end_of(tmp_path / f"{kind}.conf", options).features(samples, options.get("sample-frequency", 16000))
    relative_error = 2e-3 if "use-log-fbank" in options else 0  # which is 2e-3 in the logs
    np.testing.assert_allclose(ours, peers_features(kind, options, samples), atol=2e-3, rtol=relative_error)


@pytest.mark.parametrize("length", [0, 79, 80, 119, 121, 239, 240, 399, 400, 401, 559, 560])
def test_short_recordings_are_mirrored_as_kaldi_mirrors_them(length):
    samples = SPEECH[8000 : 8000 + length]
    options = {"snip-edges": False, "num-mel-bins": 80, "high-freq": -400}
    expected = peers_features("fbank", options, samples / 32768).reshape(-1, 80)
    np.testing.assert_allclose(FrontEnd("lhotse-fbank", plugins=REGISTRY).features(samples, 16000), expected, atol=2e-3)


@pytest.mark.parametrize("factor", [0.85, 1.12])
def test_warped_filters_are_kaldis(factor):
    peer = module("kaldi_native_fbank")
    expected = np.array(peer.MelBanks(peer.MfccOptions().mel_opts, peer.FrameExtractionOptions(), factor).get_matrix())
    ours = Profile.named("kaldi-mfcc").replace(warp_factor=factor).filterbank.T
    np.testing.assert_allclose(ours[:, : expected.shape[1]], expected, atol=1e-4)


def test_the_hires_preset_is_kaldis_mfcc_hires(tmp_path):
    options = {"use-energy": False, "num-mel-bins": 40, "num-ceps": 40, "low-freq": 20, "high-freq": -400, "dither": 1}
    expected = front_end_of(tmp_path / "mfcc_hires.conf", options).features(SPEECH, 16000)
    np.testing.assert_array_equal(FrontEnd("kaldi-mfcc-hires").features(SPEECH, 16000), expected)


def test_subtracting_the_mean_takes_in_the_energy(tmp_path):
    plain = front_end_of(tmp_path / "mfcc.conf", {}).features(SPEECH, 16000)
    centred = front_end_of(tmp_path / "mfcc.conf", {"subtract-mean": True}).features(SPEECH, 16000)
    np.testing.assert_allclose(centred, plain - plain.mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("power_of_two", [True, False])
def test_dither_has_kaldis_statistics_and_follows_its_seed(tmp_path, power_of_two):
    silence = np.zeros(60 * 16000, np.int16)
    options = {"dither": 2, "use-energy": True, "round-to-power-of-two": power_of_two}
    front_end = front_end_of(tmp_path / "fbank.conf", options)
    ours = front_end.features(silence, 16000)
    theirs = peers_features("fbank", options, silence)
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.15)
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.2)
    assert len(np.unique(ours, axis=0)) == len(ours)
    np.testing.assert_array_equal(front_end.features(silence, 16000), ours)
    reseeded = FrontEnd(tmp_path / "fbank.conf", overrides=["profile.dither_seed=1"]).features(silence, 16000)
    assert np.abs(reseeded - ours).mean() > 0.1


@pytest.mark.parametrize(
    ("name", "text", "profile"),
    [
        ("mfcc.conf", "# The defaults will do.\n", "kaldi-mfcc"),
        ("FBANK_40.conf", "", "kaldi-fbank"),
        ("feats.conf", "--NUM_CEPS=13   # as usual\n--use-energy\n", "kaldi-mfcc"),
        ("mfcc.conf", "--use-log-fbank=T\n--allow-downsample=true\n", "kaldi-fbank"),
    ],
)
def test_the_name_or_the_keys_say_which_features(tmp_path, name, text, profile):
    (tmp_path / name).write_text(text)
    assert resolve(tmp_path / name, [], REGISTRY).profile == Profile.named(profile)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("mfcc.conf", "--dither=0\n--num-mel-bin=40", ":2: unknown key '--num-mel-bin'.*did you mean 'num-mel-bins'"),
        ("mfcc.conf", "--snip-edges=no", ":1: --snip-edges must be true or false"),
        ("mfcc.conf", "--low-freq=nan", ":1: --low-freq must be a number"),
        ("mfcc.conf", "--dither=0\nwindow povey", ":2: expected one --option=value"),
        ("mfcc.conf", "--num-ceps=24", "c0 and 23 more cepstra need"),
        ("mfcc.conf", "--high-freq=9000", "do not fit 16000 Hz"),
        ("mfcc.conf", "--vtln-warp=1.1\n--vtln-low=10", "warping needs"),
        ("mfcc.conf", "--vtln-map=ark:cat spk2warp |", ":1: --vtln-map must be `ark:` and the name of a text file"),
        ("a.conf", "--num-ceps=13\n--use-power=true", "--num-ceps is an option of MFCC"),
        ("a.conf", "--dither=0", "Put either `mfcc` or `fbank` into its name"),
        ("plp.conf", "--num-ceps=13", "not PLP"),
    ],
)
def test_a_faulty_configuration_is_named_with_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ConfigError, match=f"{name}.*{message}"):
        resolve(tmp_path / name, [], REGISTRY)


def test_a_plugins_reader_of_kaldis_format_keeps_its_files(tmp_path):
    class Own(ConfigReader):
        name = "own"

        def accepts(self, text):
            return text.startswith("--")

        def read(self, path):
            return {"profile": "htk"}

    (tmp_path / "mfcc.conf").write_text("--dither=0")
    assert resolve(tmp_path / "mfcc.conf", [], Registry([Own])).profile.name == "htk"


def test_any_options_give_finite_features_or_a_clear_error(tmp_path):
    rng = random.Random(0)
    names = [*PEERS_NAMES, "num-ceps", "cepstral-lifter", "vtln-warp", "vtln-high", "energy-floor", "use-energy"]
    values = ["0", "1", "-1", "3", "0.9", "-400", "4000", "1e30", "-1e30", "true", "false", "", "sine", "é"]
    accepted = 0
    for _ in range(300):
        options = {rng.choice(names): rng.choice(values) for _ in range(rng.randint(1, 2))}
        try:
            front_end = front_end_of(tmp_path / "mfcc.conf", options)
        except ConfigError:
            continue
        assert np.isfinite(front_end.features(SPEECH[:3000], 16000)).all(), options
        accepted += 1
    assert 20 < accepted < 280


TABLES = {
    "wav.scp": "gone data/gone.wav\nr1 data/a.wav\nr2 data/a.wav\n",
    "segments": "Zoe-1 r2 0.2 1\nann-1 r1 0 0.5\nann-2 r1 0.5 1\nann-3 r1 1 1.01\nbob-1 gone 0 1\n",
    "text": "Zoe-1 go\nann-1 go forward\nann-2\nann-3 ten\nbob-1 meters\n",
    "utt2spk": "Zoe-1 Zoe\nann-1 ann\nann-2 ann\nann-3 ann\nbob-1 bob\n",
    "spk2gender": "Zoe f\nann f\nbob m\n",
    "spk2warp": "Zoe 1.1\nann 1.0\nbob 0.9\n",
}


@pytest.fixture
def data(tmp_path):
    write_wav(tmp_path / "data/a.wav", SPEECH)
    for name, text in TABLES.items():
        (tmp_path / "data" / name).write_text(text)
    return tmp_path / "data"


def texts_in(folder):
    return {path.name: path.read_text() for path in Path(folder).glob("[!.]*") if path.suffix not in (".ark", ".wav")}


def matrices_of(table):
    with module("kaldi_native_io").SequentialFloatMatrixReader(table) as reader:
        return {key: np.array(matrix) for key, matrix in reader}


def matrices_in(folder):
    return matrices_of(f"scp:{folder}/feats.scp")


def test_a_data_directory_gives_one_that_lists_just_the_utterances_with_features(cli, data):
    for more in ([], ["--resume"]):
        cli("extract", "data", "-c", "kaldi-mfcc", "-o", "out", *more, status=1)
        tables = texts_in("out")
        assert [line.split()[0] for line in tables.pop("feats.scp").splitlines()] == ["Zoe-1", "ann-1", "ann-2"]
        assert tables == {
            "wav.scp": "r1 data/a.wav\nr2 data/a.wav\n",
            "segments": "Zoe-1 r2 0.2 1\nann-1 r1 0 0.5\nann-2 r1 0.5 1\n",
            "text": "Zoe-1 go\nann-1 go forward\nann-2\n",
            "utt2spk": "Zoe-1 Zoe\nann-1 ann\nann-2 ann\n",
            "spk2utt": "Zoe Zoe-1\nann ann-1 ann-2\n",
            "spk2gender": "Zoe f\nann f\n",
            "spk2warp": "Zoe 1.1\nann 1.0\n",
            "utt2num_frames": "Zoe-1 78\nann-1 48\nann-2 48\n",
            "frame_shift": "0.01\n",
        }


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("defaults", ""),
        ("any-fft-size", "--round-to-power-of-two=false"),
        ("prime-fft-size", "--round-to-power-of-two=false --frame-length=24.9"),
        ("warp-map", "--vtln-map=ark,t:warps --utt2spk=ark:speakers"),
        ("min-duration", "--min-duration=0.5"),
    ],
)
def test_segments_and_features_equal_those_of_kaldis_programs(cli, tmp_path, name, options):
    """kaldi-native-fbank cannot stand in here: Kaldi's FFT of 400 points is up to 3e-2 from the exact one."""
    write_wav(tmp_path / "data/a.wav", SPEECH[:24000])
    times = ["0.2 0.9", "0.9 1.4", "0 0.1", "0.2 0.3", "1 1.1", "0.5 0.6001", "1.45 1.8", "1.4 -1", "1.39 1.7"]
    files = {
        "data/wav.scp": "r data/a.wav\n",
        "data/segments": "".join(f"u{n} r {span}\n" for n, span in enumerate(times)),
        "speakers": "".join(f"u{n} s{n % 2}\n" for n in range(len(times))),
        "warps": "s0 0.9\ns1 1.12\n",
        "mfcc.conf": "\n".join(["--dither=0", *options.split()]),
    }
    for file, text in files.items():
        Path(file).write_text(text)

    def kaldis_archive():
        run("extract-segments", "scp:data/wav.scp", "data/segments", "ark:cut.ark")
        run("compute-mfcc-feats", "--config=mfcc.conf", "ark:cut.ark", "ark:kaldi.ark")
        return Path("kaldi.ark").read_bytes()

    assert "'u2' is no longer than 0.1 s" in cli("extract", "data", "-c", "mfcc.conf", "-o", "out").err
    ours = matrices_in("out")
    for archive in outputs_of("compute-mfcc-feats", f"{name}.ark", kaldis_archive, is_in_ci=False):
        Path("kaldi.ark").write_bytes(archive)
        theirs = matrices_of("ark:kaldi.ark")
        assert list(ours) == list(theirs)
        for key, matrix in theirs.items():
            np.testing.assert_allclose(ours[key], matrix, atol=5e-4)


def test_short_segments_are_kept_on_request_and_by_other_profiles(cli, data):
    (data / "segments").write_text("ann-1 r1 0 0.05\n")
    for config in (["htk"], ["lhotse-fbank"], ["kaldi-mfcc", "--set", "profile.min_segment_s=0"]):
        cli("extract", "data", "--format", "kaldi", "-o", "out", "-c", *config)
        assert len(matrices_in("out")["ann-1"]) >= 3


def test_a_speakers_warp_factor_is_applied_and_resume_notices_a_new_one(cli, data):
    for factor in (1.1, 0.95):
        (data / "spk2warp").write_text(f"Zoe {factor}\nann 1\nbob 1\n")
        cli("extract", "data", "-c", "kaldi-mfcc", "-o", "out", "--resume", status=1)
        warped = FrontEnd("kaldi-mfcc", overrides=[f"profile.warp_factor={factor}"])
        np.testing.assert_array_equal(matrices_in("out")["Zoe-1"], warped.features(SPEECH[3200:16000], 16000))


def test_an_impossible_warp_factor_is_named_with_its_utterance(cli, data):
    (data / "spk2warp").write_text("Zoe 9\nann 1\nbob 1\n")
    assert "'Zoe-1' has the warp factor 9" in cli("extract", "data", "-c", "kaldi-mfcc", "-o", "out", status=2).err


def test_extracting_into_the_data_directory_leaves_its_tables_alone(cli, data):
    cli("extract", "data", "-c", "kaldi-fbank", "-o", "data", status=1)
    tables = texts_in(data)
    assert {name: tables[name] for name in TABLES} == TABLES
    assert tables.keys() - TABLES.keys() == {"feats.scp", "utt2num_frames", "frame_shift", "spk2utt"}


def test_tables_that_are_left_from_another_directory_are_named(cli, data):
    assert "left from before" not in cli("extract", "data", "-c", "kaldi-mfcc", "-o", "out", status=1).err
    Path("other").mkdir()
    Path("other/wav.scp").write_text("whole data/a.wav\n")
    ran = cli("extract", "other", "-c", "kaldi-mfcc", "-o", "out")
    assert "segments is left from before" in ran.err and "wav.scp is left" not in ran.err


def test_a_preset_that_a_later_file_replaces_is_named(cli):
    Path("mfcc_nopitch.conf").write_text("--use-energy=false\n")
    write_wav(Path("a.wav"), SPEECH)
    assert "auto is ignored" in cli("extract", "a.wav", "-c", "auto", "-c", "mfcc_nopitch.conf", "-o", "one").err
    assert "ignored" not in cli("extract", "a.wav", "-c", "mfcc_nopitch.conf", "-o", "two").err


def test_large_and_small_recordings_share_one_archive(cli, tmp_path):
    recordings = {"a": SPEECH, "b": np.tile(SPEECH, 40), "c": SPEECH[:9000]}
    for name, samples in recordings.items():
        write_wav(tmp_path / f"in/{name}.wav", samples)
    cli("extract", "in", "-c", "lhotse-fbank", "--format", "kaldi", "-o", "out")
    matrices = matrices_in("out")
    assert matrices["b"].nbytes > 1 << 20
    for name, samples in recordings.items():
        np.testing.assert_array_equal(matrices[name], FrontEnd("lhotse-fbank").features(samples, 16000))
