"""Word errors, their uncertainty, and whether two systems differ. The utterance is the unit of resampling."""

from collections.abc import Iterator

import numpy as np

from melmend.transcripts.words import words_of

SUBSTITUTION_COST = 4  # sclite's
GAP_COST = 3  # of an insertion or a deletion
RESAMPLES = 10_000
_RESAMPLES_AT_ONCE = 100
_INTERVAL_QUANTILES = (0.025, 0.975)


def _scored_words(text: str) -> list[str]:
    return words_of(text.lower().replace("-", " "))


def count_errors(reference: str, hypothesis: str) -> tuple[int, int]:
    """Returns the number of errors and the number of reference words, whatever the capitals and the punctuation.

    The alignment is sclite's: the cheapest under its costs, which is not always the one with the fewest errors.
    """
    reference_words = _scored_words(reference)
    hypothesis_words = _scored_words(hypothesis)

    # Entry n is for the best alignment of the reference so far with the first n words of the hypothesis.
    errors = list(range(len(hypothesis_words) + 1))
    costs = [GAP_COST * insertions for insertions in errors]
    for reference_word in reference_words:
        previous_costs = costs
        previous_errors = errors
        costs = [previous_costs[0] + GAP_COST]
        errors = [previous_errors[0] + 1]
        for index, hypothesis_word in enumerate(hypothesis_words):
            is_wrong = hypothesis_word != reference_word
            pairing_cost = previous_costs[index] + SUBSTITUTION_COST * is_wrong
            insertion_cost = costs[index] + GAP_COST
            deletion_cost = previous_costs[index + 1] + GAP_COST
            # The order settles ties, and so the number of errors.
            if pairing_cost <= insertion_cost and pairing_cost <= deletion_cost:
                costs.append(pairing_cost)
                errors.append(previous_errors[index] + is_wrong)
            elif insertion_cost <= deletion_cost:
                costs.append(insertion_cost)
                errors.append(errors[index] + 1)
            else:
                costs.append(deletion_cost)
                errors.append(previous_errors[index + 1] + 1)
    return errors[-1], len(reference_words)


def _random_draws(below: int, utterances: int) -> Iterator[np.ndarray]:
    """Seeded whole numbers, one for each utterance of each resample, in blocks of (resamples, utterances)."""
    rng = np.random.default_rng(0)
    for _ in range(RESAMPLES // _RESAMPLES_AT_ONCE):
        yield rng.integers(below, size=(_RESAMPLES_AT_ONCE, utterances))


def bootstrap_interval(errors: np.ndarray, words: np.ndarray) -> tuple[float, float]:
    """The 95% percentile interval of the error rate, in %, from each utterance's errors and reference words."""
    rates = []
    for picks in _random_draws(below=len(errors), utterances=len(errors)):
        error_totals = errors[picks].sum(axis=1)
        word_totals = words[picks].sum(axis=1)
        rates.append(error_totals / np.maximum(word_totals, 1))
    low, high = 100 * np.quantile(rates, _INTERVAL_QUANTILES)
    return float(low), float(high)


def paired_p_value(errors: np.ndarray, baseline_errors: np.ndarray) -> float:
    """Two-sided randomisation test: how often swapping the systems on random utterances gives as large a difference."""
    differences = errors - baseline_errors
    observed = abs(differences.sum())
    as_large = 0
    for coin_flips in _random_draws(below=2, utterances=len(errors)):
        signs = 2 * coin_flips - 1
        as_large += int((np.abs(signs @ differences) >= observed).sum())
    return (1 + as_large) / (1 + RESAMPLES)  # the observed difference counts as one more resample
