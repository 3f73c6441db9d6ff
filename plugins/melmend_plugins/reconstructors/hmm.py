import numpy as np

from melmend import Model
from melmend_plugins.gaussian import kernels
from melmend_plugins.gaussian.mixture import normalised
from melmend_plugins.gaussian.prior import stored_mixture
from melmend_plugins.reconstructors.tgi import Tgi


def forward_backward(log_likelihoods: np.ndarray, initial: np.ndarray, transitions: np.ndarray) -> np.ndarray:
    """P(state at each frame | all frames). Every transition must be possible."""
    emissions, (before, after) = normalised(log_likelihoods), np.empty((2, *log_likelihoods.shape))
    for carried, order, start, moves in (
        (before, 1, initial, transitions),
        (after, -1, np.ones(len(initial)), transitions.T),
    ):
        arrays = (np.ascontiguousarray(start, np.float64), np.ascontiguousarray(moves, np.float32))
        kernels.carry_beliefs(np.ascontiguousarray(emissions[::order]), *emissions.shape, *arrays, carried)
    posteriors = before * emissions * after[::-1]
    return posteriors / posteriors.sum(axis=1, keepdims=True)


class Hmm(Tgi):
    """TGI with the components as the states of an ergodic HMM, so that neighbouring frames inform each other."""

    name = "hmm"

    def posteriors(self, likelihoods: np.ndarray, model: Model) -> np.ndarray:
        transitions = np.exp(model["log_transitions"].astype(np.float64))
        return forward_backward(likelihoods, stored_mixture(model).weights, transitions)
