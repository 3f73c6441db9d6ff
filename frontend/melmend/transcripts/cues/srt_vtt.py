"""Reading SRT and WebVTT.

pysubs2 is not used for these: it drops WebVTT's settings, notes and karaoke times, takes a note for a cue's text, and
loses the sign of a negative time.
"""

import html
import re

from melmend.base.errors import InputError
from melmend.transcripts.cues.clocks import CLOCK, read_clock
from melmend.transcripts.cues.model import STYLES, Cue, CueFile, CueText, line_number

_ARROW = r"(?:[-–—]{1,3} ?>|→)"
TIMING_LINE = re.compile(
    rf"^[^\S\n]*(?P<start>{CLOCK})[^\S\n]*{_ARROW}[^\S\n]*(?P<end>{CLOCK})(?![\d:.,])(?P<rest>.*)", re.MULTILINE
)
_LIKE_A_TIMING_LINE = re.compile(r"^[-\d:.,; \t]*\d:\d[^\s>]*[ \t]*-->.*|^\S*[ \t]*-->[ \t]*\d+:\d+:\d.*", re.MULTILINE)
_SRT_COORDINATES = re.compile(r"(?:\s*[A-Za-z][A-Za-z\d]*:\S+)*\s*")
_SRT_NEXT_NUMBER = re.compile(r"\n[^\S\n]*\d+[^\S\n]*\n\Z|\n[^\S\n]*\n[^\S\n]*\d+[^\S\n]*\n\n+\Z")
# An editor's stray spaces may fill the line that should be empty. The next cue's number or name is still not text.
_VTT_CUE_END = re.compile(r"\n\n|\n[^\S\n]+\n(?=NOTE\b)")
_VTT_NEXT_NAME = re.compile(r"\n[^\S\n]+\n\S+[^\S\n]*\n\Z|\n\d+[^\S\n]*\n\Z")

_ENTITY = r"(?P<entity>&#?\w{1,32};)"
_INNER_TIME = rf"<(?P<clock>{CLOCK})>"
_OVERRIDE = r"\{\\[^{}\n]*\}"  # borrowed from ASS, as in {\an8}
# SRT cannot escape "<", so only the tags that players know are markup.
_SRT_TAG = (
    r"<(?P<closing>/?)(?P<tag>[bius]|br|em|strong|font|span|c|v|lang|ruby|rt)"
    r"(?:\.[\w.-]+|\s+[\w-]+\s*=[^<>\n]*|(?<=v) [^<>\n]*)?\s*/?>"
)
_VTT_TAG = r"<(?P<closing>/?)(?P<tag>[A-Za-z]+)[^<>\n]*>"
SRT_MARKUP = re.compile("|".join([_ENTITY, _INNER_TIME, _OVERRIDE, _SRT_TAG]), re.IGNORECASE)
_VTT_MARKUP = re.compile("|".join([_ENTITY, _INNER_TIME, _OVERRIDE, _VTT_TAG]))
_STYLE_OF_TAG = {"em": "i", "strong": "b"} | {style: style for style in STYLES}


def _apply_tag(cue_text: CueText, tag: str, is_opening: bool) -> None:
    if tag in _STYLE_OF_TAG:
        cue_text.set_style(_STYLE_OF_TAG[tag], is_opening)
    elif tag == "br":
        cue_text.add("\n")
    elif tag in ("rt", "ruby"):
        cue_text.is_hidden = tag == "rt" and is_opening


def _read_markup(source: str, start: int, end: int, markup: re.Pattern[str]) -> CueText:
    cue_text = CueText()
    position = start
    for mark in markup.finditer(source, start, end):
        cue_text.add(source[position : mark.start()])
        position = mark.end()
        if mark["entity"]:
            cue_text.add(html.unescape(mark["entity"]))
        elif mark["clock"]:
            cue_text.add_time(read_clock(mark["clock"]), mark.span("clock"))
        elif mark["tag"]:
            _apply_tag(cue_text, mark["tag"].lower(), is_opening=not mark["closing"])
    cue_text.add(source[position:end])
    return cue_text


def _text_end(source: str, start: int, next_timing: int, is_vtt: bool) -> int:
    """Where the text of a cue ends. In SRT it may hold an empty line, and the next number may follow with none."""
    cue_end = _VTT_CUE_END.search(source, start, next_timing) if is_vtt else None
    if cue_end:
        return cue_end.start()
    if next_timing == len(source):
        return next_timing
    next_label = (_VTT_NEXT_NAME if is_vtt else _SRT_NEXT_NUMBER).search(source, start, next_timing)
    return next_label.start() if next_label else next_timing


def _refuse_broken_timing(source: str) -> None:
    """Such a line and its cue would pass for the text of the cue before."""
    for line in _LIKE_A_TIMING_LINE.finditer(source):
        if not TIMING_LINE.match(line[0]):
            number = line_number(source, line.start())
            raise InputError(f"line {number}: cannot read the subtitle times '{line[0].strip()}'")


def read_srt_or_vtt(source: str) -> CueFile | None:
    """Returns None if the text is neither."""
    is_vtt = re.match(r"\s*WEBVTT\b", source, re.IGNORECASE) is not None
    _refuse_broken_timing(source)
    timings = list(TIMING_LINE.finditer(source))
    if not timings and not is_vtt:
        return None

    cues = []
    next_timings = [timing.start() for timing in timings[1:]] + [len(source)]
    for timing, next_timing in zip(timings, next_timings, strict=False):
        has_only_settings = is_vtt or _SRT_COORDINATES.fullmatch(timing["rest"])
        start = timing.end() if has_only_settings else timing.start("rest")
        end = _text_end(source, start, next_timing, is_vtt)
        cue_text = _read_markup(source, start, end, _VTT_MARKUP if is_vtt else SRT_MARKUP)
        cue = Cue(
            start_s=read_clock(timing["start"]),
            end_s=read_clock(timing["end"]),
            runs=cue_text.runs,
            markup=source[start:end].strip(),
            start_span=timing.span("start"),
            end_span=timing.span("end"),
            inner_times=cue_text.inner_times,
        )
        cues.append(cue)
    return CueFile("vtt" if is_vtt else "srt", source, cues)
