"""A trial is one configuration on one test set: its utterances' measures, and the figures that they add up to."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from melmend.base.atomic import atomic_write
from melmend.evaluation.measures import Measures
from melmend.evaluation.statistics import bootstrap_interval, count_errors, paired_p_value

Trial = dict[str, Measures]  # by utterance id
ErrorCounts = dict[str, tuple[int, int]]  # errors and reference words, by utterance id


def save_trial(trial: Trial, path: Path) -> None:
    fields_by_id = {name: asdict(measures) for name, measures in trial.items()}
    was_resumed = bool(load_trial(path))  # then the new file holds all that the old one did
    with atomic_write(path, is_own=was_resumed) as file:
        file.write(json.dumps(fields_by_id).encode())


def load_trial(path: Path) -> Trial:
    """What an earlier run saved. Empty if the file is missing or damaged."""
    try:
        fields_by_id = json.loads(path.read_bytes())
        return {name: Measures(**fields) for name, fields in fields_by_id.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


@dataclass(frozen=True)
class Row:
    """One line of the report. None stands for a figure that cannot be had."""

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


def _ratio_of_sums(trial: Trial, numerator: str, denominator: str) -> float | None:
    """The two strings name fields of `Measures`."""
    above = sum(getattr(measures, numerator) for measures in trial.values())
    below = sum(getattr(measures, denominator) for measures in trial.values())
    return above / below if below else None


def _error_counts(trial: Trial, references: Mapping[str, str]) -> ErrorCounts:
    """In the order of the ids, so that resampling does not depend on how the run went."""
    counts = {}
    for name in sorted(trial):
        hypothesis = trial[name].hypothesis
        if hypothesis is not None:
            counts[name] = count_errors(references[name], hypothesis)
    return counts


def _p_value(counts: ErrorCounts, baseline_counts: ErrorCounts) -> float | None:
    shared = [name for name in counts if name in baseline_counts]
    if not shared:
        return None
    errors = np.array([counts[name][0] for name in shared])
    baseline_errors = np.array([baseline_counts[name][0] for name in shared])
    return paired_p_value(errors, baseline_errors)


def summarise(config: str, test_set: str, trial: Trial, baseline: Trial, references: Mapping[str, str]) -> Row:
    """The trial's line of the report. Its p-value compares it with `baseline`."""
    counts = _error_counts(trial, references)
    errors = np.array([error_count for error_count, _ in counts.values()], int)
    words = np.array([word_count for _, word_count in counts.values()], int)
    has_words = bool(words.sum())
    p_value = None if trial is baseline else _p_value(counts, _error_counts(baseline, references))
    mean_square_db = _ratio_of_sums(trial, "squared_error_db", "frames")
    return Row(
        config=config,
        set=test_set,
        utterances=len(trial),
        words=int(words.sum()) if counts else None,
        errors=int(errors.sum()) if counts else None,
        wer=float(100 * errors.sum() / words.sum()) if has_words else None,
        wer_interval=bootstrap_interval(errors, words) if has_words else None,
        p_value=p_value,
        mask_precision=_ratio_of_sums(trial, "flagged_and_damaged", "flagged"),
        mask_recall=_ratio_of_sums(trial, "flagged_and_damaged", "damaged"),
        reconstruction_rms_db=None if mean_square_db is None else math.sqrt(mean_square_db),
        cepstral_distance=_ratio_of_sums(trial, "cepstral_distance", "frames"),
        real_time_factor=_ratio_of_sums(trial, "cpu_s", "audio_s"),
    )
