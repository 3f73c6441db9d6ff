"""Whisper's encoder (Radford et al. 2022), on our own kernels."""

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from melmend import Profile, analyse, cepstra_of, kernel
from melmend_plugins.network.small.layers import Dense

PROFILE = Profile.named("whisper")
RATE_HZ = PROFILE.rate_hz
ROW_SAMPLES = 2 * PROFILE.shift_samples  # the encoder's row r is centred on sample r × this
FULL_SCALE = 32768
HEAD_CHANNELS = 64
LAYERS_HEARD = 3  # the last ones
CONVOLUTION_TAPS = 3
ORDINARY_RMS = 0.05
PIECE_ROWS = 750  # attention's time grows with the square of a piece
OVERLAP_ROWS = 60
_SILENT_RMS = 1e-9

_SOURCE = Path(__file__).with_name("transformer.c")
_standardise = kernel(_SOURCE, "standardise")
_gelu = kernel(_SOURCE, "gelu")
_attend = kernel(_SOURCE, "attend")

Weights = Callable[[str], np.ndarray]  # gives an array by its name


def log_mel(samples: np.ndarray) -> np.ndarray:
    """(frames, 80): the encoder's input, from samples within ±1."""
    utterance = analyse(samples * FULL_SCALE, PROFILE)
    return utterance.features_from(cepstra_of(utterance.log_mel, PROFILE))


def _with_neighbours(x: np.ndarray, stride: int) -> np.ndarray:
    """Every `stride`th row beside the rows before and after it, which makes a convolution a matrix product."""
    padded = np.pad(x, ((1, 1), (0, 0)))
    return np.concatenate([padded[tap : tap + len(x) : stride] for tap in range(CONVOLUTION_TAPS)], axis=1)


def _convolution(array: Weights, name: str) -> Dense:
    weights = array(f"{name}.weight")  # (outputs, inputs, taps)
    return Dense(weights.T.reshape(-1, len(weights)), array(f"{name}.bias"))


class _Layer(NamedTuple):
    queries_keys_values: Dense
    attention_output: Dense
    expand: Dense
    reduce: Dense


def _layer(encoder_array: Weights, number: int) -> _Layer:
    def array(name: str) -> np.ndarray:
        return encoder_array(f"layers.{number}.{name}")

    def after_norm(norm: str, weights: np.ndarray, bias: np.ndarray) -> Dense:
        """The layer norm's own scale and shift are folded into the product that follows it."""
        shift = np.einsum("oi,i->o", weights, array(f"{norm}.bias"))  # BLAS's sums vary with its threads
        return Dense((weights * array(f"{norm}.weight")).T, bias + shift)

    query_scale = np.float32(HEAD_CHANNELS**-0.5)
    query_weights = query_scale * array("self_attn.q_proj.weight")
    query_bias = query_scale * array("self_attn.q_proj.bias")
    weights = np.concatenate([query_weights, array("self_attn.k_proj.weight"), array("self_attn.v_proj.weight")])
    bias = np.concatenate([query_bias, np.zeros_like(query_bias), array("self_attn.v_proj.bias")])  # keys have none
    return _Layer(
        after_norm("self_attn_layer_norm", weights, bias),
        Dense(array("self_attn.out_proj.weight").T, array("self_attn.out_proj.bias")),
        after_norm("final_layer_norm", array("fc1.weight"), array("fc1.bias")),
        Dense(array("fc2.weight").T, array("fc2.bias")),
    )


class Encoder:
    """`array` gives the weights by transformers' names, less their `model.encoder.`."""

    def __init__(self, array: Weights, layers: int) -> None:
        self._first_convolution = _convolution(array, "conv1")
        self._second_convolution = _convolution(array, "conv2")
        self._positions = array("embed_positions.weight")[:PIECE_ROWS].copy()
        self._layers = [_layer(array, number) for number in range(layers)]
        self.outputs = LAYERS_HEARD * self._positions.shape[1]

    def of_log_mel(self, x: np.ndarray) -> np.ndarray:
        """The last layers' outputs side by side, each standardised. The position table is cut to fit."""
        x = self._first_convolution(_with_neighbours(x, stride=1))
        _gelu(x=x)
        x = self._second_convolution(_with_neighbours(x, stride=2))
        _gelu(x=x)
        x += self._positions[: len(x)]

        states = [_standardise(x=x)]
        for layer in self._layers:
            queries_keys_values = layer.queries_keys_values(states[-1]).reshape(len(x), 3, -1, HEAD_CHANNELS)
            layer.attention_output(_attend(x=queries_keys_values), onto=x)
            hidden = layer.expand(_standardise(x=x))
            _gelu(x=hidden)
            layer.reduce(hidden, onto=x)
            states.append(_standardise(x=x))
            del states[:-LAYERS_HEARD]
        return np.concatenate(states, axis=1)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """(rows, outputs) for 16 kHz audio of any gain and length. It is cut into pieces that fade into each other."""
        rows = len(samples) // ROW_SAMPLES + 1
        samples = np.pad(samples.astype(np.float64), (0, rows * ROW_SAMPLES - len(samples)), "symmetric")
        pieces = max(1, math.ceil((rows - OVERLAP_ROWS) / (PIECE_ROWS - OVERLAP_ROWS)))
        first_rows = np.arange(pieces + 1) * (rows - OVERLAP_ROWS) // pieces
        # The first and the last quarter of an overlap are one piece's alone: a piece's very edge counts for nothing.
        fade_in = np.linspace(-0.5, 1.5, OVERLAP_ROWS, dtype=np.float32).clip(0, 1)[:, None]

        encoded = np.zeros((rows, self.outputs), np.float32)
        for first_row, next_first_row in pairwise(first_rows):
            piece = samples[first_row * ROW_SAMPLES : (next_first_row + OVERLAP_ROWS) * ROW_SAMPLES]
            levelled = (piece - piece.mean()) * ORDINARY_RMS / (piece.std() + _SILENT_RMS)
            new = self.of_log_mel(log_mel(levelled))
            if first_row:
                earlier = encoded[first_row : first_row + OVERLAP_ROWS]
                new[:OVERLAP_ROWS] = fade_in * new[:OVERLAP_ROWS] + (1 - fade_in) * earlier
            encoded[first_row : first_row + len(new)] = new
        return encoded
