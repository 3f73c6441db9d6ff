"""The loss over whole senone sequences against competing ones. See sequences.c."""

from pathlib import Path

import numpy as np
from scipy import sparse

from melmend import kernel

ACOUSTIC_SCALE = 0.45  # a scored frame stands for three, each of which the decoder weighs at about a seventh
DISCOUNT = 0.9  # of each pair's count, which goes to the back-off
_sequence_loss = kernel(Path(__file__).with_suffix(".c"), "sequence_loss")


class SequenceLoss:
    def __init__(self, before: np.ndarray, after: np.ndarray, priors: np.ndarray) -> None:
        """`before` and `after` are the senones of pairs of consecutive scored frames in the training speech."""
        senones = len(priors)
        counts = sparse.csr_array((np.ones(len(before)), (before, after)), shape=(senones, senones))
        totals = counts.sum(axis=1) + 1  # so that every senone can back off
        # A pair that was seen only once gets no arc.
        counts.data = np.where(counts.data > 1, counts.data - DISCOUNT, 0)
        counts.eliminate_zeros()
        arcs_per_senone = np.diff(counts.indptr)
        chances = counts.data / totals.repeat(arcs_per_senone)
        back_offs = 1 - counts.sum(axis=1) / totals
        self._bigram = {
            "starts": counts.indptr.astype(np.int64),
            "targets": counts.indices.astype(np.int32),
            "chances": chances.astype(np.float32),
            "back_offs": back_offs.astype(np.float32),
            "priors": priors.astype(np.float32),
        }

    def __call__(self, scores: np.ndarray, allowed: np.ndarray, weight: float, by_score: np.ndarray) -> float:
        """Returns the weighted loss of a run of labelled frames, and adds its gradient to `by_score`."""
        (loss,) = _sequence_loss(
            scores=scores, allowed=allowed, by_score=by_score, scale=ACOUSTIC_SCALE, weight=weight, **self._bigram
        )
        return weight * float(loss)
