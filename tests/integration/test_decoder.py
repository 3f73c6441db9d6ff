"""`melmend_integration.Decoder`, used as programs use `pocketsphinx.Decoder`."""

import sys

import numpy as np
import pocketsphinx
import pytest
import soundfile

import melmend_integration
from melmend import ConfigError, InputError
from melmend.cli.demo import CLIP, SPOKEN
from melmend.evaluation.statistics import count_errors
from melmend_integration import Config, Decoder, Endpointer, set_loglevel
from support import call, clean_speech, module, run, shared, sphinx_test_data

FAST = {"maxhmmpf": 3000, "maxwpf": 10, "fwdflat": False, "loglevel": "FATAL"}
TELEPHONE = soundfile.read(CLIP, dtype="int16")[0].tobytes()


def heard(decoder, pcm, chunk_bytes=None):
    decoder.start_utt()
    if chunk_bytes is None:
        decoder.process_raw(pcm, full_utt=True)
    for start in range(0, len(pcm), chunk_bytes) if chunk_bytes else ():
        decoder.process_raw(pcm[start : start + chunk_bytes])
    decoder.end_utt()
    return decoder.hyp().hypstr if decoder.hyp() else ""


@pytest.fixture(scope="module")
def at_8_khz():
    return Decoder(samprate=8000, **FAST)


def test_chunks_and_whole_utterances_in_any_order_beat_stock(at_8_khz):
    stock = count_errors(SPOKEN, heard(pocketsphinx.Decoder(**FAST), call().tobytes(), 1600))[0]
    whole, live, odd, again = (heard(at_8_khz, TELEPHONE, size) for size in (None, 800, 4001, None))
    assert live == odd and whole == again and at_8_khz.config["samprate"] == 8000
    assert max(count_errors(SPOKEN, words)[0] for words in (whole, live)) < stock / 2
    assert at_8_khz.n_frames() == pytest.approx(len(TELEPHONE) / 160, abs=2)


def test_the_delay_and_partial_words(at_8_khz):
    at_8_khz.start_utt()
    for start in range(0, 48000, 800):
        at_8_khz.process_raw(TELEPHONE[start : start + 800])
        assert (start + 800) / 16 - 10 * at_8_khz.n_frames() <= 250
    assert "six" in at_8_khz.hyp().hypstr
    at_8_khz.end_utt()


@pytest.mark.parametrize("size", [None, 800])
def test_noise_and_next_to_nothing_give_no_words(at_8_khz, size):
    hiss = np.random.default_rng(0).normal(0, 900, 24000).astype(np.int16).tobytes()
    assert [heard(at_8_khz, pcm, size) for pcm in (hiss, bytes(9000), b"", b"\1\0")] == [""] * 4


def test_grammars_keywords_words_and_alignment(caplog):
    config = Config(lm=None, samprate=8000, kws_threshold=1e-3, loglevel="FATAL")
    decoder = Decoder(config)
    decoder.add_word("fische", "F IH SH")
    decoder.add_jsgf_string(
        "g", "#JSGF V1.0; grammar g; public <s> = please send us the first (six | ten) boxes of fresh fische;"
    )
    decoder.activate_search("g")
    assert heard(decoder, TELEPHONE[:49000], 800).endswith("six boxes of fresh fische")
    decoder.add_keyphrase("unknown", "fresh qqq")
    assert "'qqq' is not in the dictionary" in caplog.text
    decoder.add_keyphrase("k", "boxes")
    decoder.activate_search("k")
    assert heard(decoder, TELEPHONE, 800).strip() == "boxes"
    decoder.reinit_feat()
    decoder.set_align_text(SPOKEN)
    heard(decoder, TELEPHONE)
    decoder.set_alignment()
    decoder.start_utt()
    decoder.process_raw(TELEPHONE, full_utt=True)
    decoder.end_utt()
    assert [phone.name for word in decoder.get_alignment() if word.name == "six" for phone in word] == [
        "S",
        "IH",
        "K",
        "S",
    ]


def test_behind_pocketsphinxs_endpointer():
    set_loglevel("FATAL")
    endpointer, lines = Endpointer(), []
    decoder, pcm = Decoder(samprate=endpointer.sample_rate, **FAST), np.r_[call(), np.zeros(24000, np.int16)].tobytes()
    for start in range(0, len(pcm) - endpointer.frame_bytes, endpointer.frame_bytes):
        was_in_speech = endpointer.in_speech
        speech = endpointer.process(pcm[start : start + endpointer.frame_bytes])
        if speech is not None:
            if not was_in_speech:
                decoder.start_utt()
            decoder.process_raw(speech)
            if not endpointer.in_speech:
                decoder.end_utt()
                lines.append(decoder.hyp().hypstr)
    assert "six boxes" in " ".join(lines)


def test_choosing_the_configuration():
    pcm = soundfile.read(clean_speech(1)[0][0], dtype="int16")[0].tobytes()
    assert heard(Decoder(melmend="sphinx", **FAST), pcm) == heard(pocketsphinx.Decoder(**FAST), pcm)
    with pytest.raises(ConfigError, match="cannot read profile"):
        Decoder(melmend="etsi-8k", lm=None)
    twice = Decoder(melmend="auto", samprate=8000, **FAST)
    assert heard(twice, TELEPHONE, 800) == heard(twice, TELEPHONE)


@pytest.mark.parametrize("size", [None, 1600])
def test_other_acoustic_models_need_no_training(size):
    digits, an4 = sphinx_test_data("tidigits"), shared("an4-test")
    decoder = Decoder(
        hmm=str(digits / "hmm"),
        lm=str(digits / "lm/tidigits.lm.bin"),
        dict=str(digits / "lm/tidigits.dic"),
        loglevel="FATAL",
    )
    assert heard(decoder, (digits / "dhd.2934z.raw").read_bytes(), size) == "two nine three four zero"
    decoder = Decoder(
        hmm=str(sphinx_test_data("an4_ci_cont")), lm=str(an4 / "an4.lm"), dict=str(an4 / "an4.dic"), loglevel="FATAL"
    )
    pcm = soundfile.read(an4 / "an391-mjwl-b.flac", dtype="int16")[0].tobytes()
    assert count_errors("enter two nine eight one", heard(decoder, pcm, size))[0] <= 2


def test_the_speechrecognition_adapter(tmp_path):
    package = module("speech_recognition")
    from melmend_integration import recognize_melmend

    audio = package.AudioData(TELEPHONE[:49000], 8000, 2)
    assert "six boxes" in recognize_melmend(audio)
    assert recognize_melmend(audio, keyword_entries=[("boxes", 1.0)]).strip() == "boxes"
    (tmp_path / "order.gram").write_text(
        "#JSGF V1.0; grammar order; public <order> = please send us the first (six | ten) boxes of fresh fish;"
    )
    assert "six" in recognize_melmend(audio, grammar=str(tmp_path / "order.gram"), show_all=True).hyp().hypstr
    with pytest.raises(package.UnknownValueError):
        recognize_melmend(package.AudioData(bytes(16000), 8000, 2))
    with pytest.raises(package.RequestError, match="missing"):
        recognize_melmend(audio, language="xx-XX")


def test_every_way_to_import_gives_pocketsphinxs_names():
    theirs = run(sys.executable, "-c", "from pocketsphinx import *; print(*dir())").split()
    for package in ("melmend_integration", "melmend_integration.pocketsphinx"):
        code = f"from {package} import *; from {package}.lm import ArpaBoLM; from {package}.segmenter import Segmenter;"
        code += "assert all('melmend' in c.__module__ for c in (Decoder, LiveSpeech, AudioFile, pocketsphinx.Decoder));"
        assert set(theirs) <= set(run(sys.executable, "-c", f"{code} print(*dir())").split())


def test_the_convenience_classes_repair(tmp_path):
    (tmp_path / "a.raw").write_bytes(TELEPHONE)
    options = {"samprate": 8000, **FAST}
    assert "six boxes" in melmend_integration.Pocketsphinx(**options).decode(str(tmp_path / "a.raw")).hypothesis()
    assert "six boxes" in " ".join(map(str, melmend_integration.AudioFile(str(tmp_path / "a.raw"), **options)))


def test_the_cepstral_mean_and_the_raw_log(tmp_path):
    decoder, means = Decoder(samprate=8000, rawlogdir=str(tmp_path), **FAST), set()
    given = ",".join(map(str, range(13)))
    decoder.set_cmn(given)
    assert decoder.get_cmn() == given
    decoder.start_utt()
    for start in range(0, 20480, 1024):
        decoder.process_raw(TELEPHONE[start : start + 1024])
        means.add(decoder.get_cmn(True))
    decoder.end_utt()
    assert len(means | {given, decoder.get_cmn()}) == 22
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [TELEPHONE[:20480]]


def test_other_rates_a_large_fft_and_arrays_of_floats():
    decoder = Decoder(samprate=44100, nfft=2048, **FAST)
    assert decoder._front_ends.chunked.profile.fft_points == 512
    decoder.config["samprate"] = 16000
    decoder.reinit()
    words = heard(decoder, call().tobytes())
    assert "six boxes" in words
    assert heard(decoder, call() / np.float32(32768)) == heard(decoder, call().repeat(2).reshape(-1, 2)) == words
    with pytest.raises(InputError, match="ambiguous"):
        decoder.process_raw(call().astype(np.int32))
