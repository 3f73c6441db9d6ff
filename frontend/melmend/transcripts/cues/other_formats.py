"""Timed text that melmend does not write: some is read through pysubs2, and the rest is refused by name."""

import html
import re
from collections import Counter

from melmend.base.errors import InputError, one_line
from melmend.transcripts.cues.ass import read_ass_markup
from melmend.transcripts.cues.model import Cue, CueFile

_ADVICE = "give plain text, SRT, WebVTT, ASS or a TextGrid"
# MicroDVD counts frames. If the file does not state their rate, any will do: the audio gives new times.
_ASSUMED_FRAMES_PER_S = 25.0
_STATED_FRAME_RATE = re.compile(r"\s*\{[01]\}\{[01]\}([1-9]\d*(?:\.\d+)?)[ \t]*\n")

_SECONDS = r"\d+[.,]\d+"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,:;]\d+)?"
_CHANNEL = r"(?:\d+|[A-Z])"
_CELL = r"[^\n,;\t]{0,20}[,;\t]"
_START_HEADING = r' ?"?(?:start|begin)[\w ()]{0,12}"?[,;\t]'
_END_HEADING = r' ?"?(?:end|stop|dur)[\w ()]{0,12}"?'
# By pysubs2's name for the format: how the file starts, or what most of its lines are.
_READ_BY_START = {
    "ttml": r"(?s)<(?:\?xml.*?<)?(?:\w+:)?tt\s",
    "sami": r"(?i)<sami>",
}
_READ_BY_LINES = {
    "microdvd": r"\{\d+\}\{\d+\}.*",
    "mpl2": r"\[\d+\]\[\d+\].*",
    "tmp": r"\d{1,2}:\d\d:\d\d:(?!\d\d\s).+",
}
_REFUSED_BY_START = {
    "JSON": r'(?:\[\s*)*\{\s*"[^"\n]*"\s*:',
    "XML or HTML": r"(?i)<(?:\?xml|!doctype|html\b|transcript>|timedtext\b|annotation_document\b|trans[ >])",
    "RTF": r"\{\\rtf",
    "PDF": r"%PDF-",
    "a Praat file, but not an ordinary TextGrid": r'File type ?= ?"ooTextFile|"Praat chronological',
    "an HTK master label file": r"#!MLF!#",
    "Scenarist or MacCaption captions": r"Scenarist_SCC|File Format=MacCaption",
    "a CHAT transcript": r"@(?:UTF8|Begin)\s*\n",
    "SubViewer or SBV subtitles": rf"\[INFORMATION\]|{_CLOCK} ?, ?{_CLOCK}[ \t]*\n",
    "a table with times": rf"(?i)(?:{_CELL})*{_START_HEADING}{_END_HEADING}.*\n.*\d\"?[,;\t] ?\"?\d",
}
_REFUSED_BY_LINES = {
    "CTM": rf"\S+\s+{_CHANNEL}\s+{_SECONDS}\s+{_SECONDS}\s+\S+(?:\s+\S+){{0,3}}",
    "STM or RTTM": rf"\S+\s+(?:{_CHANNEL}\s+\S+|\S+\s+\d+)\s+{_SECONDS}\s+{_SECONDS}\s.*|;;.*",
    "a label file with times": rf"{_SECONDS}\s+{_SECONDS}\s+\S.*|(?:0|[1-9]\d{{3,}})\s+\d{{5,}}\s+\S.*",
    "a list of timed lines": rf"{_CLOCK}\s*[-,\t ]\s*\d+:\d\d:\d\d.*",
}
_LINES_LOOKED_AT = 200


def _recognised(source: str, by_start: dict[str, str], by_lines: dict[str, str]) -> str | None:
    start = source.lstrip()
    for name, pattern in by_start.items():
        if re.match(pattern, start):
            return name
    first_lines = start.split("\n", _LINES_LOOKED_AT)[:_LINES_LOOKED_AT]
    lines = [line.strip() for line in first_lines if line.strip()]
    for name, pattern in by_lines.items():
        matching = sum(re.fullmatch(pattern, line) is not None for line in lines)
        if matching > len(lines) / 2:
            return name
    return None


def _letters(text: str) -> Counter[str]:
    return Counter(filter(str.isalpha, text))


def _written_text(source: str, name: str) -> str:
    """Roughly, all the text of the file's cues, found without pysubs2."""
    if name not in _READ_BY_START:
        return re.sub(r"\{[^{}]*\}|<[^<>]*>", "", source)
    body = re.split(r"(?i)<(?:\w+:)?body\b[^<>]*>", source, maxsplit=1)[-1]
    return html.unescape(re.sub(r"(?s)<!--.*?-->|<[^<>]*>", "", body))


def _read_with_pysubs2(source: str, name: str) -> CueFile:
    import pysubs2

    frames_per_s = _ASSUMED_FRAMES_PER_S
    stated = _STATED_FRAME_RATE.match(source)
    if name == "microdvd" and stated:
        frames_per_s = float(stated[1])
        source = source[stated.end() :]
    try:
        events = pysubs2.SSAFile.from_string(source.lstrip(), format_=name, fps=frames_per_s)
    except Exception as error:  # its parsers raise whatever they meet
        raise InputError(f"cannot read this {name.upper()} file ({one_line(error)}); {_ADVICE}") from None

    cues = []
    for event in events:
        start_s = event.start / 1000
        cue_text = read_ass_markup(event.text, (0, len(event.text)), start_s)
        cues.append(Cue(start_s, event.end / 1000, cue_text.runs))
    # pysubs2 passes over what it does not understand, without a word.
    if _letters(_written_text(source, name)) - _letters("".join(cue.text for cue in cues)):
        raise InputError(f"some of the text in this {name.upper()} file cannot be read; {_ADVICE}")
    return CueFile(name, source, cues)


def read_other_format(source: str) -> CueFile | None:
    """Returns None for prose. Raises InputError for a format that is not read."""
    name = _recognised(source, _READ_BY_START, _READ_BY_LINES)
    if name:
        return _read_with_pysubs2(source, name)
    name = _recognised(source, _REFUSED_BY_START, _REFUSED_BY_LINES)
    if name:
        raise InputError(f"it seems to be {name}, which melmend does not read as a transcript; {_ADVICE}")
    return None
