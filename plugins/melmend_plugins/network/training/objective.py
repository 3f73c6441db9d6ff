"""The loss that training lowers, term by term."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import torch
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, huber_loss, pad

from melmend import Profile
from melmend_plugins.network.small.shape import STEP_FRAMES
from melmend_plugins.network.training.forward import example_membership
from melmend_plugins.network.training.labelling import UNKNOWN
from melmend_plugins.network.training.recognizer_loss import CONTEXT_FRAMES, RecognizerLoss, sphinx_features

LEAST_SPEECH_SHARE = 0.15  # with less, removing the passage's mean leaves nothing that the recognizer knows
FIXED_WEIGHTS = {"neutral": 0.3, "speech": 0.5, "phones": 0.3, "mask": 0.2, "offset": 0.01}
REAL_SPECTRAL_SHARE = 0.3  # a real recording as its own target
PLAIN_ERROR_WEIGHT = 0.3  # beside 1 for the error with its mean removed
DELTA_ERROR_WEIGHT = 0.7
DELTA_FRAMES = 4
MIN_KNOWN_SHARE = 0.3

Terms = dict[str, torch.Tensor]


class Outputs(NamedTuple):
    """One stage's. Each is (rows, frames, bands) unless it says otherwise."""

    tuned: torch.Tensor
    change: torch.Tensor
    speech: torch.Tensor  # (rows, frames), a logit
    phones: torch.Tensor  # (rows, steps, phones), logits


class Outcome(NamedTuple):
    terms: Terms  # all but the recognizer's
    tuned: Terms  # by stage
    spoken: torch.Tensor  # (rows, frames): the example has speech


def has_fast_bfloat16() -> bool:
    return bool(torch.cpu._is_avx512_bf16_supported())


def as_tensors(batch: Any) -> Any:
    """Takes a named tuple of numpy arrays, and returns one of tensors."""
    return batch._make(torch.from_numpy(array) for array in batch)


def _example_means(x: torch.Tensor, membership: torch.Tensor) -> torch.Tensor:
    """For each frame, the mean of x over that frame's example."""
    frame_counts = membership.sum(1).clamp(min=1)[..., None]
    return membership @ (membership.mT @ x / frame_counts)


def _huber(error: torch.Tensor) -> torch.Tensor:
    return huber_loss(error, torch.zeros_like(error), delta=1.0)


def _neutral_loss(change: torch.Tensor, batch: Any, membership: torch.Tensor) -> torch.Tensor:
    """Recognizers remove a constant error and look hard at changes over time, so this loss does too."""
    known = batch.known[..., None]
    error = (change - batch.change) * known
    centred_error = error - _example_means(error, membership)
    delta_error = error[:, DELTA_FRAMES:] - error[:, :-DELTA_FRAMES]
    loss = PLAIN_ERROR_WEIGHT * _huber(error) + _huber(centred_error) + DELTA_ERROR_WEIGHT * _huber(delta_error)
    return loss / known.mean().clamp(min=MIN_KNOWN_SHARE)


def _phone_loss(outputs: Outputs, batch: Any) -> torch.Tensor:
    """Each step is labelled with the phone of its second frame."""
    frames_per_step = outputs.speech.shape[1] // outputs.phones.shape[1]
    phones = batch.phones[:, 1::frames_per_step].flatten()
    summed = cross_entropy(outputs.phones.flatten(0, 1), phones, ignore_index=UNKNOWN, reduction="sum")
    return summed / len(phones)


def outcome_of(stages: dict[str, Outputs], batch: Any, most_examples: int) -> Outcome:
    """`batch` has the targets that `examples.Batch` has. No row of it has more than `most_examples`."""
    membership = example_membership(batch.example, most_examples).repeat_interleave(STEP_FRAMES, 1)
    spoken = _example_means(batch.speech[..., None], membership) > LEAST_SPEECH_SHARE
    spectral_weights = spoken * batch.known[..., None].clamp(min=REAL_SPECTRAL_SHARE)
    terms = {}
    tuned = {}
    for stage, outputs in stages.items():
        means = _example_means(outputs.tuned, membership)
        # A live decoder cannot take off the whole example's mean, so that stage must do it itself.
        tuned[stage] = outputs.tuned if stage == "live" else outputs.tuned - means
        squared_errors = (outputs.tuned - means - batch.recognizers_view).square()
        terms[f"{stage}.spectral"] = (squared_errors * spectral_weights).mean()
        terms[f"{stage}.offset"] = (means.square() * spoken).mean()
        terms[f"{stage}.neutral"] = _neutral_loss(outputs.change, batch, membership)
        terms[f"{stage}.speech"] = binary_cross_entropy_with_logits(outputs.speech, batch.speech)
        terms[f"{stage}.phones"] = _phone_loss(outputs, batch)
    return Outcome(terms, tuned, spoken[..., 0])


def _away_from_joins(example: torch.Tensor) -> torch.Tensor:
    """(rows, frames): whether the steps on both sides belong to the frame's own example, as its deltas need."""
    neighbours_agree = example[:, 2:] == example[:, :-2]
    return pad(neighbours_agree, (1, 1)).repeat_interleave(STEP_FRAMES, 1)


class Objective:
    """Adds the recognizer's loss to an outcome's terms, and weights them. A term is named `<stage>.<kind>`."""

    def __init__(self, profile: Profile, weights: dict[str, float], recognizer_loss: RecognizerLoss | None) -> None:
        self._weights_by_kind = FIXED_WEIGHTS | weights
        self._recognizer_loss = recognizer_loss
        self._to_cepstra = torch.tensor(profile.from_log_power(profile.cepstral_matrix), dtype=torch.float32)

    def terms(self, outcome: Outcome, batch: Any, scored_frame: int | None, sequence_share: float) -> Terms:
        """The recognizer scores only one frame of each step: `scored_frame`. If that is None, it scores none."""
        terms = dict(outcome.terms)
        if scored_frame is None or self._recognizer_loss is None:
            return terms
        has_context = _away_from_joins(torch.from_numpy(batch.example))
        losses = {}
        with ThreadPoolExecutor() as pool:  # its kernels use one core each
            for stage, log_mel in outcome.tuned.items():
                is_scored = has_context if stage == "live" else has_context & outcome.spoken
                senones = torch.from_numpy(batch.senones).where(is_scored, UNKNOWN)
                # A frame may also take the senone of a frame up to two away.
                nearby_senones = senones.unfold(1, 2 * CONTEXT_FRAMES + 1, 1)
                allowed = nearby_senones[:, scored_frame::STEP_FRAMES, 1:-1]
                features = sphinx_features(log_mel @ self._to_cepstra)[:, scored_frame::STEP_FRAMES]
                losses[stage] = pool.submit(self._recognizer_loss, features, allowed.numpy(), sequence_share)
        for stage, loss in losses.items():
            terms[f"{stage}.recognizer"] = loss.result()
        return terms

    def total(self, terms: Terms) -> torch.Tensor:
        weighted = []
        for name, term in terms.items():
            kind = name.partition(".")[2]
            weighted.append(self._weights_by_kind[kind] * term)
        return torch.stack(weighted).sum()
