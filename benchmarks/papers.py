"""Runs each paper's experiments on AN4, and rebuilds the tables and the plot of docs/comparison.md.

Finished work is kept in WORK, so a run that was stopped goes on. After a change to the networks, delete
WORK/*/network-*. After a change to another method, delete its model in WORK/priors, and WORK/*/published-*.
It needs Debian's sphinxtrain.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from comparison.cells import Cell, counts, tuned
from comparison.experiments import ALL_TABLES, TABLES
from comparison.material import Material
from comparison.page import plot, with_table
from comparison.report import Report
from comparison.speech import Speech

SOURCES = {
    "train": "an4-train",
    "test": "an4-test",
    "train-noise": "noise-train",
    "test-noise": "noise-test",
    "dictionary": "an4-test/an4.dic",
    "lm": "an4-test/an4.lm",
}


def argument_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA", help="as docs/benchmarks.md lays it out")
    parser.add_argument("work", type=Path, metavar="WORK")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="rebuild only these, named as in the page's markers")
    for name, default in SOURCES.items():
        parser.add_argument(f"--{name}", dest=name, type=Path, metavar="PATH", help=f"default: DATA/{default}")
    parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "docs/comparison.md")
    parser.add_argument("--repeats", type=int, default=3, help="draws of the noise, each with a recognizer of its own")
    parser.add_argument("-j", "--jobs", type=int, default=os.cpu_count())
    return parser


def material_of(options: argparse.Namespace, parser: argparse.ArgumentParser) -> Material:
    paths = {}
    for name, default in SOURCES.items():
        path = vars(options)[name] or options.data / default
        if not path.exists():
            parser.error(f"{path}: not found")
        paths[name] = path.absolute()
    speech = Speech(paths["train"], paths["test"], paths["train-noise"], paths["test-noise"], options.work.absolute())
    return Material(speech, paths["dictionary"], paths["lm"])


def run_cells(material: Material, cells: list[Cell], jobs: int) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    distinct_systems = {repr(cell.system): cell.system for cell in cells}.values()
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        # Tuning comes first, or every worker would wait for the same system's.
        list(pool.map(partial(tuned, material), distinct_systems))
        for done, _ in enumerate(pool.map(partial(counts, material), cells), 1):
            print(f"\r{done} of {len(cells)} cells", end="", file=sys.stderr)
    print(file=sys.stderr)


def main() -> None:
    parser = argument_parser()
    options = parser.parse_intermixed_args()
    material = material_of(options, parser)
    report = Report(material, options.repeats)
    makers = report.makers()
    names = options.tables or list(makers)
    for name in names:
        if name not in makers:
            parser.error(f"{name}: no such table; there are: {'; '.join(makers)}")

    cells = [cell for name in names if name in ALL_TABLES for cell in report.cells_of(ALL_TABLES[name])]
    run_cells(material, cells, options.jobs)

    page = options.page.read_text(encoding="utf-8") if options.page.exists() else ""
    for name in names:
        table = makers[name]()
        print(f"{name}\n{table}\n")
        page = with_table(page, name, table)
    options.page.write_text(page, encoding="utf-8")
    plot(page, list(TABLES), options.page.with_name("curves.png"))


if __name__ == "__main__":
    main()
