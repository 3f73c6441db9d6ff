"""One configuration on one test set: its utterances' measures, kept on disk, and the figures that they add up to."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from melmend.base.atomic import save_bookkeeping
from melmend.evaluation.measures import Measures
from melmend.evaluation.statistics import bootstrap_interval, count_errors, paired_p_value

Cell = dict[str, Measures]  # by utterance id


def save_cell(cell: Cell, path: Path) -> None:
    save_bookkeeping(path, json.dumps({name: asdict(measures) for name, measures in cell.items()}).encode())


def load_cell(path: Path) -> Cell:
    try:
        return {name: Measures(**fields) for name, fields in json.loads(path.read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


@dataclass(frozen=True)
class Row:
    """None stands for a figure that cannot be had."""

    config: str
    set: str
    utterances: int
    words: int | None
    errors: int | None
    wer: float | None
    wer_interval: tuple[float, float] | None
    p_value: float | None
    mask_precision: float | None
    mask_recall: float | None
    reconstruction_rms_db: float | None
    cepstral_distance: float | None
    real_time_factor: float | None


def _ratio(cell: Cell, numerator: str, denominator: str) -> float | None:
    above, below = (sum(getattr(measures, name) for measures in cell.values()) for name in (numerator, denominator))
    return above / below if below else None


def _counts(cell: Cell, references: Mapping[str, str]) -> dict[str, tuple[int, int]]:
    return {name: count_errors(references[name], m.hypothesis) for name, m in cell.items() if m.hypothesis is not None}


def summarise(config: str, test_set: str, cell: Cell, baseline: Cell, references: Mapping[str, str]) -> Row:
    counts, baseline_counts = _counts(cell, references), {} if baseline is cell else _counts(baseline, references)
    errors, words = np.array([counts[name] for name in sorted(counts)], int).reshape(-1, 2).T
    shared = np.array(
        [(counts[name][0], baseline_counts[name][0]) for name in sorted(counts) if name in baseline_counts]
    )
    squared_error_db, scored = _ratio(cell, "squared_error_db", "frames"), bool(words.sum())
    return Row(
        config=config,
        set=test_set,
        utterances=len(cell),
        words=int(words.sum()) if counts else None,
        errors=int(errors.sum()) if counts else None,
        wer=float(100 * errors.sum() / words.sum()) if scored else None,
        wer_interval=bootstrap_interval(errors, words) if scored else None,
        p_value=paired_p_value(shared[:, 0], shared[:, 1]) if len(shared) else None,
        mask_precision=_ratio(cell, "flagged_and_damaged", "flagged"),
        mask_recall=_ratio(cell, "flagged_and_damaged", "damaged"),
        reconstruction_rms_db=None if squared_error_db is None else math.sqrt(squared_error_db),
        cepstral_distance=_ratio(cell, "cepstral_distance", "frames"),
        real_time_factor=_ratio(cell, "cpu_s", "audio_s"),
    )
