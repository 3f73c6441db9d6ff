"""The tables, the verdicts and the plot, from finished cells."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from comparison.cells import Cell, counts, tuned
from comparison.experiments import CLAIMS, CONTESTS, SWEEPS, TABLES, Claim, System
from comparison.material import CUTOFFS, Material
from melmend.base.figures import new_figure, save_png

RESAMPLES = 10_000
NETWORKS = ("auto", "best")


def gain_interval(better: np.ndarray, worse: np.ndarray) -> np.ndarray:
    """95%, in points, from counts of (repeats, utterances, 2). The bootstrap is paired, and draws along both axes."""
    rng = np.random.default_rng(0)
    repeats, utterances = (rng.multinomial(n, np.full(n, 1 / n), RESAMPLES) for n in better.shape[:2])
    gains, words = ((repeats @ x * utterances).sum(axis=1) for x in (worse[..., 0] - better[..., 0], better[..., 1]))
    return 100 * np.quantile(gains / words, [0.025, 0.975])


def rate_of(found: np.ndarray) -> float:
    return 100 * found[..., 0].sum() / found[..., 1].sum()


def markdown(head: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(head) - text_columns)
    lines = [f"| {' | '.join(head)} |", f"|{'|'.join(rule)}|", *(f"| {' | '.join(row)} |" for row in rows)]
    return re.sub(r"(?<=[ (])-(?=\d)", "−", "\n".join(lines))


@dataclass(frozen=True)
class Report:
    material: Material
    repeats: int

    def pooled(self, system: System, conditions: Sequence[str], repeats: int | None = None) -> np.ndarray:
        """(repeats, utterances, 2), with each utterance's conditions summed."""
        each = range(repeats or self.repeats)
        return np.array([sum(counts(self.material, Cell(system, damage, n)) for damage in conditions) for n in each])

    def rates(self, table: str) -> dict[str, list[float]]:
        conditions, rows = TABLES[table]
        return {name: [rate_of(self.pooled(system, [c])) for c in conditions] for name, system in rows.items()}

    def table(self, name: str) -> str:
        rows = ([system, *(f"{rate:.1f}" for rate in rates)] for system, rates in self.rates(name).items())
        return markdown([name[0].upper() + name[1:], *TABLES[name].conditions], rows)

    def sweep(self, name: str) -> str:
        rows = (
            [str(bands), *(f"{rate_of(self.pooled(system, CUTOFFS[1:], 1)):.1f}" for system in row.values())]
            for bands, row in SWEEPS[name].items()
        )
        frames = next(iter(SWEEPS[name].values()))
        return markdown([f"{name[0].upper()}{name[1:]}: bands", *(f"±{count} frames" for count in frames)], rows)

    def _judged(self, claim: Claim) -> tuple[str, str, int]:
        """The rates, the gain, and its sign where the interval has one."""
        better, worse = (self.pooled(TABLES[claim.table].rows[name], claim.conditions) for name in claim[1:3])
        low, high = gain_interval(better, worse)
        return (
            f"{rate_of(better):.1f} against {rate_of(worse):.1f}",
            f"{low:.1f} to {high:.1f}",
            int(low > 0) - int(high < 0),
        )

    def claims(self, paper: str) -> str:
        rows = []
        for claim in CLAIMS[paper]:
            rates, gain, sign = self._judged(claim)
            verdict = ("Not decidable", "Holds", "Does not hold")[sign]
            rows.append([f"{claim.better} *beats* {claim.worse}", verdict, claim.published, rates, gain])
        return markdown([paper, "Verdict", "The paper", "Ours", "Gain"], rows, 2)

    def contests(self) -> str:
        rows = []
        for table, conditions, with_oracles in CONTESTS:
            systems = TABLES[table].rows
            rivals = [
                name
                for name, system in systems.items()
                if name not in NETWORKS and system.recognizer == "clean" and system.hears_clean == with_oracles
            ]
            rival = min(rivals, key=lambda name: rate_of(self.pooled(systems[name], conditions)))
            rival = "no repair" if conditions == ("clean",) else rival
            judged = (self._judged(Claim(table, name, rival, conditions)) for name in NETWORKS)
            span = " to ".join(dict.fromkeys((conditions[0], conditions[-1])))
            outcomes = (f"{('tie', 'wins', 'loses')[sign]}: {rates} ({gain})" for rates, gain, sign in judged)
            rows.append([f"{table}: {span}", rival, *outcomes])
        return markdown(["Table", "Rival", *(f"`{name}`" for name in NETWORKS)], rows, 4)

    def thresholds(self) -> str:
        rows = []
        for table, (_, systems) in TABLES.items():
            choices = {
                name: tuned(self.material, s).settings[len(s.settings) :] for name, s in systems.items() if s.free
            }
            rows += [[table, name, ", ".join(f"`{setting}`" for setting in chosen)] for name, chosen in choices.items()]
        return markdown(["Table", "System", "Chosen"], rows, 3)

    def parts(self) -> dict[str, str]:
        parts = {name: self.table(name) for name in TABLES} | {name: self.sweep(name) for name in SWEEPS}
        return (
            parts
            | {paper: self.claims(paper) for paper in CLAIMS}
            | {"contests": self.contests(), "thresholds": self.thresholds()}
        )

    def plot(self, path: Path) -> None:
        figure = new_figure(15, 13)
        for place, (table, (conditions, _)) in enumerate(TABLES.items(), 1):
            axes = figure.add_subplot(3, 3, place)
            for number, (name, rates) in enumerate(self.rates(table).items()):
                own = {"color": "black", "linewidth": 2.5} if name in NETWORKS else {}
                axes.plot(
                    conditions,
                    rates,
                    "o--" if name == "best" or (number >= 10 and not own) else "o-",
                    label=name,
                    **own,
                )
            axes.set(title=table, ylabel="Word error rate (%)", ylim=(0, 105))
            axes.legend(fontsize=7)
        save_png(figure, path)


def with_parts(page: str, parts: dict[str, str]) -> str:
    """Each part replaces the table that follows its `<!-- NAME -->`."""
    for name, text in parts.items():
        page, found = re.subn(
            rf"(?m)^(<!-- {re.escape(name)} -->\n)(?:\|.*\n)*", lambda m, t=text: f"{m[1]}{t}\n", page
        )
        page += "" if found else f"\n<!-- {name} -->\n{text}\n"
    return page
