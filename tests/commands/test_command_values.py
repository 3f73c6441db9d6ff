"""Values and slots' confidences from speech, by every way in."""

import json
from pathlib import Path

import pytest

from melmend import ConfigError
from melmend_integration import Decoder
from support import SPEECH, module, soundswallower_model, speech_clip, write_wav

GRAMMARS = {
    "jsgf": "#JSGF V1.0; grammar g; public <command> = set it to <-30..130> {degrees};",
    "commands": "Set it to {-30..130:degrees}",
    "sentences": """
language: en
intents:
  command:
    data:
      - sentences: ["(set|turn) it to {heat:degrees}[°]", "play {song}"]
lists:
  heat: {range: {from: -30, to: 130}}
  song: {wildcard: true}
""",
}


@pytest.fixture(params=GRAMMARS)
def kind(request, cli, tmp_path):
    if request.param == "sentences":
        module("hassil")
    (tmp_path / "grammar").write_text(GRAMMARS[request.param], "utf-8")
    write_wav(tmp_path / "in/a.wav", speech_clip("set-it-to-minus-five"))
    return request.param


@pytest.mark.parametrize("command", ["decode", "listen"])
def test_json_has_values_and_confidences(cli, kind, command):
    record = json.loads(cli(command, "in/a.wav", f"--{kind}", "grammar", "--format", "json").out)
    assert (record["intent"], record["slots"]) == ("command", {"degrees": "minus five"})
    assert record["values"] == {"degrees": -5}
    assert record["confidences"] == {"degrees": min(word["confidence"] for word in record["words"][3:])}


@pytest.mark.parametrize("full_utt", [False, True])
def test_the_decoder_has_them(kind, full_utt):
    decoder = Decoder(**{kind: "grammar"}, loglevel="FATAL")
    decoder.start_utt()
    decoder.process_raw(speech_clip("set-it-to-minus-five").tobytes(), full_utt=full_utt)
    decoder.end_utt()
    meaning = decoder.meaning()
    assert meaning.values == {"degrees": -5}
    assert meaning.spans == ((3, 5),)
    assert 0.5 < meaning.confidences["degrees"] < 1


@pytest.mark.parametrize("kind", ["sentences"], indirect=True)
def test_sentences_in_yaml_and_in_evaluate(cli, kind):
    Path("mine.yaml").write_text("extends: auto\nrecognizer: {sentences: grammar}\n")
    ran = cli("decode", "in/a.wav", "-c", "mine.yaml")
    assert ran.out == "a set it to minus five\n"
    assert "grammar:6: the list {song} is a wildcard" in ran.err
    cli("decode", "in/a.wav", "-c", "mine.yaml", "-o", "grammar", status=2)
    assert Path("grammar").read_text("utf-8") == GRAMMARS["sentences"]
    assert "only one of" in cli("decode", "in", "--sentences", "grammar", "--commands", "grammar", status=2).err
    with pytest.raises(ConfigError, match="only one of"):
        Decoder(commands="grammar", sentences="grammar")

    Path("in/text").write_text("a set it to minus nine\n")
    assert "20.0" in cli("evaluate", "in", "-c", "auto", "--sentences", "grammar", "-o", "report").out


@pytest.mark.parametrize("kind", ["commands", "sentences"], indirect=True)
def test_a_range_is_said_in_the_models_language(cli, kind):
    phrase = "allume l'éclairage numéro {0..100:lampe}"
    sentences = json.dumps({"language": "fr", "intents": {"Allume": {"data": [{"sentences": [phrase]}]}}})
    Path("grammar").write_text(phrase if kind == "commands" else sentences, "utf-8")
    model = soundswallower_model("fr-fr")
    ran = cli("decode", SPEECH / "french-light.flac", "--hmm", model, f"--{kind}", "grammar", "--format", "json")
    assert json.loads(ran.out)["values"] == {"lampe": 23}
    assert ran.err == ""
