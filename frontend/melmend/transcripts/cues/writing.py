"""Writing subtitles: a file of new cues, or somebody's file with new times."""

import html
import re
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise

from melmend.transcripts.cues.clocks import write_clock
from melmend.transcripts.cues.model import WORD_JOINER, Cue, CueFile, CueTimes, Run, Span
from melmend.transcripts.cues.srt_vtt import SRT_MARKUP

SUBTITLE_FORMATS = ("srt", "vtt", "ass", "ssa")


def _escape_srt(text: str) -> str:
    text = SRT_MARKUP.sub(lambda mark: mark[0][0] + WORD_JOINER + mark[0][1:], text)
    return re.sub(r"(\d\s*[-–— ]+)(?=>\s*-?\d)", rf"\1{WORD_JOINER}", text)  # or it could pass for a cue's times


def _escape_vtt(text: str) -> str:
    return html.escape(text, quote=False).replace("{\\", "{" + WORD_JOINER + "\\")


def _escape_ass(text: str) -> str:
    text = re.sub(r"\\(?=[Nnh{}]|$)", r"\\" + WORD_JOINER, text)
    return text.replace("{", r"\{").replace("}", r"\}").replace("\xa0", r"\h")


def _lines(cue: Cue) -> list[list[Run]]:
    """The lines that show something. An empty one would end the cue."""
    lines: list[list[Run]] = [[]]
    for styles, runs in groupby(cue.runs, key=lambda run: run.styles):
        first, *others = "".join(run.text for run in runs).split("\n")
        lines[-1].append(Run(first, styles))
        lines += [[Run(text, styles)] for text in others]
    return [line for line in lines if any(run.text.strip() for run in line)]


def _marked_up(cue: Cue, escape: Callable[[str], str], opening: str, closing: str) -> list[str]:
    """The cue's lines. In `opening` and `closing`, %s stands for a style's letter."""
    lines = []
    for runs in _lines(cue):
        line = ""
        for run in runs:
            text = escape(run.text)
            for style in sorted(run.styles) if text else ():
                text = opening % style + text + closing % style
            line += text
        lines.append(line.strip(" \t"))
    return lines


def _write_ass(cues: Sequence[Cue], subtitle_format: str) -> str:
    import pysubs2

    file = pysubs2.SSAFile()
    for cue in cues:
        text = r"\N".join(_marked_up(cue, _escape_ass, r"{\%s1}", r"{\%s0}"))
        file.append(pysubs2.SSAEvent(start=round(cue.start_s * 1000), end=round(cue.end_s * 1000), text=text))
    return file.to_string(subtitle_format)


def write_cues(cues: Sequence[Cue], subtitle_format: str, *, number_vtt: bool = False) -> str:
    """A new file in one of SUBTITLE_FORMATS. SRT's cues are always numbered, and WebVTT's on request."""
    if subtitle_format in ("ass", "ssa"):
        return _write_ass(cues, subtitle_format)
    is_vtt = subtitle_format == "vtt"
    blocks = ["WEBVTT"] if is_vtt else []
    for number, cue in enumerate(cues, 1):
        lines = [str(number)] if number_vtt or not is_vtt else []
        lines.append(f"{write_clock(cue.start_s, subtitle_format)} --> {write_clock(cue.end_s, subtitle_format)}")
        lines += _marked_up(cue, _escape_vtt if is_vtt else _escape_srt, "<%s>", "</%s>")
        blocks.append("\n".join(lines))
    return "".join(f"{block}\n\n" for block in blocks)


def _inner_time_texts(times: CueTimes, subtitle_format: str) -> list[str]:
    if subtitle_format not in ("ass", "ssa"):
        return [write_clock(time_s, subtitle_format) for time_s in times.inner_s]
    # ASS gives each syllable's length in centiseconds, and the first starts with the cue.
    edges_s = [times.start_s, *times.inner_s[1:], times.end_s] if times.inner_s else []
    return [str(round(end_s * 100) - round(start_s * 100)) for start_s, end_s in pairwise(edges_s)]


def _edited_in_place(file: CueFile, all_times: Sequence[CueTimes]) -> str:
    edits: list[tuple[Span, str]] = []
    for cue, times in zip(file.cues, all_times, strict=True):
        edits.append((cue.start_span, write_clock(times.start_s, file.format)))
        edits.append((cue.end_span, write_clock(times.end_s, file.format)))
        inner_spans = [inner.span for inner in cue.inner_times]
        edits += zip(inner_spans, _inner_time_texts(times, file.format), strict=True)

    pieces = []
    position = 0
    for (start, end), text in sorted(edits):
        pieces += [file.source[position:start], text]
        position = end
    return "".join(pieces) + file.source[position:]


def write_retimed(file: CueFile, all_times: Sequence[CueTimes], subtitle_format: str) -> str:
    """In the file's own format, only its times change. Another format gets the cues' text and simple styles."""
    if subtitle_format == file.format:
        return _edited_in_place(file, all_times)
    cues = {}
    for cue, times in zip(file.cues, all_times, strict=True):
        if cue.text.strip():
            # The layers of an ASS line become one cue.
            cues[times.start_s, times.end_s, cue.text] = Cue(times.start_s, times.end_s, cue.runs)
    in_order = sorted(cues.values(), key=lambda cue: cue.start_s)
    return write_cues(in_order, subtitle_format, number_vtt=True)
