"""The chance that an aligned word is what was said.

It is a logistic regression. The evidence is a dict of named features, and `confidence.json` has a weight under each
name. `training/fit_word_confidence.py` sets the weights.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from melmend_integration.sphinx.viterbi.fitting import Segment

WEIGHTS_FILE = Path(__file__).with_suffix(".json")
NEIGHBOURS = 6  # on each side
MOST_COUNTED_PHONES = 30
SHORTEST_PHONE_FRAMES = 3  # one for each state; a phone that was not spoken is squeezed to this
Evidence = dict[str, float]


def _phone_means(word: Segment, by_frame: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_frame, word.edges[:-1] - word.edges[0]) / np.diff(word.edges)


def _phone_evidence(words: Sequence[Segment]) -> Evidence:
    """How well the phones of one or more words in a row fit. Each phone counts the same, however long it is."""
    over_loop = np.concatenate([_phone_means(word, word.over_loop) for word in words])
    under_best = np.concatenate([_phone_means(word, word.under_best) for word in words])
    over_average = np.concatenate([_phone_means(word, word.over_average) for word in words])
    phone_frames = np.concatenate([np.diff(word.edges) for word in words])
    log_phones = np.log(min(len(phone_frames), MOST_COUNTED_PHONES))
    means = {
        "over_loop": over_loop.mean(),
        "under_best": under_best.mean(),
        "over_average": over_average.mean(),
        "squeezed_share": float((phone_frames <= SHORTEST_PHONE_FRAMES).mean()),
    }
    return {
        "bias": 1,
        "log_phones": log_phones,
        **means,
        # More phones make the same fit surer.
        **{f"{name}_times_log_phones": log_phones * mean for name, mean in means.items()},
        "worst_phone_over_loop": over_loop.min(),
        "log_longest_phone_frames": np.log(phone_frames.max()),
    }


def word_evidence(forms: Sequence[Sequence[Segment]]) -> dict[int, Evidence]:
    """By the place of each form that was found. One that fits among many that do not is likely to fit by chance."""
    is_found = np.array([bool(words) for words in forms], float)
    own = {place: _phone_evidence(words) for place, words in enumerate(forms) if words}
    evidence = {}
    for place in own:
        nearby = range(max(0, place - NEIGHBOURS), min(len(forms), place + NEIGHBOURS + 1))
        found_nearby = [own[other] for other in nearby if other in own]
        evidence[place] = own[place] | {
            "nearby_over_loop": float(np.mean([other["over_loop"] for other in found_nearby])),
            "nearby_under_best": float(np.mean([other["under_best"] for other in found_nearby])),
            "nearby_found_share": len(found_nearby) / len(nearby),
            "adjacent_found_share": is_found[max(0, place - 1) : place + 2].mean(),
            "overall_found_share": is_found.mean(),
        }
    return evidence


@cache
def _weights() -> dict[str, float]:
    return json.loads(WEIGHTS_FILE.read_text("ascii"))


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """In a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


def chance(evidence: Evidence) -> float:
    terms = [weight * float(evidence[name]) for name, weight in _weights().items()]
    return float(logistic(np.array(sum(terms))))
