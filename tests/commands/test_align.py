import json

import numpy as np
import pytest
import soundfile

from melmend.cli.demo import CLIP, SPOKEN
from melmend_integration.sphinx.pronunciation import spoken_digits
from support import call, module, real_speech, write_wav

WRITTEN = (
    "“Please send us the first 6 boxes of fresh Fishh—this Saturday,\r\n[laughs] and ask the office for a receipt.”\n"
)


def test_a_transcript_as_people_write_it_in_every_format(cli, tmp_path):
    module("praatio")
    from praatio import textgrid

    (tmp_path / "said.txt").write_text(WRITTEN, "utf-16")
    ran = cli("align", CLIP, "--text", "said.txt", "--format", "json")
    words = json.loads(ran.out)["words"]
    assert "guessed: 6 Fishh" in ran.err and len(words) == len(SPOKEN.split())
    assert [phone["phone"] for phone in words[5]["phones"]] == ["S", "IH", "K", "S"]
    decoded = {word["word"]: word["start"] for word in json.loads(cli("decode", CLIP, "--format", "json").out)["words"]}
    assert words[6]["start"] == pytest.approx(decoded["boxes"], abs=0.04)
    rows = [line.split() for line in cli("align", CLIP, "--text", "said.txt").out.splitlines()]
    assert [(row[4], float(row[2])) for row in rows] == [(word["word"], word["start"]) for word in words]
    cli("align", CLIP, "--text", "said.txt", "-o", "a.TextGrid")
    grid = textgrid.openTextgrid("a.TextGrid", False, reportingMode="error")
    assert [tuple(entry) for entry in grid.getTier("words").entries] == [
        (w["start"], w["end"], w["word"]) for w in words
    ]
    assert len(grid.getTier("phones").entries) == sum(len(word["phones"]) for word in words)


def test_a_long_recording_with_an_untranscribed_start_and_an_unspoken_sentence(cli, tmp_path):
    (intro, _), *parts = real_speech(14)
    sounds = [soundfile.read(path, dtype="int16")[0] for path in (intro, *(path for path, _ in parts))]
    texts = [text for _, text in parts]
    write_wav(tmp_path / "talk.wav", np.concatenate([*sounds[:7], np.zeros(48000, np.int16), *sounds[7:]]))
    (tmp_path / "talk.txt").write_text(
        ". ".join([*texts[:9], "quantum penguins juggle oranges beneath magnificent volcanoes " * 2, *texts[9:]])
    )
    ran = cli("align", "talk.wav", "--format", "json")
    assert "no times: quantum" in ran.err
    words, starts_s = json.loads(ran.out)["words"], np.cumsum([len(sound) / 16000 for sound in sounds])
    assert [word["word"] for word in words] == " ".join(texts).split()
    owners = np.searchsorted(starts_s + 3 * (np.arange(14) >= 6), [word["end"] for word in words])
    expected = np.repeat(np.arange(1, 14), [len(text.split()) for text in texts])
    assert (owners == expected).mean() > 0.97


@pytest.mark.parametrize(("extra", "place"), [("Veë Gôfö-Doçtîbâ", 12), ("magnificent volcanoes", 6), ("Goodbye", 19)])
def test_a_few_unspoken_words_do_not_cost_the_rest(cli, tmp_path, extra, place):
    spoken = SPOKEN.split()
    (tmp_path / "said.txt").write_text(" ".join([*spoken[:place], extra, *spoken[place:]]), "utf-8")
    rows = [line.split() for line in cli("align", CLIP, "--text", "said.txt").out.splitlines()]
    assert [row[4] for row in rows if row[4] not in extra or row[4] in spoken] == spoken
    assert next(float(row[2]) for row in rows if row[4] == "fish") == pytest.approx(2.63, abs=0.05)


def test_a_corpus_goes_on_past_a_missing_or_wrong_transcript(cli, tmp_path):
    for name in "abc":
        write_wav(tmp_path / f"in/{name}.wav", call(1.0 if name == "c" else None))
    (tmp_path / "list").write_text(f"a {SPOKEN}\nc {'magnificent volcanoes ' * 9}\n")
    ran = cli("align", "in", "--text", "list", "--format", "textgrid", "-o", "grids", status=1)
    assert "no transcript for 'b'" in ran.err and "c.wav: its transcript does not fit" in ran.err
    assert [path.name for path in tmp_path.glob("grids/*")] == ["a.TextGrid"]


@pytest.mark.parametrize(
    ("digits", "words"),
    [("0", "zero"), ("42", "forty two"), ("1984", "nineteen eighty four"), ("2005", "two thousand five"),
     ("007", "zero zero seven"), ("3100020", "three million one hundred thousand twenty")],
)  # fmt: skip
def test_numbers_are_spelt_out(digits, words):
    assert spoken_digits(digits) == words.split()
