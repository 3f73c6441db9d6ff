"""Times as subtitle files spell them."""

import re

# Tools that shift subtitles to before zero put the minus sign in front of any field.
CLOCK = r"(?:-?\d{1,4}:)?-?\d{1,4}:-?\d{1,2}(?:[.,:]-?\d{1,9})?"


def read_clock(clock: str) -> float:
    """The seconds of a text that matches CLOCK."""
    fields = re.findall(r"\d+", clock)
    seconds = 0.0
    has_fraction = len(fields) > 3 or "." in clock or "," in clock
    if has_fraction:
        seconds = float(f"0.{fields.pop()}")
    for power, field in enumerate(reversed(fields)):
        seconds += int(field) * 60**power
    return -seconds if "-" in clock else seconds


def write_clock(time_s: float, subtitle_format: str) -> str:
    is_ass = subtitle_format in ("ass", "ssa")
    ticks_per_s = 100 if is_ass else 1000
    seconds, ticks = divmod(round(time_s * ticks_per_s), ticks_per_s)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    if is_ass:
        return f"{hours}:{minutes:02}:{seconds:02}.{ticks:02}"
    point = "," if subtitle_format == "srt" else "."
    return f"{hours:02}:{minutes:02}:{seconds:02}{point}{ticks:03}"
