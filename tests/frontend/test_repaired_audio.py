import shutil
from typing import ClassVar

import jiwer
import numpy as np
import pytest
import soxr
from pocketsphinx import Decoder, get_model_path
from scipy import signal

from melmend import ConfigError, FrontEnd, InputError, PluginError, Reconstructor, Shaping
from melmend.cli.demo import CLIP, SPOKEN
from melmend.rendering.fourier import Framer, OverlapAdd, framing_of, spectra_of
from melmend.rendering.limiter import CEILING, Limiter
from support import ROOT, SPHINX, call, encoder_file, speech_clip

BOTH_PURPOSES = pytest.mark.parametrize("for_recognizer", [False, True])
PRESETS = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))


def noisy(samples, rms=600, seed=0):
    noise = np.random.default_rng(seed).normal(0, rms, len(samples))
    return (samples + noise).clip(-32768, 32767).astype(np.int16)


def level_db(samples):
    return 10 * np.log10(np.square(samples, dtype=float).mean() + 1e-9)


def band_level_db(samples, low_hz, high_hz):
    hz, powers = signal.welch(samples.astype(float), 16000, nperseg=512)
    return 10 * np.log10(powers[(low_hz < hz) & (hz < high_hz)].mean())


def lag_samples(samples, reference):
    products = signal.correlate(samples.astype(float), reference.astype(float))
    return products.argmax() - len(reference) + 1


def stock_words(samples, whole=True):
    decoder = Decoder(loglevel="FATAL", maxhmmpf=3000, fwdflat=False)
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=whole)
    decoder.end_utt()
    return decoder.hyp().hypstr


class Tilt(Reconstructor):
    """Takes 20 dB off the bands above 2 kHz."""

    name = "tilt"
    needs_mask = False

    def reconstruct(self, utterance, mask):
        profile = utterance.profile
        return utterance.log_mel - 20 * profile.nats_per_db * (profile.band_centres_hz > 2000)


def test_the_transform_is_scipys_and_comes_back_exactly():
    framing = framing_of(SPHINX)
    samples = np.random.default_rng(0).normal(0, 1000, 3001).astype(np.float32)
    spectra = spectra_of(Framer(framing)(samples, True), framing)
    transform = signal.ShortTimeFFT(framing.analysis_window.astype(float), 160, 16000, phase_shift=None)
    expected = transform.stft(samples, p0=0, p1=10, k_offset=SPHINX.frame_samples // 2).T
    assert spectra[framing.lead_frames :][:10] == pytest.approx(expected, abs=0.1)
    assert OverlapAdd(framing)(spectra)[: len(samples)] == pytest.approx(samples, abs=0.01)


@BOTH_PURPOSES
@pytest.mark.parametrize("preset", ["auto", "live"])
@pytest.mark.parametrize("rate_hz", [8000, 11025, 16000, 44100])
def test_the_duration_is_the_inputs_and_nothing_is_shifted(preset, rate_hz, for_recognizer):
    speech = speech_clip("ten-of-clubs")
    recording = soxr.resample(speech, 16000, rate_hz)
    front_end = FrontEnd(preset)
    for count in (0, 1, 99, 409, 411, 570, len(recording)):
        repaired, out_rate_hz = front_end.repair(recording[:count], rate_hz, for_recognizer=for_recognizer)
        assert (len(repaired), out_rate_hz) == (round(count * 16000 / rate_hz), 16000)
    assert lag_samples(repaired, speech) == 0


def test_strength_mixes_the_repair_with_the_recording():
    recording = noisy(call(2))
    none, half, whole = (FrontEnd("auto").repair(recording, 16000, strength=share)[0] for share in (0, 0.5, 1))
    assert np.array_equal(none, recording)
    assert half == pytest.approx(recording / 2 + whole / 2, abs=1)
    assert level_db(whole[:1000]) < level_db(recording[:1000]) - 15


@pytest.mark.parametrize("preset", ["auto", "live", "bandlimit"])
def test_a_missing_band_is_filled(preset):
    speech = speech_clip("harbor")
    narrow = soxr.resample(speech, 16000, 8000)
    repaired = FrontEnd(preset).repair(narrow, 8000)[0]
    unfilled_db = band_level_db(soxr.resample(narrow, 8000, 16000), 4300, 6500)
    assert unfilled_db + 30 < band_level_db(repaired, 4300, 6500) < band_level_db(speech, 4300, 6500) + 6


@pytest.mark.parametrize("profile", ["sphinx", "etsi-16k", {"name": "htk", "sample_rate_hz": 16000}])
def test_a_strangers_method_is_heard_as_it_changed_the_bands(profile):
    hiss = noisy(np.zeros(32000), rms=3000)
    repaired = FrontEnd({"profile": profile, "reconstructor": "tilt"}, plugins=[Tilt]).repair(hiss, 16000, strength=1)[
        0
    ]
    assert band_level_db(repaired, 300, 1500) == pytest.approx(band_level_db(hiss, 300, 1500), abs=0.2)
    assert band_level_db(repaired, 2600, 7500) == pytest.approx(band_level_db(hiss, 2600, 7500) - 20, abs=0.2)


def test_a_corrector_is_heard_at_the_recordings_level():
    dull = signal.lfilter([1], [1, -0.9], noisy(np.zeros(32000), rms=300)).astype(np.int16)
    flattening = FrontEnd({"profile": {"name": "sphinx", "remove_noise": False}, "correctors": ["cms"]})
    repaired = flattening.repair(dull, 16000, strength=1)[0]
    exact = FrontEnd("sphinx")
    before, after = (exact(samples, 16000).observed.mean(axis=0) for samples in (dull, repaired))
    assert after.std() < 0.4 * before.std()
    assert np.logaddexp.reduce(after) == pytest.approx(np.logaddexp.reduce(before), abs=0.5)


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_gives_audio_of_the_speech(preset):
    if preset == "best":
        encoder_file()
    speech = speech_clip("ten-of-clubs")
    repaired = FrontEnd(preset).repair(noisy(speech, rms=100), 16000, clean=speech)[0]
    assert len(repaired) == len(speech)
    assert abs(lag_samples(repaired, speech)) <= 1
    assert level_db(repaired) == pytest.approx(level_db(speech), abs=20)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (lambda spectra, last: spectra.heard[:, :5], "did not shape"),
        (lambda spectra, last: spectra.heard * np.float32("nan"), "did not shape"),
        (lambda spectra, last: spectra.heard[:-1], "holds back 1 spectra"),
        (None, "must return a Shaping"),
    ],
)
def test_a_shaper_that_breaks_its_contract_is_named(shape, cause):
    class Faulty(Tilt):
        name: ClassVar[str] = "shaping"

        def start_shaping(self, profile):
            return Shaping(shape) if shape else (shape, 0)

    with pytest.raises(PluginError, match=f"'shaping' {cause}"):
        FrontEnd({"reconstructor": "shaping"}, plugins=[Faulty]).repair(call(1), 16000)


@BOTH_PURPOSES
@pytest.mark.parametrize("preset", ["auto", "live"])
def test_silence_stays_silent(preset, for_recognizer):
    front_end = FrontEnd(preset)
    silence = np.zeros(32000, np.int16)
    assert not front_end.repair(silence, 16000, for_recognizer=for_recognizer)[0].any()
    interrupted = np.concatenate([silence, call(2), silence, call(2)])
    repaired = front_end.repair(interrupted, 16000, for_recognizer=for_recognizer)[0]
    assert not repaired[:28000].any()
    assert not repaired[68000:92000].any()
    faint_hiss = noisy(silence, rms=3)
    assert level_db(front_end.repair(faint_hiss, 16000, for_recognizer=for_recognizer)[0]) < level_db(faint_hiss) + 3


@BOTH_PURPOSES
def test_a_long_recording_keeps_its_level_across_passages(for_recognizer):
    sentence = noisy(speech_clip("harbor"), rms=300)
    repeats = 100 * 16000 // len(sentence)
    repaired = FrontEnd("auto").repair(np.tile(sentence, repeats), 16000, for_recognizer=for_recognizer)[0]
    sentences = repaired.reshape(repeats, -1)
    assert np.ptp([level_db(samples) for samples in sentences]) < 1.5
    steepest = np.abs(np.diff(sentences.astype(float))).max(axis=1)
    assert steepest.max() < 2 * np.median(steepest)


def test_loud_audio_is_turned_down_and_not_clipped():
    tone = 90000 * np.sin(np.arange(16000) / 9)
    quiet = tone / 10
    limited = Limiter(16000)(np.concatenate([quiet, tone, quiet]).astype(np.float32), True)
    assert np.abs(limited).max() <= CEILING
    assert limited[16500:31500] == pytest.approx(tone[500:15500] * CEILING / 90000, abs=100)
    assert np.array_equal(limited[:15800], quiet[:15800].astype(np.float32))

    overdriven = call(2) / np.abs(call(2)).max() * 4
    assert np.abs(FrontEnd("auto").repair(overdriven, 16000)[0].astype(int)).max() <= CEILING


@BOTH_PURPOSES
@pytest.mark.parametrize(("rate_hz", "out_rate_hz"), [(16000, None), (8000, None), (48000, 8000)])
def test_a_stream_is_prompt_and_its_chunks_change_no_bit(rate_hz, out_rate_hz, for_recognizer):
    recording = (soxr.resample(noisy(call(2)) / 32768, 16000, rate_hz) * 3).astype(np.float32)
    options = {"for_recognizer": for_recognizer, "out_rate_hz": out_rate_hz}
    front_end = FrontEnd("live")
    stream = front_end.repair_stream(rate_hz, **options)
    assert stream.delay_s <= 0.35
    cuts = np.sort(np.random.default_rng(0).integers(len(recording), size=300))
    pieces = []
    for fed, chunk in zip([*cuts, len(recording)], np.split(recording, cuts), strict=True):
        pieces.append(stream.feed(chunk))
        assert fed / rate_hz - sum(map(len, pieces)) / stream.rate_hz <= stream.delay_s
    pieces.append(stream.close())
    assert np.array_equal(np.concatenate(pieces), front_end.repair(recording, rate_hz, **options)[0])
    with pytest.raises(InputError, match="closed"):
        stream.feed(b"")


def test_a_preset_that_needs_passages_cannot_stream():
    with pytest.raises(ConfigError, match="`live` can"):
        FrontEnd("auto").repair_stream(16000)


@pytest.mark.parametrize("own_settings", ["", "-upperf 3800\n-nfilt 20\n-samprate 8000\n-nfft 256\n-cmninit 50,2,-1\n"])
def test_the_models_own_front_end_computes_the_repaired_features(tmp_path, own_settings):
    model = shutil.copytree(get_model_path("en-us/en-us"), tmp_path / "model")
    replaced = tuple(own_settings.split()[::2])
    lines = (model / "feat.params").read_text().splitlines(keepends=True)
    settings = "".join(line for line in lines if not line.startswith(replaced)) + own_settings
    (model / "feat.params").write_text(settings)
    overrides = [f"recognizer.hmm={model}"]
    recording = noisy(speech_clip("harbor"))

    repaired, rate_hz = FrontEnd("auto", overrides=overrides).repair(recording, 16000, for_recognizer=True)
    assert rate_hz == (8000 if own_settings else 16000)
    wanted = FrontEnd("auto", overrides=overrides).features(recording, 16000)
    exact = FrontEnd("sphinx", overrides=overrides)
    computed = exact.features(repaired, rate_hz)
    assert (computed - wanted).std(axis=0).mean() < 0.2 * (exact.features(recording, 16000) - wanted).std(axis=0).mean()


@pytest.mark.parametrize(("preset", "whole"), [("auto", True), ("auto", False), ("live", False)])
def test_stock_pocketsphinx_gets_the_repair_even_with_a_running_mean(preset, whole):
    repaired = FrontEnd(preset).repair(CLIP, for_recognizer=True)[0]
    assert jiwer.wer(SPOKEN, stock_words(repaired, whole)) < 0.5 * jiwer.wer(SPOKEN, stock_words(call(), whole))
