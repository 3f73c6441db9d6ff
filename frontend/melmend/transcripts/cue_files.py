"""Telling a transcript's format by its content."""

from melmend.transcripts.cues.ass import read_ass
from melmend.transcripts.cues.model import CueFile
from melmend.transcripts.cues.other_formats import read_other_format
from melmend.transcripts.cues.srt_vtt import read_srt_or_vtt
from melmend.transcripts.cues.textgrid import read_textgrid
from melmend.transcripts.cues.timed_lines import read_timed_lines

__all__ = ["CueFile", "cue_file_of"]


def cue_file_of(text: str) -> CueFile | None:
    """Reads subtitles or a TextGrid, and returns None for prose.

    Raises InputError if the text is damaged, or plainly in a format that is not read.
    """
    for read in (read_textgrid, read_ass, read_srt_or_vtt, read_timed_lines, read_other_format):
        cue_file = read(text)
        if cue_file:
            return cue_file
    return None
