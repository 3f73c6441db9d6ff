"""The repair and the mask that a model of release 0.1 gives."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from melmend import Model, Utterance
from melmend_plugins.network.legacy.forward import Outputs, forward
from melmend_plugins.network.legacy.inputs import level_nats, network_inputs
from melmend_plugins.network.small.stages import sigmoid


@lru_cache(maxsize=4)
def _weights(model: Model) -> dict[str, np.ndarray]:
    return {name: array.astype(np.float32) for name, array in model.arrays.items()}


def _outputs(model: Model, utterance: Utterance) -> Outputs:
    as_trained = utterance.profile.replace(remove_noise=bool(model["remove_noise"]))
    inputs = network_inputs(replace(utterance, profile=as_trained))
    return forward(_weights(model), inputs)


def legacy_reconstruction(model: Model, utterance: Utterance) -> np.ndarray:
    outputs = _outputs(model, utterance)
    level = level_nats(utterance.log_mel, utterance.profile)
    return utterance.profile.from_log_power(outputs.repaired + outputs.shape + level)


def legacy_mask(model: Model, utterance: Utterance) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's reliability, and the erased bands."""
    outputs = _outputs(model, utterance)
    return sigmoid(outputs.reliable_logit), outputs.erased_logit[0] > 0
