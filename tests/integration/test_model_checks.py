"""An acoustic model, its settings, the dictionary and the language model must fit, or be mended, or be named."""

import json
import random
import shutil
from pathlib import Path

import pytest
from pocketsphinx import Decoder, NGramModel

from melmend import ConfigError, FrontEnd
from melmend_integration.sphinx import feat_params
from melmend_integration.sphinx.definition import read_definition
from melmend_integration.sphinx.dictionary_file import DictionaryFile
from melmend_integration.sphinx.model_checks import stock_file
from melmend_integration.sphinx.recognizer import PocketSphinx
from melmend_integration.sphinx.vocabulary import read_vocabulary
from support import speech_clip, write_wav

SPOKEN = "ten of clubs"
DICTIONARY = "ten T EH N\nof AH V\nclubs K L AH B Z\n"


@pytest.fixture
def decode(cli, tmp_path):
    write_wav(tmp_path / "a.wav", speech_clip("ten-of-clubs"))
    return lambda *flags, **options: cli("decode", "a.wav", "-c", "sphinx", *flags, **options)


def language_model(words):
    unigrams = "".join(f"-0.6 {word} 0\n" for word in ["</s>", "<s>", *words.split()])
    counts = f"\\data\\\nngram 1={len(words.split()) + 2}\nngram 2=1\n"
    Path("words.lm").write_text(f"{counts}\n\\1-grams:\n{unigrams}\n\\2-grams:\n-3 <s> </s>\n\n\\end\\\n", "utf-8")
    return "words.lm"


@pytest.mark.parametrize(
    ("dictionary", "encoding"),
    [
        ("ten T EH1 N\nof AH0 V\nclubs K L AH1 B Z\n", "utf-8"),
        (DICTIONARY.lower(), "utf-8"),
        ("of(2) AH V\nten T EH N\nclubs K L AH B Z\n", "utf-8"),
        (DICTIONARY.upper(), "utf-8"),
        ("# cards\nten T EH N # a number\nof\tAH V\nclubs K L AH B Z #1", "utf-8"),
        ("<s> SIL\n</s> SIL\nten 1.0 T EH N\nof 0.5 AH V\nclubs 1 K L AH B Z\n", "utf-8"),
        ("ten Z UW\nten T EH N\nof(2) AH V\nclubs K L AH B Z\nclubs K L AH B Z\n", "utf-8"),
        (DICTIONARY.replace("\n", "\r\n"), "utf-8-sig"),
        (DICTIONARY.replace("\n", "\r"), "utf-8"),
        (DICTIONARY, "utf-16"),
        (DICTIONARY + "café K AE F EY1\n", "latin-1"),
    ],
)
def test_a_dictionary_is_mended(decode, dictionary, encoding):
    Path("my.dict").write_bytes(dictionary.encode(encoding))
    ran = decode("--dict", "my.dict", "--lm", language_model(SPOKEN))
    assert (ran.out, ran.err) == (f"a {SPOKEN}\n", "")


def test_a_language_model_in_capitals_finds_the_stock_dictionarys_words(decode):
    ran = decode("--lm", language_model(SPOKEN.upper()))
    assert (ran.out, ran.err) == (f"a {SPOKEN.upper()}\n", "")


def test_a_small_dictionary_serves_the_stock_language_model(decode):
    Path("my.dict").write_text(DICTIONARY.upper() + "XYLO Z AY Q OW\n")
    ran = decode("--dict", "my.dict")
    assert ran.out == f"a {SPOKEN}\n" and "1 of its 4 entries" in ran.err and "'XYLO' has the phone 'Q'" in ran.err


@pytest.mark.parametrize(
    ("dictionary", "words", "cause"),
    [
        ("ten tt ai nn\nof oo vv\n", SPOKEN, "does not fit the acoustic model"),
        ("\n", SPOKEN, "there is no word in this dictionary"),
        (DICTIONARY, "dix de trèfle", "no word in common"),
    ],
)
def test_what_does_not_fit_is_named(decode, dictionary, words, cause):
    Path("my.dict").write_text(dictionary)
    assert cause in decode("--dict", "my.dict", "--lm", language_model(words), status=2).err


def test_a_models_own_dictionary_and_json_settings_are_read(decode):
    model = shutil.copytree(stock_file("en-us"), Path("model").absolute())
    settings = feat_params.read_settings(model / "feat.params") | {"nfilt": 25, "varnorm": False, "cmninit": "9,2"}
    (model / "feat.params").unlink()
    assert "has no feat.params" in decode("--hmm", model, status=2).err
    (model / "feat_params.json").write_text(json.dumps(settings))
    (model / "dict.txt").write_text(DICTIONARY.replace("clubs", "klubz"))
    ran = decode("--hmm", model, "--lm", language_model("ten of klubz"))
    assert (ran.out, ran.err) == ("a ten of klubz\n", "")
    assert FrontEnd("sphinx", overrides=[f"recognizer.hmm={model}"]).profile.bands == 25
    assert PocketSphinx(hmm=model).starting_mean().tolist() == [9, 2] + [0] * 11
    (model / "feat_params.json").write_text("[20]")
    with pytest.raises(ConfigError, match=r"feat_params\.json: expected names"):
        PocketSphinx(hmm=model).front_end()


def test_a_model_without_settings_gets_a_warning(decode):
    model = shutil.copytree(stock_file("en-us"), Path("model").absolute())
    (model / "feat.params").unlink()
    ran = decode("--hmm", model, "--lm", language_model(SPOKEN), "--decoder", "svspec=0-12/13-25/26-38")
    assert "has no feat.params, so the default features are assumed" in ran.err


def test_the_vocabulary_of_a_binary_language_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = NGramModel.readfile(language_model("dix de trèfle"))
    model.write("words.lm.bin", NGramModel.str_to_type("bin"))
    assert read_vocabulary(Path("words.lm.bin")) == read_vocabulary(Path("words.lm")) == {"dix", "de", "trèfle"}
    assert {"a", "the", "zulu"} < read_vocabulary(stock_file("en-us.lm.bin"))


def test_mending_keeps_all_that_pocketsphinx_reads_and_leaves_it_nothing_to_drop(tmp_path):
    def entries_read_by_pocketsphinx(path):
        decoder.load_dict(str(path))
        decoder.save_dict(str(tmp_path / "saved"))
        return {tuple(line.split()) for line in (tmp_path / "saved").read_text().splitlines()}

    rng = random.Random(0)
    phones = read_definition(stock_file("en-us")).phones
    path = tmp_path / "my.dict"
    path.write_text(DICTIONARY)
    decoder = Decoder(dict=str(path), lm=None, loglevel="FATAL")
    for _ in range(12):
        names = rng.choices(["a", "a(2)", "b", "b(3)", "B", "#c", ";;d"], k=rng.randint(1, 5))
        lines = [" ".join([name, *rng.choices(["AA", "T", "K", "AA1", "t", "#", "Q"], k=2)]) for name in names]
        path.write_text("\n".join(["z Z", *lines]))
        dictionary = DictionaryFile(path, phones)
        before = entries_read_by_pocketsphinx(path)
        path.write_bytes(dictionary.mended({}))
        after = entries_read_by_pocketsphinx(path)
        assert after == {(entry.name, *entry.phones) for entry in dictionary.reading.entries}
        assert {(name[0], *sounds) for name, *sounds in before} <= {(name[0], *sounds) for name, *sounds in after}


def test_notes_before_the_data_mark_are_not_taken_for_words(tmp_path):
    notes = "Beginning of data mark: \\data\\\n\n\\1-grams:\np_1 wd_1 bo_wt_1\n\\2-grams:\np_2 wd_1 wd_2\n\n"
    model = "\\data\\\r\nngram 1=3\r\n\r\n\\1-grams:\r\n-1 <s> 0\r\n-1 </s> 0\r\n-1 go 0\r\n\r\n\\end\\\r\n"
    (tmp_path / "noted.lm").write_bytes((notes + model).encode())
    assert read_vocabulary(tmp_path / "noted.lm") == {"go"}
