"""The table, for a terminal, as Markdown and as JSON, and its plot."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from melmend.base.atomic import save_text
from melmend.base.figures import PNG_START, as_label, new_figure, save_png
from melmend.evaluation.trials import Row

# A file of one of these names that starts otherwise is somebody else's.
FILE_STARTS = {
    "results.md": rb"\| Set \| Configuration \| Utterances \|",
    "results.json": rb'\[\n  {\n    "(set|config)": ',
    "results.png": PNG_START,
}
SMALLEST_P_SHOWN = 0.001
_MARKDOWN_SYNTAX = re.compile(r"[\\`*_\[\]<>|&~$]")

_MARGIN_WIDTH_INCHES = 2.5
_MARGIN_HEIGHT_INCHES = 1.3
_PANEL_WIDTH_INCHES = 2.4
_BAR_HEIGHT_INCHES = 0.32
_MAX_FULL_WIDTH_PANELS = 12
_BASELINE_COLOUR = "0.6"  # grey
_BAR_COLOUR = "C0"


class _Column(NamedTuple):
    field: str  # of `Row`
    title: str
    show: Callable[[Any], str]
    is_name: bool = False  # names are aligned to the left, and numbers to the right


def _show_interval(ends: tuple[float, float]) -> str:
    low, high = ends
    return f"{low:.1f}–{high:.1f}"


def _show_p_value(p_value: float) -> str:
    return f"<{SMALLEST_P_SHOWN}" if p_value < SMALLEST_P_SHOWN else f"{p_value:.3f}"


_COLUMNS = (
    _Column("set", "Set", str, is_name=True),
    _Column("config", "Configuration", str, is_name=True),
    _Column("utterances", "Utterances", str),
    _Column("wer", "WER %", "{:.1f}".format),
    _Column("wer_interval", "95% interval", _show_interval),
    _Column("p_value", "p", _show_p_value),
    _Column("mask_precision", "Precision", "{:.2f}".format),
    _Column("mask_recall", "Recall", "{:.2f}".format),
    _Column("reconstruction_rms_db", "RMS dB", "{:.1f}".format),
    _Column("cepstral_distance", "Cepstral distance", "{:.1f}".format),
    _Column("real_time_factor", "RTF", "{:.4f}".format),
)


def _filled_columns(rows: Sequence[Row]) -> list[_Column]:
    return [column for column in _COLUMNS if any(getattr(row, column.field) is not None for row in rows)]


def _entry(row: Row, column: _Column) -> str:
    value = getattr(row, column.field)
    if value is None:
        return ""
    return " ".join(column.show(value).split())  # a line break in a name would break the table


def as_table(rows: Sequence[Row]) -> str:
    padded_columns = []
    for column in _filled_columns(rows):
        entries = [column.title, *(_entry(row, column) for row in rows)]
        width = max(map(len, entries))
        pad = str.ljust if column.is_name else str.rjust
        padded_columns.append([pad(entry, width) for entry in entries])
    lines = zip(*padded_columns, strict=True)
    return "".join("  ".join(line).rstrip() + "\n" for line in lines)


def _escape_markdown(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", text)


def as_markdown(rows: Sequence[Row]) -> str:
    columns = _filled_columns(rows)
    heading = [column.title for column in columns]
    rule = ["---" if column.is_name else "--:" for column in columns]
    lines = [heading, rule]
    for row in rows:
        lines.append([_escape_markdown(_entry(row, column)) for column in columns])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def as_json(rows: Sequence[Row]) -> str:
    return json.dumps([asdict(row) for row in rows], indent=2) + "\n"


FORMATS = {"table": as_table, "markdown": as_markdown, "json": as_json}


def plot(rows: Sequence[Row], path: Path) -> None:
    """Draws a panel for each set: error rates with their intervals, or cepstral distances if nothing was decoded."""
    was_decoded = any(row.wer is not None for row in rows)
    sets = list(dict.fromkeys(row.set for row in rows))
    configs = list(dict.fromkeys(row.config for row in rows))
    width_inches = _MARGIN_WIDTH_INCHES + _PANEL_WIDTH_INCHES * min(len(sets), _MAX_FULL_WIDTH_PANELS)
    height_inches = _MARGIN_HEIGHT_INCHES + _BAR_HEIGHT_INCHES * len(configs)
    figure = new_figure(width_inches, height_inches)
    panels = figure.subplots(1, len(sets), sharex=True, sharey=True, squeeze=False)[0]

    for row in rows:
        value = row.wer if was_decoded else row.cepstral_distance
        if value is None:
            continue
        whiskers = np.abs(np.array(row.wer_interval)[:, None] - value) if row.wer_interval else None
        position = configs.index(row.config)
        colour = _BASELINE_COLOUR if position == 0 else _BAR_COLOUR
        panels[sets.index(row.set)].barh(position, value, xerr=whiskers, color=colour, capsize=3)

    for panel, name in zip(panels, sets, strict=True):
        panel.set_yticks(range(len(configs)), map(as_label, configs))
        panel.set(title=as_label(name), xlabel="Word error rate (%)" if was_decoded else "Cepstral distance")
        panel.set_ylim(len(configs) - 0.5, -0.5)  # the first at the top
    save_png(figure, path)


def save_all(rows: Sequence[Row], folder: Path) -> None:
    """Writes the files of `FILE_STARTS`."""
    save_text(folder / "results.md", as_markdown(rows))
    save_text(folder / "results.json", as_json(rows))
    plot(rows, folder / "results.png")
