"""Fits the small networks of `judging/chances.py`. A sentence is right only if each of its tokens is."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, logsigmoid

from melmend_integration.sphinx.judging.chances import WEIGHTS_FILE, as_table
from melmend_integration.sphinx.viterbi.confidence import Evidence

HIDDEN_UNITS = 24
STEPS = 800
BATCH_SENTENCES = 512
LEARNING_RATE = 0.02
WEIGHT_PENALTY = 1e-3
WORD_LOSS_WEIGHT = 0.3
DECIMALS = 4
UNKNOWN = -1.0


class Example(NamedTuple):
    evidence: list[Evidence]  # for each token
    token_labels: list[float]  # 1 if it is right, 0 if not, or UNKNOWN
    is_right: bool
    weight: float


class _Data(NamedTuple):
    features: torch.Tensor  # (tokens, features)
    token_labels: torch.Tensor
    sentences: torch.Tensor  # (tokens,): each one's sentence
    is_right: torch.Tensor
    weights: torch.Tensor


def _data(examples: Sequence[Example], names: list[str]) -> _Data:
    table = np.concatenate([as_table(example.evidence, names) for example in examples])
    token_counts = torch.tensor([len(example.evidence) for example in examples])
    return _Data(
        features=torch.tensor(table, dtype=torch.float32),
        token_labels=torch.tensor([label for example in examples for label in example.token_labels]),
        sentences=torch.repeat_interleave(token_counts),
        is_right=torch.tensor([example.is_right for example in examples]),
        weights=torch.tensor([example.weight for example in examples]),
    )


def _loss(layers: torch.nn.Sequential, data: _Data, is_chosen: torch.Tensor) -> torch.Tensor:
    rows = is_chosen[data.sentences]
    log_odds = layers(data.features[rows])[:, 0]
    sentences = data.sentences[rows]
    log_right = torch.zeros(len(is_chosen)).index_add(0, sentences, logsigmoid(log_odds))[is_chosen]
    log_wrong = torch.log(1e-6 - torch.expm1(log_right))
    sentence_losses = -torch.where(data.is_right[is_chosen], log_right, log_wrong)

    labels = data.token_labels[rows]
    token_weights = data.weights[sentences] * (labels != UNKNOWN)
    word_loss = binary_cross_entropy_with_logits(log_odds, labels.clamp(min=0), token_weights, reduction="sum")
    total = sentence_losses @ data.weights[is_chosen] + WORD_LOSS_WEIGHT * word_loss
    penalty = layers[0].weight.square().sum() + layers[2].weight.square().sum()
    return total / data.weights[is_chosen].sum() + WEIGHT_PENALTY * penalty


class TokenNetwork:
    """Fitted on making."""

    def __init__(self, examples: Sequence[Example]) -> None:
        torch.manual_seed(0)
        self._names = list(dict.fromkeys(name for example in examples for row in example.evidence for name in row))
        data = _data(examples, self._names)
        self._centres = data.features.mean(dim=0)
        self._scales = data.features.std(dim=0).clamp(min=1e-3)
        data = data._replace(features=(data.features - self._centres) / self._scales)

        hidden = torch.nn.Linear(len(self._names), HIDDEN_UNITS)
        self._layers = torch.nn.Sequential(hidden, torch.nn.Tanh(), torch.nn.Linear(HIDDEN_UNITS, 1))
        optimiser = torch.optim.Adam(self._layers.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, total_steps=STEPS)
        for _ in range(STEPS):
            is_chosen = torch.rand(len(examples)) < BATCH_SENTENCES / len(examples)
            optimiser.zero_grad()
            _loss(self._layers, data, is_chosen).backward()
            optimiser.step()
            schedule.step()

    @torch.no_grad()
    def chances(self, evidence: list[Evidence]) -> np.ndarray:
        features = torch.tensor(as_table(evidence, self._names), dtype=torch.float32)
        return torch.sigmoid(self._layers((features - self._centres) / self._scales))[:, 0].double().numpy()

    @torch.no_grad()
    def save(self, purpose: str, shift_log_odds: float = 0.0) -> None:
        """Replaces the network of this purpose in the package's file. The features' scaling goes into the weights."""
        hidden, _, output = self._layers
        weights = hidden.weight / self._scales
        networks = json.loads(WEIGHTS_FILE.read_text()) if WEIGHTS_FILE.exists() else {}
        networks[purpose] = {
            "hidden_weights": dict(zip(self._names, _rounded(weights.T), strict=True)),
            "hidden_biases": _rounded(hidden.bias - weights @ self._centres),
            "output_weights": _rounded(output.weight[0]),
            "output_bias": _rounded(output.bias[0]),
            "shift_log_odds": round(float(shift_log_odds), DECIMALS),
        }
        text = json.dumps(networks, indent=1)
        one_line_for_a_list = re.sub(r"\[[^\]]*\]", lambda match: "".join(match[0].split()), text)
        WEIGHTS_FILE.write_text(one_line_for_a_list + "\n")


def _rounded(values: torch.Tensor) -> Any:
    return values.double().numpy().round(DECIMALS).tolist()
