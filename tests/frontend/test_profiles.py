"""The three front ends against their originals, or against the standard's steps written out sample by sample."""

import math
import shlex

import numpy as np
import pytest
import soundfile
from pocketsphinx import Decoder

from melmend import FrontEnd, Profile, analyse
from melmend.audio import source
from melmend_integration import read_htk
from support import call, clean_speech, outputs_of, read_mfc, run, shared, write_wav


@pytest.mark.parametrize("length", [300, 409, 410, 411, 570, 571, 16000, 40010])
def test_sphinx_equals_pocketsphinx(tmp_path, length):
    samples = call()[8000 : 8000 + length]
    decoder = Decoder(mfclogdir=str(tmp_path), lm=None, loglevel="FATAL")
    decoder.set_align_text("the")
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), no_search=True, full_utt=True)
    decoder.end_utt()
    del decoder
    np.testing.assert_allclose(
        FrontEnd("sphinx").features(samples, 16000), read_mfc(next(tmp_path.iterdir())), atol=1e-3
    )


FEAT_PARAMS = {
    "en-us": "-lowerf 130 -upperf 6800 -nfilt 25 -transform dct -lifter 22 -remove_noise yes",
    "defaults": "-nfilt 40 -remove_noise no",
    "narrow-htk": (
        "-lowerf 1 -upperf 4000 -nfilt 20 -transform htk -round_filters no -remove_dc yes -wlen 0.025 -remove_noise no"
    ),
    "frame-rate": "-nfilt 31 -unit_area no -alpha 0.9 -frate 80 -lifter 15 -nfft 1024 -remove_noise yes",
    "double-width": "-nfilt 20 -lowerf 300 -upperf 6000 -doublebw yes -remove_noise no",
    "warp-linear": "-nfilt 25 -warp_params 1.1 -remove_noise no",
    "warp-affine": "-nfilt 25 -warp_type affine -warp_params '0.9 60' -round_filters no -remove_noise no",
    "warp-piecewise": "-nfilt 25 -warp_type piecewise_linear -warp_params '1.12 5000' -remove_noise yes",
    "warp-default-knee": "-nfilt 25 -warp_type piecewise -warp_params 0.9 -remove_noise no",
    "logspec": "-nfilt 25 -logspec yes -lifter 22 -remove_noise yes",
    "smoothspec": "-nfilt 25 -smoothspec yes -ncep 9 -remove_noise no",
}


@pytest.mark.parametrize("name", FEAT_PARAMS)
def test_feat_params_equal_sphinx_fe(tmp_path, name):
    params = FEAT_PARAMS[name]
    wav = write_wav(tmp_path / "a.wav", soundfile.read(clean_speech(1)[0][0], dtype="int16")[0])
    mfc = tmp_path / "a.mfc"

    def sphinx_fe():
        run("sphinx_fe", "-i", wav, "-o", mfc, "-mswav", "yes", "-remove_silence", "no", *shlex.split(params))
        return mfc.read_bytes()

    (tmp_path / "feat.params").write_text(params.replace(" -", "\n-"))
    ours = FrontEnd(tmp_path / "feat.params").features(wav)
    first = 10 * ("smoothspec" in params)  # sphinx_fe keeps only -ncep values of the frames that it first holds back
    for output in outputs_of("sphinx_fe", f"{name}.mfc", sphinx_fe):
        mfc.write_bytes(output)
        np.testing.assert_allclose(ours[first:], read_mfc(mfc, ours.shape[1])[first:], atol=1e-3)


@pytest.mark.parametrize("points", [16, 32, 64, 100, 128, 202, 255, 256, 400, 1024])
def test_the_kernels_spectrum_equals_numpys(points):
    size = points * 3 // 4
    samples = call()[8000:10000].astype(float)
    profile = Profile(
        sample_rate_hz=1000, frame_ms=size, shift_ms=5, fft_size=points, bands=4, output="melspec", preemphasis=0
    )
    frames = np.lib.stride_tricks.sliding_window_view(samples, size)[::5]
    expected = np.abs(np.fft.rfft(frames * np.hamming(size), points)) @ profile.filterbank
    np.testing.assert_allclose(np.exp(analyse(samples, profile).log_mel), expected, rtol=1e-9)


def etsi_by_hand(x, rate, size, shift, points):
    s = []
    before_x = 0.0
    before_s = 0.0
    for value in x:
        before_x, before_s = value, value - before_x + 0.999 * before_s
        s.append(before_s)
    low, high = (2595 * math.log10(1 + hz / 700) for hz in (64, rate / 2))
    edges = [round(700 * (10 ** ((low + (high - low) * i / 24) / 2595) - 1) / rate * points) for i in range(25)]
    if rate == 8000:
        assert edges[:8] == [2, 4, 6, 8, 11, 13, 16, 19] and edges[-4:] == [97, 107, 117, 128]
    for start in range(0, len(x) - size + 1, shift):
        frame = [s[n] - 0.97 * (s[n - 1] if n else 0) for n in range(start, start + size)]
        bins = abs(
            np.fft.fft(
                [v * (0.54 - 0.46 * math.cos(2 * math.pi * n / (size - 1))) for n, v in enumerate(frame)], points
            )
        )
        logs = []
        for left, centre, right in zip(edges, edges[1:], edges[2:], strict=False):
            rising = sum(bins[i] * (i - left + 1) / (centre - left + 1) for i in range(left, centre + 1))
            falling = sum(bins[i] * (1 - (i - centre) / (right - centre + 1)) for i in range(centre + 1, right + 1))
            logs.append(math.log(max(rising + falling, math.exp(-50))))
        c = [sum(f * math.cos(math.pi * i * (j + 0.5) / 23) for j, f in enumerate(logs)) for i in range(13)]
        yield [*c[1:], c[0], math.log(max(sum(v * v for v in s[start : start + size]), math.exp(-50)))]


@pytest.mark.parametrize(
    ("name", "geometry"),
    [("etsi-8k", (8000, 200, 80, 256)), ("etsi-11k", (11000, 256, 110, 256)), ("etsi-16k", (16000, 400, 160, 512))],
)
def test_etsi_follows_the_standard(name, geometry):
    samples = np.concatenate([np.zeros(500, np.int16), call()[8000:12000] + 300])
    expected = list(etsi_by_hand(samples.tolist(), *geometry))
    np.testing.assert_allclose(FrontEnd(name).features(samples, geometry[0]), expected, atol=2e-4)


@pytest.mark.parametrize(("config", "output"), [("hcopy.conf", "file.htk"), ("8k/hcopy8k.conf", "8k/file8k.htk")])
def test_htk_equals_hcopy(cli, tmp_path, config, output):
    folder = shared("hcopy")
    cli("extract", (folder / config).with_name("file.raw"), "-c", folder / config, "-o", ".")
    assert (tmp_path / "file.htk").read_bytes()[:12] == (folder / output).read_bytes()[:12]
    np.testing.assert_allclose(read_htk("file.htk").features, read_htk(folder / output).features, atol=1e-3)


def test_htk_qualifiers_and_bases():
    samples = call()[8000:20000]

    def features(**profile):
        return FrontEnd({"profile": {"name": "htk", "delta_windows": [], "c0": "none", **profile}}).features(
            samples, 16000
        )

    fbank = features(output="fbank")
    plain = features(c0="last", lifter=0)
    np.testing.assert_allclose(np.log(np.maximum(features(output="melspec"), 1)), fbank, atol=1e-4)
    np.testing.assert_allclose(plain[:, -1], fbank.sum(axis=1) * math.sqrt(2 / 20), rtol=1e-5)
    energy = np.log([np.sum(samples[at : at + 409].astype(float) ** 2) for at in range(0, len(samples) - 408, 160)])
    both = features(c0="last", lifter=0, energy="raw", zero_mean=True)
    np.testing.assert_allclose(both[:, :13], plain - plain.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(both[:, 13], 1 - 0.1 * np.minimum(energy.max() - energy, 5 * math.log(10)), atol=1e-5)


def test_htk_follows_each_files_rate():
    assert [len(FrontEnd("htk").features(call(1)[:8000], rate)) for rate in (8000, 16000)] == [98, 48]


@pytest.mark.parametrize(
    ("preset", "rate_hz"), [("sphinx", 16000), ("sphinx", 22050), ("etsi-16k", 16000), ("htk", 16000)]
)
def test_blocks_and_passages_leave_no_seam(monkeypatch, preset, rate_hz):
    samples = np.tile(call(), 14)
    monkeypatch.setattr(source, "BLOCK_SAMPLES", 7001)
    in_blocks = FrontEnd(preset).features(samples, rate_hz)
    monkeypatch.setattr(source, "BLOCK_SAMPLES", 1 << 30)
    monkeypatch.setattr("melmend.engine.passages.LONGEST_S", 1e6)
    np.testing.assert_allclose(in_blocks, FrontEnd(preset).features(samples, rate_hz), atol=1e-5)
