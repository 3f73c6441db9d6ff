"""Commands: rejection, meanings, wake phrases and second passes, by the commands and by the decoder."""

import json
import sys
from pathlib import Path

import numpy as np
import pocketsphinx
import pytest

from melmend_integration import Decoder
from melmend_integration.sphinx.grammar import search
from support import ROOT, call, encoder_file, run, speech_clip, synthesised, write_wav

PAUSE = np.random.default_rng(0).normal(0, 30, 16000).astype(np.int16)
GRAMMAR = """#JSGF V1.0; grammar robot;
# PocketSphinx's own parser would print this line.
public <card> = <rank> of (Clubs | Hearts) {suit};
public <move> = go (forward | backward) {way} <rank> meters;
<rank> = two | seven | ten;
"""
TOY_RECOGNIZER = """
import melmend

class Toy(melmend.Recognizer):
    name = "toy"

    def decode(self, features, frames_per_s):
        return []

@melmend.hookimpl
def register_recognizers():
    return [Toy]
"""


@pytest.fixture
def sounds(tmp_path):
    (tmp_path / "g.jsgf").write_text(GRAMMAR)
    move = speech_clip("go-forward")
    knocks = np.random.default_rng(0).normal(0, 5000, 32000) * np.exp(-(np.arange(32000) % 6000) / 400)
    return {
        "card": speech_clip("ten-of-clubs"),
        "move": move,
        "half": move[:19000],
        "knocks": knocks.astype("i2"),
        "other": speech_clip("harbor"),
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


@pytest.mark.parametrize(("config", "phrase"), [("live", "six boxes"), ("auto", "garden light")])
def test_one_command_after_each_wake_phrase(cli, tmp_path, sounds, config, phrase):
    """`auto` gets a clearer phrase: its check turns down "six boxes", cut out of a synthetic telephone call."""
    wake = {"six boxes": call(2.1)[17000:], "garden light": speech_clip("light-off")[:23000]}[phrase]
    command = sounds["card"][2400:]
    parts = [
        sounds["card"],
        np.r_[wake, command],
        sounds["move"],
        np.r_[wake, PAUSE, command],
        wake,
        *[PAUSE] * 7,
        sounds["move"],
    ]
    write_wav(tmp_path / "a.wav", np.concatenate([x for part in parts for x in (part, PAUSE)]))
    assert cli("listen", "a.wav", "--wake", phrase, "--jsgf", "g.jsgf", "-c", config).out == "ten of clubs\n" * 2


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
    listed = tmp_path / "list"
    listed.write_text("bad line / here\nforward\nmeters /1e-5/\n")
    assert heard(Decoder(keyphrase="forward", loglevel="FATAL"), sounds["move"]) == "forward"
    assert heard(Decoder(kws=str(listed), loglevel="FATAL"), sounds["move"]) == "forward meters "
    assert "list:1: expected a phrase" in caplog.text


def decoded_whole(decoder, samples):
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    return decoder.hyp() and decoder.hyp().hypstr


@pytest.mark.parametrize("feed", [heard, decoded_whole])
@pytest.mark.parametrize("reader", ["melmend", "pocketsphinx"])
def test_the_words_that_a_grammar_found_can_be_aligned(feed, reader):
    text = "#JSGF V1.0; grammar g; public <g> = [please] go (forward | back) ten meters [now];"
    decoder = Decoder(lm=None, loglevel="FATAL")
    if reader == "melmend":
        decoder.add_jsgf_string("g", text)
    else:
        decoder.add_fsg("g", decoder.parse_jsgf(text))
    decoder.activate_search("g")
    samples = speech_clip("go-forward")
    assert feed(decoder, samples) == "go forward ten meters"
    starts = {segment.word: segment.start_frame for segment in decoder.seg()}
    assert "(NULL)" not in starts
    decoder.set_alignment()
    decoder.start_utt()
    decoder.process_raw(samples.tobytes(), full_utt=True)
    decoder.end_utt()
    aligned = {word.name: (word.start, [phone.name for phone in word]) for word in decoder.get_alignment()}
    assert aligned["ten"] == (pytest.approx(starts["ten"], abs=5), ["T", "EH", "N"])


def test_a_model_that_is_given_file_by_file(tmp_path):
    (tmp_path / "g.jsgf").write_text(GRAMMAR)
    folder = Path(pocketsphinx.Config()["hmm"])
    names = {"mdef": "mdef", "mean": "means", "var": "variances", "tmat": "transition_matrices", "sendump": "sendump"}
    options = {key: str(folder / name) for key, name in names.items()}
    options |= {"hmm": None, "fdict": str(folder / "noisedict"), "jsgf": str(tmp_path / "g.jsgf"), "loglevel": "FATAL"}
    by_hand = {"lowerf": 130, "upperf": 6800, "nfilt": 25, "transform": "dct", "lifter": 22, "cmn": "batch"}
    for settings in ({"featparams": str(folder / "feat.params")}, by_hand | {"svspec": "0-12/13-25/26-38"}):
        decoder = Decoder(**options, **settings)
        assert decoded_whole(decoder, speech_clip("go-forward")) == "go forward ten meters"
        assert decoder.command_confidence() > 0.5


@pytest.mark.parametrize(
    ("said", "command"),
    [
        ("set it to minus five", "set it to -5"),
        ("set it to five", "set it to 5"),
        ("set it to point five", "set it to .5"),
        ("set it to plus five", "set it to +5"),
        ("switch to H D M I", "switch to hdmi"),
    ],
)
def test_signs_and_letters_in_commands_are_spoken(cli, tmp_path, said, command):
    Path("list").write_text(
        "set it to -5  # cold\nset it to 5\nset it to .5\nset it to +5\nswitch to HDMI\nswitch to him\n"
    )
    write_wav(tmp_path / "a.wav", np.r_[PAUSE[:3200], synthesised(said, tmp_path), PAUSE[:3200]])
    assert cli("decode", "a.wav", "--commands", "list").out == f"a {command}\n"


@pytest.mark.parametrize("choice", ["recognizer=toy", "recognizer.name=toy", "recognizer={name: toy}"])
def test_flags_are_not_lost_when_set_names_the_recognizer(cli, choice):
    Path("list").write_text("go on ten meters\n")
    write_wav(Path("a.wav"), speech_clip("go-forward"))
    Path("toy.py").write_text(TOY_RECOGNIZER)
    ran = cli("decode", "a.wav", "--plugin", "toy.py", "--set", choice, "--commands", "list", status=2)
    assert "'commands'" in ran.err
    ran = cli("decode", "a.wav", "--set", choice.replace("toy", "pocketsphinx"), "--commands", "list")
    assert ran.out == "a go on ten meters\n"


def test_a_large_vocabulary_keeps_its_further_pronunciations(monkeypatch):
    monkeypatch.setattr(search, "LARGE_VOCABULARY_WORDS", 0)
    decoder = Decoder(lm=None, loglevel="FATAL")
    decoder.add_word("qward", "SH IY")
    decoder.add_word("qward(3)", "F AO R W ER D")
    decoder.add_jsgf_string("g", "#JSGF V1.0; grammar g; public <g> = go (qward | backward) ten meters;")
    decoder.activate_search("g")
    assert heard(decoder, speech_clip("go-forward")) == "go qward ten meters"
    assert "qward(3)" in [segment.word for segment in decoder.seg()]
