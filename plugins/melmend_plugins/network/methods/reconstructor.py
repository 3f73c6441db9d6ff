"""From the network's estimates to the log-mel that a given acoustic model should get."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from melmend import Mask, NoiseRemoval, Profile, Recognizer, Reconstructor, Shaping, Utterance
from melmend_plugins.network.methods.base import NetworkMethod, is_legacy, warn_once
from melmend_plugins.network.small.carry_over import COMMON, can_carry_to
from melmend_plugins.network.small.inputs import CLEAR_OF_FLOOR_NATS
from melmend_plugins.network.spectrum.shape import LOOKAHEAD_FRAMES
from melmend_plugins.network.spectrum.shaper import SpectrumShaper


class NetworkReconstructor(NetworkMethod, Reconstructor):
    needs_mask = False
    removes_noise = True
    any_rate = True
    uses_encoder: ClassVar[bool] = False

    result: Literal["fitting", "tuned", "neutral"] = Field(
        "fitting", description="What its training's acoustic model likes, the clean speech, or whichever fits yours"
    )
    _acoustic_model: int | None = PrivateAttr(None)
    _is_for_audio: bool = PrivateAttr(False)

    def serving(self, recognizer: Recognizer) -> Self:
        served = self.model_copy()
        served._acoustic_model = recognizer.model_identity()
        return served

    def for_audio(self) -> Self:
        variant = self.model_copy()
        variant._is_for_audio = True
        return variant

    def start_shaping(self, profile: Profile) -> Shaping | None:
        if profile.spectrogram_identity() != COMMON.spectrogram_identity():
            return None
        shape = SpectrumShaper(profile, from_encoder=self.uses_encoder)
        return Shaping(shape, LOOKAHEAD_FRAMES)

    def is_tuned(self, profile: Profile) -> bool:
        """Whether to give the result that is tuned to the acoustic model of its training, and not the neutral one."""
        if self.result != "fitting":
            return self.result == "tuned"
        model = self.load(profile)
        if self.carries_over(profile):
            return False
        return is_legacy(model) or int(model["acoustic_model"]) == self._acoustic_model

    def can_repair(self, profile: Profile) -> bool:
        return not self.carries_over(profile) or can_carry_to(profile)

    def check(self, profile: Profile) -> None:
        super().check(profile)
        if not self.can_repair(profile):
            span = f"{profile.low_hz:g} to {profile.top_hz:g} Hz"
            warn_once(f"the network cannot repair filters from {span}, so the features are the exact ones")

    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        return self.reconstruct_in_full(utterance, mask).log_mel


class Denoising:
    """The profile's own noise removal, which its acoustic model expects, whatever the recording's gain."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._remove_noise = NoiseRemoval(profile)

    def __call__(self, log_power: np.ndarray) -> np.ndarray:
        lifted = self._profile.from_log_power(log_power.astype(np.float64) + CLEAR_OF_FLOOR_NATS)
        return self._profile.to_log_power(self._remove_noise(lifted)) - CLEAR_OF_FLOOR_NATS
