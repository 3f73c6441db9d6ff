from pathlib import Path

import numpy as np

from melmend import Model, kernel
from melmend_plugins.gaussian.mixture import normalised
from melmend_plugins.gaussian.prior import stored_mixture
from melmend_plugins.reconstructors.tgi import Tgi

_carry_beliefs = kernel(Path(__file__).with_suffix(".c"), "carry_beliefs")


def _predictions(emissions: np.ndarray, start: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """The chance of each state at each frame, given only the frames before it."""
    return _carry_beliefs(
        emissions=np.ascontiguousarray(emissions, np.float64),
        start=np.ascontiguousarray(start, np.float64),
        transitions=np.ascontiguousarray(transitions, np.float32),
    )


def forward_backward(log_likelihoods: np.ndarray, initial: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """The chance of each state at each frame, given all frames. Every transition must be possible."""
    emissions = normalised(log_likelihoods)
    forward = _predictions(emissions, initial, transitions)
    backward = _predictions(emissions[::-1], np.ones(len(initial)), transitions.T)[::-1]
    posteriors = forward * emissions * backward
    return posteriors / posteriors.sum(axis=1, keepdims=True)


class Hmm(Tgi):
    """TGI with the components as the states of an ergodic HMM, so that neighbouring frames inform each other."""

    name = "hmm"

    def posteriors(self, scores: np.ndarray, model: Model) -> np.ndarray:
        transitions = np.exp(model["log_transitions"].astype(np.float64))
        return forward_backward(scores, stored_mixture(model).weights, transitions)
