"""Subtitles as transcripts: what they say, their new times, and what is kept of them."""

import json
import random
import re
from pathlib import Path

import pysubs2
import pytest

from melmend import ConfigError, InputError, Word
from melmend.cli.demo import CLIP
from melmend.transcripts.cue_files import cue_file_of
from melmend.transcripts.cues.model import Cue, Run
from melmend.transcripts.cues.retiming import TimedWord, new_times
from melmend.transcripts.cues.speech import possible_speeches
from melmend.transcripts.cues.writing import SUBTITLE_FORMATS, write_cues, write_retimed
from melmend.transcripts.formats import output_format
from melmend.transcripts.tiers import write_textgrid

FIRST = "Please send us the first six boxes of fresh fish this Saturday,"
SECOND = "and ask the office for a receipt."
ASS_HEAD = """[Script Info]
; a comment
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Bold
Style: Default,Arial,0

[Events]
Format: Start, End, Style, Text
"""


def srt(*cues):
    return "".join(f"{n}\n00:00:{start} --> 00:00:{end}\n{text}\n\n" for n, (start, end, text) in enumerate(cues, 1))


def vtt(*cues):
    return "WEBVTT\n\n" + "".join(f"00:{start} --> 00:{end}\n{text}\n\n" for start, end, text in cues)


def ass(*cues):
    return ASS_HEAD + "".join(f"Dialogue: 0:00:{start},0:00:{end},Default,{text}\n" for start, end, text in cues)


def textgrid(**tiers):
    """In Praat's short form."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", 0, 9, "<exists>", len(tiers)]
    for name, intervals in tiers.items():
        lines += ['"IntervalTier"', f'"{name}"', 0, 9, len(intervals)]
        for start_s, end_s, text in intervals:
            lines += [start_s, end_s, f'"{text}"']
    return "\n".join(map(str, lines))


def said(text):
    return " ".join(possible_speeches(cue_file_of(text))[0].text.split())


def retimed(text, subtitle_format):
    """As if the nth word were spoken from n to n + 0.5 s, counting from 1. Notes in brackets are not spoken."""
    speech = possible_speeches(cue_file_of(text))[0]
    found = re.finditer(r"(?<![\[\w])\w+", speech.text)
    words = [TimedWord(*word.span(), n, n + 0.5) for n, word in enumerate(found, 1)]
    return write_retimed(speech.file, new_times(speech, words), subtitle_format)


def times_of(text):
    return [(cue.start_s, cue.end_s) for cue in cue_file_of(text).cues]


ROLLING = vtt(
    ("10.000", "12.990", " \none<00:00:11.000><c> two</c>"),
    ("12.990", "13.000", "one two\n "),
    ("13.000", "15.990", "one two\none<00:00:14.000><c> two</c>"),
    ("15.990", "16.000", "one two\n "),
)
SAYING = {
    "negative time": ("1\n-00:00:01,200 --> 00:00:01,000\none\n\n2\n00:00:02,000 --> 00:00:03,000\ntwo", "one two"),
    "negative field": (srt(("-1,-200", "01,000", "one")), "one"),
    "title": ("My film, part 2\n\n" + srt(("01,000", "02,000", "one")), "one"),
    "other arrows": ("0:0:1.0 -> 0:0:2.0\none\n0:0:3 —> 0:0:4 two", "one two"),
    "coordinates": (srt(("01,000", "02,000  X1:10 X2:20", "one")), "one"),
    "empty line in SRT": (srt(("01,000", "02,000", "one\n\ntwo"), ("03,000", "04,000", "7")), "one two 7"),
    "doubled ends": (srt(("01,000", "02,000", "one"), ("03,000", "04,000", "two")).replace("\n", "\n\n"), "one two"),
    "not a tag": (srt(("01,000", "02,000", "<i>a</i> <b and c> d")), "a <b and c> d"),
    "tag inside a word": (srt(("01,000", "02,000", '{\\an8}<font color="red">O</font>ne')), "One"),
    "entities": (vtt(("01.000", "02.000", "doesn&#39;t caf&eacute; &amp;lt; R&D")), "doesn't café &lt; R&D"),
    "line of spaces": (vtt(("01.000", "02.000", " \none\n \ntwo")), "one two"),
    "spaces at ends": ("WEBVTT\n \n1\n00:01.000 --> 00:02.000\none\n \nb\n00:03.000 --> 00:04.000\ntwo", "one two"),
    "notes": (vtt(("01.000", "02.000", "<v Bob>one\n\nNOTE two\n\nname")), "one"),
    "ruby": (vtt(("01.000", "02.000", "<ruby>one<rt>wun</rt></ruby> two")), "one two"),
    "unsorted": (srt(("03,000", "04,000", "two"), ("01,000", "02,000", "one")), "one two"),
    "rolling": (ROLLING, "one two one two"),
    "roll-up": (srt(("01,0", "02,0", "a"), ("02,0", "03,0", "a\nb"), ("03,0", "04,0", "a\nb\nc"),
                    ("04,0", "05,0", "b\nc\nd")), "a b c d"),
    "growing": (srt(("01,0", "02,0", "a"), ("02,0", "03,0", "a b"), ("03,0", "04,0", "a b c")), "a b c"),
    "highlight": (srt(("01,0", "02,0", "<u>a</u> b"), ("02,0", "03,0", "a <u>b</u>")), "a b"),
    "said twice": (srt(("01,0", "02,0", "No."), ("02,0", "03,0", "No."), ("03,0", "04,0", "Yes.")), "No. No. Yes."),
    "taken up": (srt(("01,0", "02,0", "No"), ("02,0", "03,0", "No way")), "No No way"),
    "ASS": (ass(("01.00", "02.00", r"{\i1}a,{note}\Nb\hc {\p1}m 0 0 l 1 1{\p0}d")) + "Comment: 0,0,,e", "a, b c d"),
    "layers": (ass(("01.00", "02.00", r"{\blur3}a"), ("01.00", "02.00", "a")), "a"),
    "speakers": (textgrid(Ann=[(0, 1, 'a ""b""'), (2, 3, "d")], Bob=[(0.9, 2.1, "c")]), 'a "b" c d'),
    "phones": (textgrid(phones=[(0, 1, "EY")], words=[(0, 1, "a"), (1, 2, "sil")], French=[(0, 2, "un")]), "a"),
    "our TextGrid": (write_textgrid({None: [Word("a", 0, 1, 1, (Word("EY", 0, 1),), "A!", "a")]}, 2), "A!"),
    "MicroDVD": ("{1}{1}23.976\n{10}{20}{y:i}one|two\n{30}{40}three", "one two three"),
    "LRC": ("[ti:Song]\n[00:01.00][00:05.00]one\n[00:02.00]<00:02.50>two\nthree", "one two three one"),
    "Whisper": ("[00:00.000 --> 00:02.000]  one\n[00:02.000 --> 00:04.000]  two", "one two"),
    "MPL2": ("[10][20]one|/two", "one two"),
    "TMP": ("00:00:01:one\n00:00:03:two", "one two"),
    "SAMI": ("<SAMI><HEAD><TITLE>x</TITLE></HEAD><BODY><SYNC Start=1000><P>one<br>two</BODY></SAMI>", "one two"),
    "TTML": ('<?xml version="1.0"?>\n<tt xmlns="http://www.w3.org/ns/ttml"><body><div><p begin="00:00:01.000" '
             'end="00:00:02.000">one &amp;<br/>two</p></div></body></tt>', "one & two"),
}  # fmt: skip


@pytest.mark.parametrize("case", SAYING)
def test_what_a_file_says(case):
    text, expected = SAYING[case]
    assert said(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (srt(("01,000", "02,000", "one"), ("0x,000", "04,000", "two")), "line 6"),
        (ass(("01.00", "soon", "one")), "line 11"),
        (textgrid(words=[(0, 1, "a")])[:-4], "cut short"),
        (textgrid(phones=[(0, 1, "EY")]), "no tier of words"),
        ('<tt xmlns="http://www.w3.org/ns/ttml"><body><p>one', "TTML"),
        ('<tt xmlns="http://www.w3.org/2006/10/ttaf1"><body><p>one</p></body></tt>', "TTML"),
        ("{10}{20}one\n{30}{40}two\nthree", "MICRODVD"),
        ('{\n "text": "one two"}', "JSON"),
        ('<?xml version="1.0"?><ANNOTATION_DOCUMENT/>', "XML"),
        (r"{\rtf1 one}", "RTF"),
        ("0:00:01.000,0:00:02.000\none\n", "SBV"),
        ("a 1 0.39 0.19 one 0.997", "CTM"),
        ("a 1 ann 0.39 1.19 one two", "STM"),
        ("0.500000\t2.400000\tone two", "label"),
        ("0 3000000 one\n3000000 5000000 two", "label"),
        ("start\tend\ttext\n0\t2000\tone", "table"),
    ],
)
def test_a_damaged_file_or_another_format_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        cue_file_of(text)


@pytest.mark.parametrize(
    "text",
    ["", "10:30 is when we meet.", "[laughs] Yes.\n[10] No.", "{breath} so --> then", "<s> go </s> (a1)", "1 2 3",
     "Dialogue: a play", "Start, stop, and start again.", "001 1999 was\n002 2000 was", "It fell from 3.5 4.5 times",
     "100 2000 people"],
)  # fmt: skip
def test_prose_is_prose(text):
    assert cue_file_of(text) is None


def test_rolling_cues_and_their_karaoke_times_follow_their_new_words():
    new = retimed(ROLLING, "vtt")
    assert times_of(new) == [(1, 2.5), (2.5, 2.51), (3, 4.5), (4.5, 4.51)]
    assert re.findall(r"<00:00:(.*?)>", new) == ["02.000", "04.000"]


def test_ass_keeps_all_but_its_times_and_karaoke_lengths():
    old = ass(("11.00", "14.00", r"{\k10}ab{\kf10}cd {\k10\pos(1,2)}e, f")) + "\n[Mine]\nkept\n"
    new = ass(("01.00", "03.50", r"{\k25}ab{\kf75}cd {\k150\pos(1,2)}e, f")) + "\n[Mine]\nkept\n"
    assert retimed(old, "ass") == new


def test_cues_without_speech_of_their_own():
    signs = ass(("11.00", "12.00", "a"), ("11.00", "15.00", "[sign]"), ("13.00", "14.00", "b"))
    assert times_of(retimed(signs, "ass"))[1][1] > 4
    music = srt(("11,0", "12,0", "a"), ("12,0", "19,0", "[music]"), ("19,0", "20,0", "b"))
    assert times_of(retimed(music, "srt")) == [(1, 1.5), (1.5, 2), (2, 2.5)]
    assert times_of(retimed(SAYING["highlight"][0], "srt")) == [(1, 1.75), (1.75, 2.5)]


def test_markup_is_translated_for_another_format():
    text = srt(("01,000", "02,000", '{\\an8}<font color="red"><i>a</i></font> <b\n\nc --> d & e'))
    assert retimed(text, "vtt").endswith("\n<i>a</i> &lt;b\nc --&gt; d &amp; e\n\n")
    assert retimed(vtt(("01.000", "02.000", "<v Bob>a <00:01.500>&amp; &lt;3")), "srt").endswith("\na & <3\n\n")
    (event,) = pysubs2.SSAFile.from_string(retimed(text, "ass"))
    assert (event.start, event.text) == (1000, r"{\i1}a{\i0} <b\Nc --> d & e")


@pytest.mark.parametrize("subtitle_format", SUBTITLE_FORMATS)
def test_any_text_comes_back_from_any_format(subtitle_format):
    rng = random.Random(0)
    pieces = [*"<>&{}\\,;aNé字7", " x ", "<i>", "</b>", "&amp;", "&lt", "{\\an8}", "-->", "0:01 --> 0:02", "\nx"]
    for _ in range(300):
        texts = ["".join(rng.choices(pieces, k=rng.randint(1, 6))).strip().replace(" \n", "\n") for _ in range(2)]
        cues = [Cue(n, n + 0.5, [Run(text)]) for n, text in enumerate(texts)]
        file = cue_file_of(write_cues(cues, subtitle_format))
        assert file.format == subtitle_format
        assert [cue.text.strip() for cue in file.cues] == texts


def test_mangled_files_are_read_or_refused_and_get_possible_times():
    rng = random.Random(0)
    for text, _ in list(SAYING.values()) * 40:
        for _ in range(2):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(["", "\n", "-", "9", "<", '"', ",", "{"]) + text[at + rng.randint(0, 2) :]
        try:
            file = cue_file_of(text)
        except InputError:
            continue
        if file and re.match(r"\w", said(text)):
            for subtitle_format in {"vtt", file.format} & set(SUBTITLE_FORMATS):
                assert all(0 <= start_s <= end_s for start_s, end_s in times_of(retimed(text, subtitle_format))), text


@pytest.mark.parametrize("texts", [(SECOND, FIRST), (FIRST, SECOND)], ids=["wrong order", "wrong times"])
def test_the_audio_decides_the_order_of_unsorted_cues(cli, texts):
    Path("a.srt").write_text(srt(("04,000", "06,000", texts[0]), ("00,000", "03,000", texts[1])))
    ran = cli("align", CLIP, "--text", "a.srt", "--format", "srt")
    times = dict(zip(texts, times_of(ran.out), strict=True))
    assert times[FIRST] + times[SECOND] == pytest.approx((0.18, 3.74, 3.9, 5.89), abs=0.15)
    assert not ran.err


def test_ass_and_textgrid_through_the_command(cli):
    Path("a.ass").write_text(ass(("11.00", "12.00", FIRST), ("13.00", "14.00", SECOND)))
    cli("align", CLIP, "--text", "a.ass", "-o", "new.ass")
    assert Path("new.ass").read_text().startswith(ASS_HEAD)
    assert times_of(Path("new.ass").read_text())[1] == pytest.approx((3.9, 5.89), abs=0.15)

    Path(f"{CLIP.stem}.TextGrid").write_text(textgrid(Ann=[(0, 3, FIRST), (3, 6, SECOND)]))
    result = json.loads(cli("align", CLIP, "--text", ".", "--format", "json").out)
    assert " ".join(word["written"] for word in result["words"]) == f"{FIRST} {SECOND}"


def test_a_refusal_names_the_file(cli):
    Path("a.txt").write_text('{"text": "please"}')
    assert "a.txt: it seems to be JSON" in cli("align", CLIP, "--text", "a.txt", status=2).err


def test_an_outputs_name_chooses_its_format_or_is_refused():
    offered = ["ctm", "ass", "textgrid"]
    names = ["a.ASS", "a.TextGrid", "a.txt", "a.v2", "a"]
    assert [output_format(None, Path(name), offered) for name in names] == ["ass", "textgrid", "ctm", "ctm", "ctm"]
    assert output_format("ctm", Path("a.csv"), offered) == "ctm"
    for name in ("a.ttml", "a.csv", "a.srt"):
        with pytest.raises(ConfigError, match="does not write"):
            output_format(None, Path(name), offered)
