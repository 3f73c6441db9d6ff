"""From the evidence on a word or a pause to the chance that it is right, by a network with one hidden layer.

`chances.json` holds one such network for each purpose. Each has a row of weights under every feature's name.
training/fit_command_confidence.py and fit_keyword_confidence.py set them.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from melmend_integration.sphinx.viterbi.confidence import Evidence, logistic

WEIGHTS_FILE = Path(__file__).with_suffix(".json")


class _Network(NamedTuple):
    names: list[str]
    hidden_weights: np.ndarray  # (features, units)
    hidden_biases: np.ndarray
    output_weights: np.ndarray
    output_bias: float
    shift_log_odds: float  # of the whole, to put the best threshold at one half


@cache
def _network(purpose: str) -> _Network:
    stored = json.loads(WEIGHTS_FILE.read_text("ascii"))[purpose]
    rows = stored["hidden_weights"]
    return _Network(
        names=list(rows),
        hidden_weights=np.array(list(rows.values())),
        hidden_biases=np.array(stored["hidden_biases"]),
        output_weights=np.array(stored["output_weights"]),
        output_bias=stored["output_bias"],
        shift_log_odds=stored["shift_log_odds"],
    )


def as_table(evidence: Sequence[Evidence], names: Sequence[str]) -> np.ndarray:
    """(tokens, features)"""
    return np.array([[features.get(name, 0.0) for name in names] for features in evidence], float)


def chances(purpose: str, evidence: Sequence[Evidence]) -> np.ndarray:
    """One for each token."""
    network = _network(purpose)
    hidden = np.tanh(as_table(evidence, network.names) @ network.hidden_weights + network.hidden_biases)
    return logistic(hidden @ network.output_weights + network.output_bias)


def joint_chance(purpose: str, evidence: Sequence[Evidence]) -> float:
    """That all the tokens are right."""
    chance = chances(purpose, evidence).prod()
    shifted = chance * np.exp(_network(purpose).shift_log_odds)
    return float(shifted / (shifted + 1 - chance))
