"""What training lowers."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import torch
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, huber_loss, pad

from melmend import Profile
from melmend_plugins.network.small.shape import STEP_FRAMES
from melmend_plugins.network.training.recognizer_loss import CONTEXT_FRAMES, RecognizerLoss, sphinx_features

LEAST_SPEECH_SHARE = 0.15  # with less, removing the passage's mean leaves nothing that the recognizer knows
FIXED_WEIGHTS = {"neutral": 0.3, "speech": 0.5, "phones": 0.3, "mask": 0.2, "offset": 0.01}
REAL_SPECTRAL_SHARE = 0.3  # a real recording as its own target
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
    return batch._make(map(torch.from_numpy, batch))


def outcome_of(stages: dict[str, Outputs], batch: Any, most_examples: int) -> Outcome:
    """`batch` has the targets that `examples.Batch` has, and no row has more examples than that."""
    members = (batch.example[:, :, None] == torch.arange(most_examples)).float().repeat_interleave(STEP_FRAMES, 1)

    def example_means(x: torch.Tensor) -> torch.Tensor:
        return members @ (members.mT @ x / members.sum(1).clamp(min=1)[..., None])

    spoken, known = example_means(batch.speech[..., None]) > LEAST_SPEECH_SHARE, batch.known[..., None]
    terms, tuned = {}, {}
    for stage, outputs in stages.items():
        means = example_means(outputs.tuned)
        tuned[stage] = outputs.tuned if stage == "live" else outputs.tuned - means
        squares = (outputs.tuned - means - batch.recognizers_view).square()
        terms[f"{stage}.spectral"] = (squares * (spoken * known.clamp(min=REAL_SPECTRAL_SHARE))).mean()
        terms[f"{stage}.offset"] = (means.square() * spoken).mean()
        # Recognizers remove a constant error and look hard at changes, so the loss does too.
        error = (outputs.change - batch.change) * known
        parts = ((0.3, error), (1.0, error - example_means(error)), (0.7, error[:, 4:] - error[:, :-4]))
        neutral = sum(weight * huber_loss(e, torch.zeros_like(e), delta=1.0) for weight, e in parts)
        terms[f"{stage}.neutral"] = neutral / known.mean().clamp(min=0.3)
        terms[f"{stage}.speech"] = binary_cross_entropy_with_logits(outputs.speech, batch.speech)
        phones = batch.phones[:, 1 :: outputs.speech.shape[1] // outputs.phones.shape[1]].flatten()
        summed = cross_entropy(outputs.phones.flatten(0, 1), phones, ignore_index=-1, reduction="sum")
        terms[f"{stage}.phones"] = summed / len(phones)
    return Outcome(terms, tuned, spoken[..., 0])


class Objective:
    def __init__(self, profile: Profile, weights: dict[str, float], recognizer_loss: RecognizerLoss | None) -> None:
        self._weights, self._recognizer_loss = FIXED_WEIGHTS | weights, recognizer_loss
        self._to_cepstra = torch.tensor(profile.from_log_power(profile.cepstral_matrix), dtype=torch.float32)

    def terms(self, outcome: Outcome, batch: Any, scored_frame: int | None, sequence_share: float) -> Terms:
        """The recognizer scores that frame of each step, if any."""
        terms, example = dict(outcome.terms), torch.from_numpy(batch.example)
        if scored_frame is None or self._recognizer_loss is None:
            return terms
        inside = pad(example[:, 2:] == example[:, :-2], (1, 1)).repeat_interleave(STEP_FRAMES, 1)
        losses = {}
        with ThreadPoolExecutor() as pool:  # its kernels use one core each
            for stage, result in outcome.tuned.items():
                scored = inside if stage == "live" else inside & outcome.spoken
                senones = torch.from_numpy(batch.senones).where(scored, -1)
                choices = senones.unfold(1, 2 * CONTEXT_FRAMES + 1, 1)[:, scored_frame::STEP_FRAMES, 1:-1]
                features = sphinx_features(result @ self._to_cepstra)[:, scored_frame::STEP_FRAMES]
                losses[stage] = pool.submit(self._recognizer_loss, features, choices.numpy(), sequence_share)
        return terms | {f"{stage}.recognizer": loss.result() for stage, loss in losses.items()}

    def total(self, terms: Terms) -> torch.Tensor:
        return torch.stack([self._weights[name.partition(".")[2]] * term for name, term in terms.items()]).sum()
