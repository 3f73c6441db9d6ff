"""Writing timed words as the tiers of a Praat TextGrid."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from melmend.contract.recognizer import Word

_TIME_DECIMALS = 4


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _numbered(name: str, items: list[list[str]]) -> list[str]:
    lines = []
    for number, item in enumerate(items, 1):
        lines += [f"{name} [{number}]:", *_indented(item)]
    return lines


def _tier(name: str, units: Iterable[Word], end_s: float) -> list[str]:
    """Praat's intervals cover all of the time, and never overlap."""
    labels: list[tuple[float, str]] = []  # each with the time at which it ends
    for unit in units:
        labels.append((unit.start_s, ""))
        labels.append((unit.end_s, unit.text.replace('"', '""')))
    labels.append((end_s, ""))

    intervals = []
    time_s = 0.0
    for until_s, text in labels:
        until_s = round(min(until_s, end_s), _TIME_DECIMALS)
        if until_s > time_s:
            intervals.append([f"xmin = {time_s}", f"xmax = {until_s}", f'text = "{text}"'])
            time_s = until_s
    return [
        'class = "IntervalTier"',
        f'name = "{name}"',
        "xmin = 0",
        f"xmax = {end_s}",
        f"intervals: size = {len(intervals)}",
        *_numbered("intervals", intervals),
    ]


def write_textgrid(channels: Mapping[int | None, list[Word]], end_s: float) -> str:
    """Each channel gets the tiers `words` and `phones`, and after all of those, `written` and `spoken`."""
    end_s = round(end_s, _TIME_DECIMALS)
    tiers = []
    form_tiers = []
    for channel, words in channels.items():
        suffix = f"-{channel}" if len(channels) > 1 else ""
        phones = [phone for word in words for phone in word.phones]
        written = [replace(word, text=word.written) for word in words]
        spoken = [replace(word, text=word.spoken) for word in words]
        tiers.append(_tier(f"words{suffix}", words, end_s))
        tiers.append(_tier(f"phones{suffix}", phones, end_s))
        form_tiers.append(_tier(f"written{suffix}", written, end_s))
        form_tiers.append(_tier(f"spoken{suffix}", spoken, end_s))
    tiers += form_tiers  # last, since scripts find the others by their numbers
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        "xmin = 0",
        f"xmax = {end_s}",
        "tiers? <exists>",
        f"size = {len(tiers)}",
        "item []:",
        *_indented(_numbered("item", tiers)),
    ]
    return "\n".join(lines) + "\n"
