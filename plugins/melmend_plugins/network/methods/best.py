from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Model, Profile, TrainingData, Utterance
from melmend_plugins.network.encoder import head
from melmend_plugins.network.encoder.weights import RELEASES, load_encoder, weights_file
from melmend_plugins.network.encoder.whisper import LAYERS_HEARD
from melmend_plugins.network.methods.whole import Network
from melmend_plugins.network.small.carry_over import COMMON, carried_whole
from melmend_plugins.network.small.stages import Estimates, array_shapes, whole_passage
from melmend_plugins.network.training.options import HeadTrainingOptions

SMALL = "small."  # starts the names of the small network's arrays


@lru_cache(maxsize=8)
def _small_network(model: Model) -> Model:
    arrays = {name.removeprefix(SMALL): array for name, array in model.arrays.items() if name.startswith(SMALL)}
    return replace(model, arrays=arrays)


def _draft(small: Model, utterance: Utterance) -> Estimates:
    if utterance.profile.spectrogram_identity() == COMMON.spectrogram_identity():
        return whole_passage(small, utterance)
    return carried_whole(lambda common: whole_passage(small, common), utterance)


class EncoderNetwork(Network):
    """`network`, revised by a head on Whisper's frozen encoder. The first use fetches 290 MB."""

    name = "encoder-network"
    uses_encoder = True
    default_strength = 0.9  # it errs less, so less of the recording is needed to hide its faults

    training: HeadTrainingOptions = HeadTrainingOptions.model_construct()
    encoder_folder: Path | None = Field(None, description="Holds Whisper's model.safetensors; null: fetch it once")

    @property
    def model_kind(self) -> str:
        return self.name

    def _encoder_name(self, model: Model) -> Literal["whisper-base", "whisper-small"]:
        (channels,) = model.expect("encoded.means", None)
        is_base = channels == LAYERS_HEARD * RELEASES["whisper-base"].width
        return "whisper-base" if is_base else "whisper-small"

    def array_shapes(self, model: Model, profile: Profile) -> dict[str, tuple[int, ...]]:
        encoded = LAYERS_HEARD * RELEASES[self._encoder_name(model)].width
        model.expect("encoded.deviations", encoded, above=0)
        _, head_width = model.expect("head.enter", None, None)
        _, small_width = model.expect(f"{SMALL}live.enter", None, None)
        shapes = head.array_shapes(profile.bands, head_width, encoded)
        shapes["encoded.means"] = (encoded,)
        for name, shape in array_shapes(COMMON.bands, small_width).items():
            shapes[SMALL + name] = shape
        return shapes

    def check(self, profile: Profile) -> None:
        super().check(profile)
        weights_file(self._encoder_name(self.load(profile)), self.encoder_folder)

    def estimate_directly(self, model: Model, utterance: Utterance, with_mask: bool) -> Estimates:
        encoder = load_encoder(self._encoder_name(model), self.encoder_folder)
        draft = _draft(_small_network(model), utterance)
        return head.with_encoder(model, encoder, utterance, draft)

    def train(self, data: TrainingData, folder: Path) -> Mapping[str, np.ndarray]:
        from melmend_plugins.network.training.head_course import HeadCourse
        from melmend_plugins.network.training.material import Material
        from melmend_plugins.network.training.trainer import train

        start = self.starting_model(data.profile)
        if start:
            small = _small_network(start)
            encoder_name = self._encoder_name(start)
        else:
            small = Network.model_construct().load(COMMON)
            encoder_name = self.training.encoder
        encoder = load_encoder(encoder_name, self.encoder_folder)
        material = Material(self.training, data, folder)
        course = HeadCourse(self.training, material, encoder, lambda utterance: _draft(small, utterance), start)
        # The head revises one particular small network, so its file holds a copy of that.
        small_arrays = {SMALL + name: array for name, array in small.arrays.items() if name != "acoustic_model"}
        return train(self.training, material, course, start) | course.scaling | small_arrays
