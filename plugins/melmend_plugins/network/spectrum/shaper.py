"""The spectrum network at work. `training/train_spectrum.py` has the same in PyTorch."""

from functools import cache
from typing import Never

import numpy as np

from melmend import Model, Profile, RowQueue, Spectra, TrainingData
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.network.small.layers import Dense
from melmend_plugins.network.small.stages import Stage, layer, sigmoid
from melmend_plugins.network.spectrum import shape
from melmend_plugins.network.spectrum.inputs import InputMaker, Inputs


class _SpectrumModel(Bundled):
    """Finds and checks the bundled file. It is no method of its own: the networks' reconstructors use it."""

    name = "spectrum-network"
    kind = "reconstructor"

    def fit(self, data: TrainingData) -> Never:
        raise NotImplementedError("training/train_spectrum.py trains it")

    def check_model(self, model: Model, profile: Profile) -> None:
        _, width = model.expect(f"{shape.STAGE}.enter", None, None)
        for name, sizes in shape.array_shapes(profile.bands, width).items():
            model.expect(name, *sizes)


@cache
def _knots_to_bins() -> Dense:
    return Dense(shape.to_bins(shape.KNOTS_HZ))


class SpectrumShaper:
    """Call it on consecutive spectra of one recording. It returns the repaired spectra of the frames that are final."""

    def __init__(self, profile: Profile, *, from_encoder: bool) -> None:
        model = _SpectrumModel.model_construct().load(profile)
        self._make_inputs = InputMaker(profile, from_encoder=from_encoder)
        self._stage = Stage(model, shape.STAGE, shape.BLOCKS)
        self._bins_head = layer(model, f"{shape.STAGE}.head.bins")
        self._knots_head = layer(model, f"{shape.STAGE}.head.knots")
        self._unanswered = RowQueue[Inputs]()

    def __call__(self, spectra: Spectra, last: bool) -> np.ndarray:
        new_inputs = self._make_inputs(spectra)
        self._unanswered.put(new_inputs)
        trunk = self._stage(self._stage.enter(new_inputs.features), last)
        inputs = self._unanswered.take(len(trunk))

        knots = np.split(self._knots_head(trunk), len(shape.Controls._fields), axis=1)
        controls = shape.Controls(*map(_knots_to_bins(), knots))
        gain, fill = shape.gain_and_fill(self._bins_head(trunk), controls, inputs.evidence, sigmoid)
        return gain * inputs.heard + fill * inputs.full_fill
