"""The page's tables and its plot. Each table follows a marker, `<!-- NAME -->`."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from melmend.base.figures import new_figure, save_png

NETWORKS = ("auto", "best")
COLOURS = 10  # in matplotlib's cycle; further lines are dashed
PLOT_COLUMNS = 3


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """The columns after the first `text_columns` hold figures."""
    alignments = ["---"] * text_columns + ["--:"] * (len(head) - text_columns)
    lines = [f"| {' | '.join(head)} |", f"|{'|'.join(alignments)}|"]
    lines += [f"| {' | '.join(row)} |" for row in rows]
    hyphen_for_minus = r"(?<=[ (])-(?=\d)"
    return re.sub(hyphen_for_minus, "−", "\n".join(lines))


def _find(page: str, name: str) -> re.Match | None:
    return re.search(rf"(?m)^<!-- {re.escape(name)} -->\n((?:\|.*\n)*)", page)


def with_table(page: str, name: str, table: str) -> str:
    """Replaces the table of that name, or adds it at the end."""
    found = _find(page, name)
    if not found:
        return f"{page}\n<!-- {name} -->\n{table}\n"
    return f"{page[: found.start(1)]}{table}\n{page[found.end(1) :]}"


def table_in(page: str, name: str) -> list[list[str]]:
    """The head and then the rows, or nothing if the page lacks that table."""
    found = _find(page, name)
    lines = found[1].splitlines() if found else []
    return [line.strip("| ").split(" | ") for line in lines if not line.startswith("|---")]


def _line_style(name: str, number: int) -> dict:
    if name in NETWORKS:
        return {"color": "black", "linewidth": 2.5, "linestyle": "--" if name == "best" else "-"}
    return {"linestyle": "--" if number >= COLOURS else "-"}


def plot(page: str, names: Sequence[str], path: Path) -> None:
    """Draws those of the named tables that the page has."""
    tables = {name: table_in(page, name) for name in names if table_in(page, name)}
    figure = new_figure(15, 13)
    plot_rows = math.ceil(len(tables) / PLOT_COLUMNS)
    for place, (name, (head, *rows)) in enumerate(tables.items(), 1):
        axes = figure.add_subplot(plot_rows, PLOT_COLUMNS, place)
        for number, (system, *rates) in enumerate(rows):
            axes.plot(head[1:], list(map(float, rates)), marker="o", label=system, **_line_style(system, number))
        axes.set(title=name, ylabel="Word error rate (%)", ylim=(0, 105))
        axes.legend(fontsize=7)
    save_png(figure, path)
