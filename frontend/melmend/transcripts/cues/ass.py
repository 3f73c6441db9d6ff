"""Reading SubStation Alpha: ASS and the older SSA.

pysubs2 is not used for these: it ignores the `Format` lines, so it misreads a file with other columns than the usual
ones, and it drops comments and unknown sections when it saves.
"""

import re

from melmend.base.errors import InputError
from melmend.transcripts.cues.clocks import CLOCK, read_clock
from melmend.transcripts.cues.model import STYLES, Cue, CueFile, CueText, Span, line_number

_SECTION = re.compile(r"^[^\S\n]*\[(?:Script Info|V4\+? Styles)\]|^[^\S\n]*\[Events\]\s*Format:", re.I | re.MULTILINE)
_SSA_VERSION = re.compile(r"^\s*(?:ScriptType:\s*v4\.00\s*$|\[V4 Styles\])", re.I | re.MULTILINE)
_EVENT_LINE = re.compile(r"^[^\S\n]*(?P<kind>Format|Dialogue)[^\S\n]*:(?P<fields>.*)", re.I | re.MULTILINE)
_BARE_DIALOGUE = re.compile(rf"^Dialogue:[^,\n]*,{CLOCK},{CLOCK},", re.MULTILINE)
_USUAL_COLUMNS = ["layer", "start", "end", "style", "name", "marginl", "marginr", "marginv", "effect", "text"]
_TIME_FIELD = re.compile(rf"\s*({CLOCK})\s*")

_MARKUP = re.compile(r"\\(?P<escape>[Nnh{}])|\{(?P<overrides>[^}]*)\}")
_ESCAPES = {"N": "\n", "n": "\n", "h": "\xa0", "{": "{", "}": "}"}
_OVERRIDE = re.compile(r"\\(?:(?P<tag>[biupK]|k[fo]?)(?P<number>\d+(?:\.\d+)?)|(?P<reset>r))")
_LIGHTEST_BOLD = 600  # \b takes 0, 1 or a font weight


def _apply_style(cue_text: CueText, tag: str, number: float) -> None:
    if tag == "p":
        cue_text.is_hidden = number > 0
    elif tag in STYLES:
        cue_text.set_style(tag, number == 1 or number >= _LIGHTEST_BOLD)


def read_ass_markup(source: str, span: Span, start_s: float) -> CueText:
    """Reads the text of an event that starts at `start_s`. Each karaoke tag becomes the time of its syllable."""
    cue_text = CueText()
    position, end = span
    syllable_s = start_s
    for mark in _MARKUP.finditer(source, position, end):
        cue_text.add(source[position : mark.start()])
        position = mark.end()
        if mark["escape"]:
            cue_text.add(_ESCAPES[mark["escape"]])
            continue
        for override in _OVERRIDE.finditer(source, *mark.span("overrides")):
            if override["reset"]:
                cue_text.styles.clear()
            elif override["tag"].lower().startswith("k"):
                cue_text.add_time(syllable_s, override.span("number"))
                syllable_s += float(override["number"]) / 100
            else:
                _apply_style(cue_text, override["tag"], float(override["number"]))
    cue_text.add(source[position:end])
    return cue_text


def _read_dialogue(source: str, line: re.Match[str], columns: list[str]) -> Cue:
    spans: dict[str, Span] = {}
    position = line.start("fields")
    # The text comes last, and may hold commas.
    for column, value in zip(columns, line["fields"].split(",", len(columns) - 1), strict=False):
        spans[column] = (position, position + len(value))
        position += len(value) + 1

    start = end = None
    if len(spans) == len(columns):
        start = _TIME_FIELD.fullmatch(source, *spans["start"])
        end = _TIME_FIELD.fullmatch(source, *spans["end"])
    if not (start and end):
        number = line_number(source, line.start())
        raise InputError(f"line {number}: this Dialogue line does not fit the columns {', '.join(columns)}")

    start_s = read_clock(start[1])
    cue_text = read_ass_markup(source, spans["text"], start_s)
    return Cue(
        start_s=start_s,
        end_s=read_clock(end[1]),
        runs=cue_text.runs,
        markup=source[slice(*spans["text"])],
        start_span=start.span(1),
        end_span=end.span(1),
        inner_times=cue_text.inner_times,
    )


def read_ass(source: str) -> CueFile | None:
    """Returns None if the text is neither ASS nor SSA."""
    if not (_SECTION.search(source) or _BARE_DIALOGUE.search(source)):
        return None
    columns = _USUAL_COLUMNS
    cues = []
    for line in _EVENT_LINE.finditer(source):
        if line["kind"].lower() == "dialogue":
            cues.append(_read_dialogue(source, line, columns))
            continue
        names = [name.strip().lower() for name in line["fields"].split(",")]
        if {"start", "end", "text"} <= set(names):  # the styles have a Format line too
            columns = names
    return CueFile("ssa" if _SSA_VERSION.search(source) else "ass", source, cues)
