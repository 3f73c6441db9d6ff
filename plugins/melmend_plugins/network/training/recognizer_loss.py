"""How badly the recognizer's own, frozen, Gaussians tell the aligned senones from their rivals."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from melmend import AcousticModel, kernel
from melmend_plugins.network.small.shape import STEP_FRAMES
from melmend_plugins.network.training.sequences import SequenceLoss

ACOUSTIC_SCALE = 0.7
CONTEXT_FRAMES = 3
_SOURCE = Path(__file__).with_name("senones.c")
_backpropagate = kernel(_SOURCE, "backpropagate")
_frame_loss = kernel(_SOURCE, "frame_loss")


def sphinx_features(cepstra: torch.Tensor) -> torch.Tensor:
    """Takes (…, frames, n) cepstra, and adds Sphinx's deltas and double deltas. CONTEXT_FRAMES go from each end."""
    frames = cepstra.shape[-2]

    def at(lag: int) -> torch.Tensor:
        return cepstra[..., CONTEXT_FRAMES + lag : frames - CONTEXT_FRAMES + lag, :]

    statics = at(0)
    deltas = at(2) - at(-2)
    double_deltas = at(3) - at(-1) - at(1) + at(-3)
    return torch.cat([statics, deltas, double_deltas], -1)


def _runs(is_labelled: np.ndarray) -> Iterator[tuple[int, slice]]:
    """The row and the frames of each run of labelled frames."""
    for row, flags in enumerate(is_labelled):
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
        for start, end in edges.reshape(-1, 2):
            yield row, slice(start, end)


class RecognizerLoss:
    """The rivals are all senones that the training speech has. Each of those has a column in the scores."""

    def __init__(self, model: AcousticModel, senones: np.ndarray, senone_codebooks: np.ndarray) -> None:
        """`senones` are the labels of all training frames, in order."""
        counts = np.bincount(senones[senones >= 0], minlength=len(model.weights))
        self._scorer = model.scorer(np.flatnonzero(counts), senone_codebooks)
        scored = self._scorer.senones
        self._priors = (counts[scored] / counts.sum()).astype(np.float32)
        # One entry more than there are senones, so that the label −1 has the column −1.
        self._column_of = np.full(len(counts) + 1, -1, np.int32)
        self._column_of[scored] = np.arange(len(scored))

        before = self._column_of[senones[:-STEP_FRAMES]]
        after = self._column_of[senones[STEP_FRAMES:]]
        both_known = (before >= 0) & (after >= 0)
        self._sequence_loss = SequenceLoss(before[both_known], after[both_known], self._priors)

    def __call__(self, features: torch.Tensor, senones: np.ndarray, sequence_share: float) -> torch.Tensor:
        """Returns the mean loss of the labelled frames: `sequence_share` of it over sequences, the rest over frames.

        `features` is (rows, frames, 3n). `senones` is (rows, frames, choices): those that each frame may take, with
        its own in the middle. −1 stands for no label.
        """
        values = features.detach().contiguous().numpy()
        allowed = np.ascontiguousarray(self._column_of[senones])
        is_labelled = allowed[..., allowed.shape[2] // 2] >= 0
        gradients = np.zeros_like(values)
        total = 0.0
        for run in _runs(is_labelled):
            loss, gradients[run] = self._loss_and_gradient(values[run], allowed[run], sequence_share)
            total += loss
        # The kernels found the gradient. Adding `carrier` and taking its value off again hands that to PyTorch.
        carrier = (features * torch.from_numpy(gradients)).sum()
        return (total + carrier - carrier.detach()) / max(1, int(is_labelled.sum()))

    def _loss_and_gradient(
        self, features: np.ndarray, allowed: np.ndarray, sequence_share: float
    ) -> tuple[float, np.ndarray]:
        """For one run of labelled frames."""
        streams = self._scorer.in_streams(features)
        scores, chosen, densities = self._scorer.in_full(streams)
        labels = allowed[:, allowed.shape[1] // 2].copy()
        frame_share = 1 - sequence_share
        frame_losses, by_score = _frame_loss(
            scores=scores, labels=labels, priors=self._priors, scale=ACOUSTIC_SCALE, weight=frame_share
        )
        loss = frame_share * float(frame_losses.sum())
        if sequence_share:
            loss += self._sequence_loss(scores, allowed, sequence_share, by_score)
        gradient = _backpropagate(
            features=streams, **self._scorer.arrays, chosen=chosen, densities=densities, by_score=by_score
        )
        return loss, gradient.reshape(features.shape)
