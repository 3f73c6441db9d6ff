"""The tables and the verdicts, from finished cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from comparison.cells import Cell, counts, tuned
from comparison.claims import CLAIMS, CONTESTS, Claim, Contest
from comparison.experiments import ALL_TABLES, Table
from comparison.material import Material
from comparison.page import NETWORKS, markdown
from comparison.separation import separations
from comparison.systems import System

RESAMPLES = 10_000
VERDICTS = {1: "Holds", 0: "Not decidable", -1: "Does not hold"}
OUTCOMES = {1: "wins", 0: "tie", -1: "loses"}


def gain_interval(better: np.ndarray, worse: np.ndarray) -> np.ndarray:
    """95%, in points, from counts of (repeats, utterances, 2). The bootstrap is paired, and draws along both axes."""
    rng = np.random.default_rng(0)
    repeats, utterances, _ = better.shape
    # How often each resample draws each repeat, and each utterance.
    repeat_draws = rng.multinomial(repeats, np.full(repeats, 1 / repeats), RESAMPLES)
    utterance_draws = rng.multinomial(utterances, np.full(utterances, 1 / utterances), RESAMPLES)

    def resampled_sums(values: np.ndarray) -> np.ndarray:
        return (repeat_draws @ values * utterance_draws).sum(axis=1)

    errors_saved = resampled_sums(worse[..., 0] - better[..., 0])
    words = resampled_sums(better[..., 1])
    return 100 * np.quantile(errors_saved / words, [0.025, 0.975])


def rate_of(found: np.ndarray) -> float:
    return 100 * found[..., 0].sum() / found[..., 1].sum()


def title_of(name: str, repeats: int) -> str:
    noun = "repeat" if repeats == 1 else "repeats"
    return f"{name[0].upper()}{name[1:]} ({repeats} {noun})"


class Judgement(NamedTuple):
    rates: str
    gain: str
    sign: int  # of the gain, or 0 if its interval holds zero


@dataclass(frozen=True)
class Report:
    material: Material
    repeats: int

    def repeats_of(self, table: Table) -> int:
        return min(self.repeats, table.max_repeats or self.repeats)

    def cells_of(self, table: Table) -> list[Cell]:
        cells = []
        for repeat in range(self.repeats_of(table)):
            for system in table.rows.values():
                cells += [Cell(system, damage, repeat) for damage in table.conditions]
        return cells

    def pooled(self, table: Table, system: System, conditions: Sequence[str]) -> np.ndarray:
        """(repeats, utterances, 2), with each utterance's conditions summed."""
        by_repeat = []
        for repeat in range(self.repeats_of(table)):
            by_repeat.append(sum(counts(self.material, Cell(system, damage, repeat)) for damage in conditions))
        found = np.array(by_repeat)
        if not system.only_digits:
            return found
        # An utterance's copies, one in each noise, are not independent.
        copies = len(self.material.speech.noise_names())
        return found.reshape(len(found), -1, copies, 2).sum(axis=2)

    def _rates_by_noise(self, found: np.ndarray) -> list[float]:
        speech = self.material.speech
        repeats, utterances, _ = found.shape
        noises = np.array([[speech.noise_number(n, draw) for n in range(utterances)] for draw in range(repeats)])
        return [rate_of(found[noises == noise]) for noise in range(len(speech.noise_names()))]

    def table_row(self, table: Table, name: str) -> list[str]:
        system = table.rows[name]
        overall = self.pooled(table, system, table.conditions)
        if table.by_noise:
            rates = self._rates_by_noise(overall)
        else:
            rates = [rate_of(self.pooled(table, system, [damage])) for damage in table.conditions]
        if table.with_mean:
            rates.append(rate_of(overall))
        return [name, *(f"{rate:.1f}" for rate in rates)]

    def table(self, name: str) -> str:
        table = ALL_TABLES[name]
        columns = self.material.speech.noise_names() if table.by_noise else table.conditions
        head = [title_of(name, self.repeats_of(table)), *columns]
        if table.with_mean:
            head.append("All")
        return markdown(head, [self.table_row(table, row) for row in table.rows])

    def separation(self) -> str:
        rows = [[name, *(f"{area:.2f}" for area in areas)] for name, areas in separations(self.material).items()]
        return markdown(["AUC", *self.material.speech.noise_names()], rows)

    def _judged(self, claim: Claim) -> Judgement:
        table = ALL_TABLES[claim.table]
        better = self.pooled(table, table.rows[claim.better], claim.conditions)
        worse = self.pooled(table, table.rows[claim.worse], claim.conditions)
        low, high = gain_interval(better, worse)
        rates = f"{rate_of(better):.1f} against {rate_of(worse):.1f}"
        return Judgement(rates, f"{low:.1f} to {high:.1f}", int(low > 0) - int(high < 0))

    def claim_row(self, claim: Claim) -> list[str]:
        rates, gain, sign = self._judged(claim)
        repeats = self.repeats_of(ALL_TABLES[claim.table])
        return [f"{claim.better} *beats* {claim.worse}", VERDICTS[sign], claim.published, rates, gain, str(repeats)]

    def claims(self, paper: str) -> str:
        head = ["Claim", "Verdict", "The paper", "Ours", "Gain", "Repeats"]
        return markdown(head, map(self.claim_row, CLAIMS[paper]), text_columns=2)

    def _rival(self, contest: Contest) -> str:
        if contest.conditions == ("clean",):
            return "no repair"
        table = ALL_TABLES[contest.table]
        rates = {}
        for name, system in table.rows.items():
            is_published = name not in NETWORKS and name not in table.own_rows
            if is_published and system.recognizer == "clean" and system.hears_clean == contest.with_oracles:
                rates[name] = rate_of(self.pooled(table, system, contest.conditions))
        return min(rates, key=rates.get)

    def _contest_row(self, contest: Contest) -> list[str]:
        rival = self._rival(contest)
        span = contest.conditions[0]
        if len(contest.conditions) > 1:
            span += f" to {contest.conditions[-1]}"
        row = [f"{contest.table}: {span}", rival]
        for network in NETWORKS:
            rates, gain, sign = self._judged(Claim(contest.table, network, rival, contest.conditions))
            row.append(f"{OUTCOMES[sign]}: {rates} ({gain})")
        return row

    def contests(self) -> str:
        head = ["Table", "Rival", *(f"`{name}`" for name in NETWORKS)]
        return markdown(head, map(self._contest_row, CONTESTS), text_columns=len(head))

    def threshold_row(self, table_name: str, name: str) -> list[str]:
        system = ALL_TABLES[table_name].rows[name]
        chosen = tuned(self.material, system).settings[len(system.settings) :]
        return [table_name, name, ", ".join(f"`{setting}`" for setting in chosen)]

    def thresholds(self) -> str:
        rows = []
        for table_name, table in ALL_TABLES.items():
            rows += [self.threshold_row(table_name, name) for name, system in table.rows.items() if system.free]
        return markdown(["Table", "System", "Chosen"], rows, text_columns=3)

    def makers(self) -> dict[str, Callable[[], str]]:
        """By its marker's name, the function that makes each of the page's tables."""
        makers = {name: partial(self.table, name) for name in ALL_TABLES}
        makers |= {paper: partial(self.claims, paper) for paper in CLAIMS}
        return makers | {"separation": self.separation, "contests": self.contests, "thresholds": self.thresholds}
