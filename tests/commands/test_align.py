import json
import random
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

from melmend import Word, readings_of
from melmend.cli.demo import CLIP, SPOKEN
from melmend.transcripts.anchors import Cut, cuts_of
from melmend.transcripts.script import Script
from support import call, clean_speech, module, speech_clip, synthesised, write_wav

WRITTEN = (
    "“Please send us the first 6 boxes of fresh Fishh—this Saturday,\r\n[laughs] and ask the office for a receipt.”\n"
)


def test_a_transcript_as_people_write_it_in_every_format(cli, tmp_path):
    module("praatio")
    from praatio import textgrid

    (tmp_path / "said.txt").write_text(WRITTEN, "utf-16")
    ran = cli("align", CLIP, "--text", "said.txt", "--format", "json")
    words = json.loads(ran.out)["words"]
    assert "guessed: Fishh" in ran.err and len(words) == len(SPOKEN.split())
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
    (intro, _), *parts = clean_speech(10)
    sounds = [soundfile.read(path, dtype="int16")[0] for path in (intro, *(path for path, _ in parts))]
    texts = [text for _, text in parts]
    write_wav(tmp_path / "talk.wav", np.concatenate([*sounds[:7], np.zeros(48000, np.int16), *sounds[7:]]))
    (tmp_path / "talk.txt").write_text(
        ". ".join([*texts[:3], "quantum penguins juggle oranges beneath magnificent volcanoes " * 2, *texts[3:]])
    )
    ran = cli("align", "talk.wav", "--format", "json")
    assert "no times: quantum" in ran.err
    words = json.loads(ran.out)["words"]
    starts_s = np.cumsum([len(sound) / 16000 for sound in sounds])
    assert [word["word"] for word in words] == " ".join(texts).split()
    owners = np.searchsorted(starts_s + 3 * (np.arange(10) >= 6), [word["end"] for word in words])
    expected = np.repeat(np.arange(1, 10), [len(text.split()) for text in texts])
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
    assert "no transcript for 'b'" in ran.err and re.search(r"c\.wav: it.* does not (fit|seem to say)", ran.err)
    assert [path.name for path in tmp_path.glob("grids/*")] == ["a.TextGrid"]


@pytest.mark.parametrize(
    ("digits", "words"),
    [("0", "zero"), ("42", "forty two"), ("1984", "nineteen eighty four"), ("2005", "two thousand five"),
     ("007", "zero zero seven"), ("21st", "twenty first"), ("10:00", "ten o'clock"), ("3%", "three percent"),
     ("$5.50", "five dollars and fifty cents"), ("3100020", "three million one hundred thousand twenty")],
)  # fmt: skip
def test_numbers_are_spelt_out(digits, words):
    assert readings_of(digits)[0] == words.split()


def test_a_wrong_transcript_is_doubted_and_the_summary_lists_it_first(cli, tmp_path):
    pairs = clean_speech(5)
    texts = [text for _, text in pairs]
    Path("text").write_text("".join(f"{path.stem} {texts[4 if n == 2 else n]}\n" for n, (path, _) in enumerate(pairs)))
    ran = cli("align", *(path for path, _ in pairs), "--text", "text", "--format", "json")
    means = [np.mean([word["confidence"] for word in json.loads(line)["words"]]) for line in ran.out.splitlines()]
    assert means.pop(2) < 0.5 < min(means) and ran.err.count("does not seem to say its") == 1
    assert re.search(rf"lowest confidences:\n  0\.\d\d  {re.escape(str(pairs[2][0]))}", ran.err)


def test_edits_are_flagged_and_leave_the_other_words_in_place(cli):
    def aligned(text):
        Path("said.txt").write_text(text)
        return json.loads(cli("align", CLIP, "--text", "said.txt", "--format", "json").out)

    true = {word["word"]: word for word in aligned(SPOKEN)["words"] if word["word"] not in ("the", "a")}
    edited = aligned(SPOKEN.replace("six", "six yellow").replace("saturday", "morning").replace("office ", ""))
    sure = [word for word in edited["words"] if word["confidence"] > 0.5 and word["word"] not in ("the", "a")]
    assert [word["word"] for word in sure] == [word for word in true if word not in ("saturday", "office")]
    assert {"word": "yellow", "written": "yellow", "index": 6} in edited["unspoken"]
    for word in sure[3:7]:
        assert (word["start"], word["end"]) == pytest.approx(
            (true[word["word"]]["start"], true[word["word"]]["end"]), abs=0.031
        )


def test_the_audio_chooses_the_reading_and_subtitles_keep_the_text(cli, tmp_path):
    text = "On the 21st, at 10:00, Q&A cost $5.50 — “3% more” <than> in 1999! It had 1999 seats. [laughs] Yes."
    said = "On the twenty first, at ten, Q and A cost five fifty, three percent more than in nineteen ninety nine! "
    write_wav(
        tmp_path / "a.wav", synthesised(f"{said}It had one thousand nine hundred ninety nine seats. Yes.", tmp_path)
    )
    Path("a.txt").write_text(text, "utf-8")
    words = json.loads(cli("align", "a.wav", "--format", "json").out)["words"]
    assert [(word["written"], word["spoken"]) for word in words if re.search(r"\d", word["word"])] == [
        ("21st,", "twenty first"),
        ("10:00,", "ten"),
        ("$5.50", "five fifty"),
        ("“3%", "three percent"),
        ("1999!", "nineteen ninety nine"),
        ("1999", "one thousand nine hundred ninety nine"),
    ]
    cues = [
        " ".join(cue.splitlines()[2:]) for cue in cli("align", "a.wav", "--format", "srt").out.strip().split("\n\n")
    ]
    assert " ".join(cues) == text and all(cue[-1] in ",.!—" for cue in cues)
    assert "&lt;than&gt;" in cli("align", "a.wav", "--format", "vtt").out


@pytest.mark.parametrize("form", ["srt", "vtt"])
def test_subtitles_that_have_drifted_get_new_times_and_keep_all_else(cli, form):
    cues = [
        "<i>Please send us</i>\nthe first 6 boxes",
        "♪ [music] ♪",
        "of fresh fish this Saturday,",
        "and ask the office for a receipt.",
    ]
    head, point, settings = ("", ",", "") if form == "srt" else ("WEBVTT\n\nNOTE 7 notes\n\n", ".", " line:0")
    old = head + "".join(
        f"{n + 7}\n00:01:0{2 * n}{point}000 --> 00:01:0{2 * n + 1}{point}500{settings}\n{cue}\n\n"
        for n, cue in enumerate(cues)
    )
    Path(f"old.{form}").write_text(old, "utf-8", newline="\r\n")
    ran = cli("align", CLIP, "--text", f"old.{form}", "--format", form)
    clock = r"00:0(\d):(\d\d)[.,](\d{3})"
    assert re.sub(clock, "", ran.out) == re.sub(clock, "", old) and not ran.err
    times_s = [60 * int(minutes) + float(f"{s}.{ms}") for minutes, s, ms in re.findall(clock, ran.out)]
    assert times_s == sorted(times_s) and times_s[0] < 0.4 and times_s[4] == pytest.approx(2.15, abs=0.15)
    assert "not overwrite" in cli("align", CLIP, "--text", f"old.{form}", "-o", f"old.{form}", status=2).err


@pytest.mark.parametrize(
    ("name", "text"),
    [("go", "go forward ten meters"), ("go", "go forward\nten meters\n"), ("test", "test go forward ten meters")],
)
def test_a_first_word_that_equals_the_files_name(cli, tmp_path, name, text):
    write_wav(tmp_path / f"{name}.wav", speech_clip("go-forward"))
    Path(f"{name}.txt").write_text(text)
    ran = cli("align", f"{name}.wav", "--text", f"{name}.txt", "--format", "srt")
    assert ran.out.splitlines()[2] == "go forward ten meters" and not ran.err


def test_any_text_has_readings_and_its_forms_lie_where_they_say():
    rng = random.Random(0)
    for _ in range(400):
        text = "".join(
            rng.choices(
                [*"0123456789" * 2, *"$£%.,:/-–&#'sté²٣ \n[]", "st", "pm", "\n00:01 --> 00:02\n"], k=rng.randint(1, 14)
            )
        )
        for form in Script(text).forms:
            assert form.readings and form.written in text and text[form.at] == form.text[0]


def aligned_cards(cli, text, *flags):
    """Aligns a recording named `ten` that says "ten of clubs"."""
    write_wav(Path("ten.wav"), speech_clip("ten-of-clubs"))
    Path("said.txt").write_text(text, "utf-8")
    ran = cli("align", "ten.wav", "--text", "said.txt", "--format", "json", *flags)
    return json.loads(ran.out), ran.err


@pytest.mark.parametrize(
    "text", ["ten of\nclubs\n", "ten Ten of clubs.\nnine Nine of hearts.\n", "X of clubs\nten ten of clubs"]
)
def test_the_audio_tells_prose_from_lines_with_ids(cli, text):
    record, warnings = aligned_cards(cli, text)
    assert [word["word"].lower() for word in record["words"]] == ["ten", "of", "clubs"] and not warnings


@pytest.mark.parametrize(("number", "phones"), [("(1)", "UW V"), ("(2)", "AA V"), ("(3)", "AH V"), ("(9)", "AH V")])
def test_a_variants_number_chooses_the_pronunciation(cli, number, phones):
    Path("my.dict").write_text("ten T EH N\nof UW V\nof(2) AA V\nof(3) AH V\nclubs K L AH B Z\n")
    record, _ = aligned_cards(cli, f"Ten of{number} clubs", "--dict", "my.dict", "--every-word")
    word = record["words"][1]
    assert (word["word"], word["spoken"]) == ("of", "of")
    assert " ".join(phone["phone"] for phone in word["phones"]) == phones


def test_a_word_that_cannot_be_pronounced_has_its_place_and_no_confidence(cli):
    true, _ = aligned_cards(cli, "Ten of clubs")
    record, warnings = aligned_cards(cli, "Ten of треф")
    first, _, last = record["words"]
    assert last["confidence"] == 0 and first["confidence"] > 0.5 and "no confidence: треф" in warnings
    assert last["start"] == pytest.approx(true["words"][2]["start"], abs=0.1)
    assert aligned_cards(cli, "Десятка треф")[0]["confidence"] == 0


def test_roman_numerals_are_found(cli, tmp_path):
    write_wav(tmp_path / "a.wav", synthesised("Chapter fourteen. Henry the eighth was not alive.", tmp_path))
    Path("a.txt").write_text("Chapter XIV. Henry VIII was not alive.")
    spoken = {
        word["word"]: word["spoken"] for word in json.loads(cli("align", "a.wav", "--format", "json").out)["words"]
    }
    # The synthetic voice leaves "fourteen" and "fourteenth" too close to tell apart.
    assert spoken["XIV"].startswith("fourteen") and "eight" in spoken["VIII"]


@pytest.mark.parametrize("extra", ["yellow", "magnificent " * 12], ids=["forced in", "too many to fit"])
def test_every_word_gets_a_time_on_request_but_no_more_confidence(cli, extra):
    text = f"Ten of {extra} clubs"
    usual, _ = aligned_cards(cli, text)
    every, _ = aligned_cards(cli, text, "--every-word")
    assert usual["unspoken"] and not every["unspoken"] and every["confidence"] == usual["confidence"]
    assert [word["word"] for word in every["words"]] == text.split()
    times_s = [time_s for word in every["words"] for time_s in (word["start"], word["end"])]
    assert times_s == sorted(times_s)


def test_cuts_of_a_long_transcript_are_true_past_unspoken_and_untranscribed_stretches():
    rng = random.Random(0)
    spoken = [f"w{int(rng.paretovariate(0.3)) % 3000}" for _ in range(9000)]
    heard = [Word("?" if rng.random() < 0.1 else word, second, second + 1) for second, word in enumerate(spoken)]
    seconds = [*range(2000), *[None] * 1500, *range(2000, 5000), *range(6500, 9000)]  # when each written word is said
    written = ["unspoken" if second is None else spoken[second] for second in seconds]
    cuts = cuts_of(written, range(len(written)), heard, Cut(len(written), len(spoken)))[1:-1]
    assert len(cuts) > 400 and cuts == sorted(cuts)
    assert np.mean([seconds[cut.form] == cut.time_s for cut in cuts]) > 0.99


def test_an_untimed_word_in_another_alphabet_is_not_said_to_be_guessed(cli, tmp_path):
    (tmp_path / "said.txt").write_text(SPOKEN.replace("fresh fish", "fresh достопримечательность fish"), "utf-8")
    ran = cli("align", CLIP, "--text", "said.txt")
    assert "достопримечательность" not in ran.out and "guessed" not in ran.err
    assert "which may be why they have no times: достопримечательность" in ran.err
