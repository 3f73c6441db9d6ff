"""Commands: rejection, meanings, wake phrases and second passes, by the commands and by the decoder."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from melmend import Frames
from melmend_integration import Decoder
from melmend_integration.sphinx.stray_talk import without_stray_talk
from support import ROOT, call, encoder_file, real_speech, run, sphinx_test_data, synthesised, write_wav

PAUSE = np.random.default_rng(0).normal(0, 30, 16000).astype(np.int16)
GRAMMAR = """#JSGF V1.0; grammar robot;
# PocketSphinx's own parser would print this line.
public <card> = <rank> of (Clubs | Hearts) {suit};
public <move> = go (forward | backward) {way} <rank> meters;
<rank> = two | seven | ten;
"""


def sound(name):
    path = sphinx_test_data(name)
    return np.fromfile(path, "<i2") if path.suffix == ".raw" else soundfile.read(path, dtype="int16")[0]


@pytest.fixture
def sounds(tmp_path):
    (tmp_path / "g.jsgf").write_text(GRAMMAR)
    move = sound("goforward.raw")
    knocks = np.random.default_rng(0).normal(0, 5000, 32000) * np.exp(-(np.arange(32000) % 6000) / 400)
    other = soundfile.read(real_speech(1)[0][0], dtype="int16")[0]
    return {
        "card": sound("cards/001.wav"),
        "move": move,
        "half": move[:19000],
        "knocks": knocks.astype("i2"),
        "other": other,
    }


def heard(decoder, samples):
    decoder.start_utt()
    for start in range(0, len(samples), 800):
        decoder.process_raw(samples[start : start + 800].tobytes())
    decoder.end_utt()
    return decoder.hyp() and decoder.hyp().hypstr


def test_only_whole_commands_come_through_with_their_meaning(cli, tmp_path, sounds):
    write_wav(
        tmp_path / "all.wav", np.concatenate([part for x in sounds.values() for part in (x, PAUSE, PAUSE, PAUSE)])
    )
    card, move = map(json.loads, cli("listen", "all.wav", "--jsgf", "g.jsgf", "--format", "json").out.splitlines())
    assert (card["intent"], card["slots"]) == ("card", {"rank": "ten", "suit": "clubs"}) and card["confidence"] > 0.5
    assert (move["intent"], move["slots"]) == ("move", {"way": "forward", "rank": "ten"})
    assert len(cli("listen", "all.wav", "--jsgf", "g.jsgf", "--no-reject").out.splitlines()) > 2
    for name, samples in sounds.items():
        write_wav(tmp_path / f"in/{name}.wav", samples)
    ran = cli("decode", "in", "--jsgf", "g.jsgf", "--reject")
    assert ran.out.splitlines() == ["card ten of clubs", "half", "knocks", "move go forward ten meters", "other"]
    assert "other.wav: nothing in it matched" in ran.err and "3 of the 5 matched nothing" in ran.err
    assert "needs a grammar" in cli("decode", "in", "--reject", status=2).err


@pytest.mark.parametrize("config", [None, "auto", "best"])
def test_the_decoder_rejects(tmp_path, sounds, config):
    assert config != "best" or encoder_file()
    decoder = Decoder(jsgf=str(tmp_path / "g.jsgf"), reject=True, melmend=config, loglevel="FATAL")
    assert [heard(decoder, x) for x in list(sounds.values())[::-1]] == [
        None,
        None,
        None,
        "go forward ten meters",
        "ten of clubs",
    ]
    assert decoder.meaning().slots["suit"] == "clubs" and decoder.hyp().prob == decoder.command_confidence() > 0.5
    assert decoder.n_frames() == pytest.approx(len(sounds["card"]) / 160, abs=4)


@pytest.mark.parametrize(
    ("chance", "c0", "is_stray"), [(0.7, 50, True), (0.95, 50, False), (0.7, 60, False)], ids=["stray", "sure", "loud"]
)
@pytest.mark.parametrize("order", [1, -1], ids=["after", "before"])
def test_only_talk_that_is_both_faint_and_unsure_is_silenced(chance, c0, is_stray, order):
    lengths = [50, 200, 100, 80, 50]
    speech, level = (np.repeat(x, lengths)[::order] for x in ([0, 0.99, 0, chance, 0], [20, 60, 20, c0, 20]))
    cleared = without_stray_talk(Frames(level[:, None], speech))
    assert (cleared is not None) == is_stray
    if is_stray:
        assert cleared.features[:, 0].tolist() == np.where(level == 60, 60, 20).tolist()


@pytest.mark.parametrize("is_own", [False, True], ids=["other talk", "the command's end"])
def test_fainter_speech_after_a_pause_counts_only_if_it_fits(sounds, is_own):
    decoder = Decoder(lm=None, reject=True, loglevel="FATAL")
    decoder.add_jsgf_string("g", "#JSGF V1.0; grammar g; public <g> = go forward ten meters [ten of clubs];")
    decoder.activate_search("g")
    tail = sounds["card"] if is_own else sounds["other"][:40000]
    samples = np.r_[sounds["move"], PAUSE, tail * (0.2 * sounds["move"].std() / tail.std())].astype(np.int16)
    assert heard(decoder, samples) == "go forward ten meters" + " ten of clubs" * is_own


def test_a_list_of_commands_with_words_that_the_dictionary_lacks(cli, tmp_path, sounds):
    Path("list").write_text("Go forwerd 10 meeterz!\nTen of qqq\n")
    write_wav(tmp_path / "a.wav", np.r_[sounds["move"], PAUSE, sounds["card"]])
    ran = cli("listen", "a.wav", "--commands", "list", "--pronounce", "qqq=K L AH B Z")
    assert ran.out == "go forwerd 10 meeterz\nten of qqq\n"
    assert "list:1: 'forwerd' is not in the dictionary" in ran.err and "qqq" not in ran.err
    assert "phones from" in cli("listen", "a.wav", "--commands", "list", "--pronounce", "qqq=K QQ", status=2).err
    decoder = Decoder(commands="list", reject=True, loglevel="FATAL")
    decoder.add_word("qqq", "K L AH B Z")
    assert heard(decoder, sounds["card"]) == "ten of qqq"


def woken(sounds, pause_samples):
    return np.r_[call(2.1)[17000:], PAUSE[:pause_samples], sounds["card"][2400:]]  # "… six boxes", then the command


@pytest.mark.parametrize("config", ["live", "auto"])
def test_one_command_after_each_wake_phrase(cli, tmp_path, sounds, config):
    parts = [
        sounds["card"],
        woken(sounds, 0),
        sounds["move"],
        woken(sounds, 16000),
        woken(sounds, 0)[:16600],
        *[PAUSE] * 7,
        sounds["move"],
    ]
    write_wav(tmp_path / "a.wav", np.concatenate([x for part in parts for x in (part, PAUSE)]))
    assert cli("listen", "a.wav", "--wake", "six boxes", "--jsgf", "g.jsgf", "-c", config).out == "ten of clubs\n" * 2


def test_a_program_that_switches_searches_loses_no_audio(tmp_path, sounds):
    decoder = Decoder(keyphrase="six boxes", kws_threshold=1e-10, reject=True, loglevel="FATAL")
    decoder.add_jsgf_file("commands", str(tmp_path / "g.jsgf"))
    decoder.start_utt()
    for chunk in np.array_split(np.r_[PAUSE, woken(sounds, 0), PAUSE], 40):
        decoder.process_raw(chunk.tobytes())
        if decoder.current_search() != "commands" and decoder.hyp():
            decoder.end_utt()
            decoder.activate_search("commands")
            decoder.start_utt()
    decoder.end_utt()
    assert decoder.hyp().hypstr == "ten of clubs"


def test_the_pause_is_an_option_and_an_unfinished_sentence_gets_longer(cli, tmp_path, sounds):
    write_wav(tmp_path / "slow.wav", np.r_[sounds["move"][:19000], PAUSE, sounds["move"][19000:]])
    assert cli("listen", "slow.wav", "--jsgf", "g.jsgf").out == "go forward ten meters\n"
    assert [len(cli("listen", "slow.wav", "--pause", pause_s).out.splitlines()) for pause_s in (0.5, 2)] == [2, 1]


def test_keyword_lists_as_people_save_them_and_thresholds_of_their_own(cli, tmp_path, sounds):
    write_wav(tmp_path / "a.wav", sounds["move"])
    Path("list").write_bytes(b"\xef\xbb\xbfForward /1e-5/\rmeters /1e60/\r")
    assert cli("decode", "a.wav", "--decoder", "kws=list").out == "a forward\n"
    assert cli("decode", "a.wav", "--keyword", "forward /1e60/", "--keyword", "meters /1e-5/").out == "a meters\n"
    assert heard(Decoder(kws="list", loglevel="FATAL"), sounds["move"]).split() == ["forward"]


def test_a_raw_stereo_pipe(cli, sounds):
    Path("pipe").write_bytes(sounds["card"].repeat(2).tobytes())
    assert cli("listen", "pipe", "--raw-channels", 2, "--jsgf", "g.jsgf").out == "ten of clubs\n"


def test_the_example(tmp_path):
    said = [synthesised(text, tmp_path) for text in ("switch the garden light off", "what a lovely morning it is")]
    script = ROOT / "examples/voice_lamp.py"
    wav = write_wav(tmp_path / "a.wav", np.r_[PAUSE, said[0], PAUSE, said[1], PAUSE])
    assert (
        run(sys.executable, script, wav) == "The garden light is off.\n" and len(script.read_text().splitlines()) < 30
    )


def test_a_keyword_comes_back_spelt_as_from_pocketsphinx_and_a_faulty_line_is_passed_over(tmp_path, sounds, caplog):
    (listed := tmp_path / "list").write_text("bad line / here\nforward\nmeters /1e-5/\n")
    assert heard(Decoder(keyphrase="forward", loglevel="FATAL"), sounds["move"]) == "forward"
    assert heard(Decoder(kws=str(listed), loglevel="FATAL"), sounds["move"]) == "forward meters "
    assert "list:1: expected a phrase" in caplog.text
