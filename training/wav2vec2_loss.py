"""How differently wav2vec2 hears two waveforms. The recognizer is frozen, and runs on melmend's 16-bit kernels."""

import torch
from torch.nn import functional
from transformers import Wav2Vec2Model

from melmend_plugins.network.small.layers import Dense

MODEL = "facebook/wav2vec2-base-960h"
COMPARED_LAYERS = (3, 6, 9)  # counted from 1
LEAST_GRADIENT = 1e-30
LEAST_DEVIATION = 1e-3


class FrozenLinear(torch.nn.Module):
    """x W + bias, in two thirds of PyTorch's time. `weights` is (inputs, outputs)."""

    def __init__(self, weights: torch.Tensor, bias: torch.Tensor | None = None) -> None:
        super().__init__()
        self.forwards = Dense(weights.numpy(), None if bias is None else bias.numpy())
        self.backwards = Dense(weights.numpy().T)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return _ThroughKernel.apply(x, self)


def _multiplied(x: torch.Tensor, layer: Dense) -> torch.Tensor:
    rows = x.detach().reshape(-1, x.shape[-1])
    return torch.from_numpy(layer(rows.numpy())).reshape(*x.shape[:-1], -1)


class _ThroughKernel(torch.autograd.Function):
    @staticmethod
    def forward(context, x: torch.Tensor, linear: FrozenLinear) -> torch.Tensor:
        context.linear = linear
        return _multiplied(x, linear.forwards)

    @staticmethod
    def backward(context, gradient: torch.Tensor) -> tuple[torch.Tensor, None]:
        # The kernel is made for rows of ordinary size, and gradients are tiny.
        scale = gradient.abs().max() + LEAST_GRADIENT
        return _multiplied(gradient / scale, context.linear.backwards) * scale, None


class StridedConvolution(torch.nn.Module):
    """One of wav2vec2's convolutions of stride 2, as products on (steps, channels)."""

    def __init__(self, convolution: torch.nn.Conv1d) -> None:
        super().__init__()
        taps = convolution.weight.permute(2, 1, 0)
        self.first_two = FrozenLinear(taps[:2].flatten(0, 1))
        self.third = FrozenLinear(taps[2]) if len(taps) == 3 else None

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        steps = (len(x) - (1 if self.third else 0)) // 2
        y = self.first_two(x[: 2 * steps].reshape(steps, -1))
        if self.third:
            y = y + self.third(x[2::2])
        return functional.gelu(y)


class Wav2Vec2Loss:
    def __init__(self) -> None:
        self._model = Wav2Vec2Model.from_pretrained(MODEL).eval().requires_grad_(False)
        self._first, *strided = self._model.feature_extractor.conv_layers
        self._strided = torch.nn.Sequential(*(StridedConvolution(layer.conv) for layer in strided))
        encoder = self._model.encoder
        encoder.layers = encoder.layers[: max(COMPARED_LAYERS)]
        for module in list(encoder.layers.modules()):
            for name, child in module.named_children():
                if isinstance(child, torch.nn.Linear):
                    setattr(module, name, FrozenLinear(child.weight.T, child.bias))

    def _first_layer(self, samples: torch.Tensor) -> torch.Tensor:
        """A convolution whose every channel is normalised over time. That is cheapest done on its few inputs."""
        convolution = self._first.conv
        norm = self._first.layer_norm
        windows = samples.unfold(0, convolution.kernel_size[0], convolution.stride[0])
        windows = windows - windows.mean(0)
        weights = convolution.weight[:, 0].T
        covariance = windows.T @ windows / len(windows)
        variances = (covariance @ weights * weights).sum(0)
        scaled_weights = weights * norm.weight / (variances + norm.eps).sqrt()
        return functional.gelu(torch.addmm(norm.bias, windows, scaled_weights))

    def hidden_states(self, samples: torch.Tensor) -> list[torch.Tensor]:
        samples = (samples - samples.mean()) / (samples.std() + LEAST_DEVIATION)
        features = self._strided(self._first_layer(samples))
        hidden, _ = self._model.feature_projection(features[None])
        encoder = self._model.encoder
        hidden = encoder.layer_norm(hidden + encoder.pos_conv_embed(hidden))
        states = []
        for number, layer in enumerate(encoder.layers, start=1):
            hidden = layer(hidden)
            if number in COMPARED_LAYERS:
                states.append(hidden[0])
        return states

    def __call__(self, samples: torch.Tensor, clean: torch.Tensor) -> torch.Tensor:
        """The mean distance between the hidden states, as a share of how much the clean ones vary."""
        with torch.no_grad():
            targets = self.hidden_states(clean)
        distances = []
        for state, target in zip(self.hidden_states(samples), targets, strict=True):
            spread = (target - target.mean(0)).norm(dim=1).mean()
            distances.append((state - target).norm(dim=1).mean() / spread)
        return torch.stack(distances).mean()
