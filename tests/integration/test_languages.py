"""Text follows the dictionary and its language. The French model comes from the package soundswallower."""

import json
from pathlib import Path

import pytest
import soundfile
from pocketsphinx import Decoder

from melmend import ConfigError, readings_of
from melmend.transcripts.script import Script
from melmend_integration.sphinx.analogy import Analogy
from melmend_integration.sphinx.pronunciation import lexicon_of
from support import SPEECH, soundswallower_model, write_wav


@pytest.fixture(scope="module")
def french():
    return soundswallower_model("fr-fr")


@pytest.fixture(scope="module")
def english_lexicon():
    return lexicon_of(Decoder(lm=None, loglevel="FATAL"))


def copy_clip(name):
    write_wav(Path("a.wav"), *soundfile.read(SPEECH / f"{name}.flac", dtype="int16"))


@pytest.mark.parametrize(
    ("language", "form", "words"),
    [("fr", "23", "vingt-trois"), ("fr-FR", "-3,5", "moins trois virgule cinq"), ("fr", "1er", "premier"),
     ("fr", "XIXe", "dix-neuvième"), ("fr", "XIV", "quatorze"), ("fr", "14h30", "quatorze heures trente"),
     ("fr", "5%", "cinq pour cent"), ("de", "3", "dritte"), ("de", "1.000", "ein-tausend"), ("es", "$2", "dos dólares"),
     ("ru", "2", "две"), ("en-GB", "VIII", "the eighth"), ("en", "MCMXC", "nineteen ninety")],
)  # fmt: skip
def test_numbers_in_each_language(language, form, words):
    assert words.split() in readings_of(form, language=language)


def test_words_that_look_like_roman_numerals_stay_words():
    assert readings_of("I", before="and") == [["I"]] and readings_of("MIX")[0] == ["MIX"]
    assert ["the", "first"] in readings_of("I", before="Elizabeth")


def test_an_unknown_language_is_named():
    with pytest.raises(ConfigError, match="language 'french'; choose from"):
        readings_of("1", language="french")


def test_a_space_parts_thousands_outside_english():
    script = Script("Ça fait 10\u202f000 euros.")
    assert [form.text for form in script.forms] == ["Ça", "fait", "10", "000", "euros"]
    assert script.read_for("fr", lambda word: False).forms[2].readings[0] == ["dix", "mille"]


def test_signs_and_points_never_sound_like_the_bare_number(english_lexicon):
    forms = ("5", "-5", "+5", ".5", "-.5", "#5", "$5", "5€", "5%")
    ways = [way for form in forms for way in english_lexicon.pronunciations(english_lexicon.entry_or_guess(form, ""))]
    assert len(ways) == len(set(ways)) > len(forms)


@pytest.mark.parametrize(("form", "said"), [("HDMI", "h. d. m. i."), ("-7", "minus seven"), (".7", "point seven")])
def test_a_commands_word_has_each_reading(english_lexicon, form, said):
    phones = tuple(phone for word in said.split() for phone in english_lexicon.pronunciations(word)[0])
    assert phones in english_lexicon.pronunciations(english_lexicon.entry_or_guess(form, ""))


def test_analogy_pronounces_words_that_were_left_out_of_the_dictionary(french):
    pronunciations = {}
    for word, *phones in map(str.split, (french / "dict.txt").read_text("utf-8").splitlines()):
        pronunciations.setdefault(word.partition("(")[0], []).append(phones)
    left_out = {word: pronunciations.pop(word) for word in list(pronunciations)[::1000] if word.isalpha()}
    analogy = Analogy({word: variants[0] for word, variants in pronunciations.items()})
    assert sum(analogy.guess(word) in variants for word, variants in left_out.items()) > 0.6 * len(left_out)
    assert analogy.guess("шесть") == []


def test_french_is_aligned_as_its_dictionary_has_it(cli, french):
    copy_clip("french-cats")
    Path("a.txt").write_text("j' ai l\u2019impression qu'il a 23 chats. Où habite-t-il ? À Chamourville.", "utf-8")
    ran = cli("align", "a.wav", "--hmm", french, "--format", "json", "--every-word")
    words = {word["word"]: word for word in json.loads(ran.out)["words"]}
    spoken = [words[form]["spoken"] for form in ("j", "l'impression", "23", "habite-t-il")]
    assert spoken == ["j'", "l' impression", "vingt-trois", "habite -t-il"]
    assert [phone["phone"] for phone in words["j"]["phones"]] == ["jj"]
    assert [phone["phone"] for phone in words["Chamourville"]["phones"]][:3] == ["ch", "aa", "mm"]
    assert ran.err.count("guessed: Chamourville\n") == 1


def test_french_commands_and_what_does_not_fit_the_french_model(cli, french):
    copy_clip("french-light")
    Path("list.txt").write_text("allume l'éclairage numéro 23\nallume l'éclairage numéro 4\n", "utf-8")
    ran = cli("decode", "a.wav", "--hmm", french, "--commands", "list.txt")
    assert (ran.out, ran.err) == ("a allume l'éclairage numéro 23\n", "")
    assert "that language model is English" in cli("decode", "a.wav", "--hmm", french, status=2).err
    Path("bare").mkdir()
    for file in french.iterdir():
        if file.name != "dict.txt":
            Path("bare", file.name).write_bytes(file.read_bytes())
    assert "does not fit the acoustic model" in cli("decode", "a.wav", "--hmm", "bare", status=2).err
