"""What the network's reconstructors and its mask share: one model file, its training, and the way to its estimates."""

import logging
import tempfile
from collections.abc import Mapping
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from melmend import ConfigError, Model, Profile, TrainingData, Utterance
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.network.legacy.forward import legacy_shapes
from melmend_plugins.network.small.carry_over import COMMON, carried_whole
from melmend_plugins.network.small.stages import Estimates, array_shapes, whole_passage
from melmend_plugins.network.training.options import TrainingOptions

NO_ACOUSTIC_MODEL = -1  # in a model that was trained on the spectral loss alone
log = logging.getLogger("melmend")


@cache
def warn_once(message: str) -> None:
    log.warning("%s", message)


def is_legacy(model: Model) -> bool:
    """Whether release 0.1 trained it."""
    return model.kind == "network" and "encode" in model.arrays


class NetworkMethod(Bundled):
    training: TrainingOptions = TrainingOptions.model_construct()

    @property
    def model_kind(self) -> str:
        return "network"

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        if find_spec("torch") is None:
            raise ConfigError("training the network needs PyTorch: install melmend with its `train` extra")
        with tempfile.TemporaryDirectory() as scratch:
            weights = self.train(data, data.checkpoints or Path(scratch))
        identity = None
        if data.recognizer and self.training.recognizer_weight:
            identity = data.recognizer.model_identity()
        if identity is None:
            identity = NO_ACOUSTIC_MODEL
        return {**weights, "acoustic_model": np.array(identity, np.int64)}

    def train(self, data: TrainingData, folder: Path) -> Mapping[str, np.ndarray]:
        from melmend_plugins.network.training.material import Material
        from melmend_plugins.network.training.small_course import SmallCourse
        from melmend_plugins.network.training.trainer import train

        start = self.starting_model(data.profile)
        material = Material(self.training, data, folder)
        return train(self.training, material, SmallCourse(self.training, material), start)

    def starting_model(self, profile: Profile) -> Model | None:
        """The model that `start_from` names. It must be one for this very profile."""
        start = self.training.start_from
        if start is None:
            return None
        path = None if start == "bundled" else start
        return Bundled.load(self.model_copy(update={"model": path}), profile)

    def check_model(self, model: Model, profile: Profile) -> None:
        if is_legacy(model):
            model.expect("remove_noise", kinds="b")
            width, hidden = model.expect("expand0", None, None)
            shapes = legacy_shapes(profile.bands, width, hidden)
        else:
            model.expect("acoustic_model", kinds="iu")
            shapes = self.array_shapes(model, profile)
        for name, shape in shapes.items():
            model.expect(name, *shape)

    def array_shapes(self, model: Model, profile: Profile) -> dict[str, tuple[int, ...]]:
        _, width = model.expect("live.enter", None, None)
        return array_shapes(profile.bands, width)

    def carries_over(self, profile: Profile) -> bool:
        """Whether the repair is made on the bundled model's own spectrogram, and then carried over to the profile's.

        So the bundled model serves any front end. A user's own serves only the one that it was trained for.
        """
        return self.model is None and profile.spectrogram_identity() != COMMON.spectrogram_identity()

    def model_path(self, profile: Profile) -> Path:
        return super().model_path(profile if self.model else COMMON)

    def load(self, profile: Profile) -> Model:
        return super().load(profile if self.model else COMMON)

    def estimate_directly(self, model: Model, utterance: Utterance, with_mask: bool) -> Estimates:
        """For an utterance of the model's own profile."""
        return whole_passage(model, utterance, with_mask=with_mask)

    def estimates(self, utterance: Utterance, *, with_mask: bool = False) -> Estimates:
        estimate = partial(self.estimate_directly, self.load(utterance.profile), with_mask=with_mask)
        if self.carries_over(utterance.profile):
            return carried_whole(estimate, utterance)
        return estimate(utterance)
