"""A plugin: masks that distrust as many cells as the true mask does, so that only their choice of cells differs."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from melmend import Mask, MaskEstimator, Utterance, hookimpl
from melmend_plugins.masks.oracle import Oracle
from melmend_plugins.masks.prm import Prm
from melmend_plugins.masks.subtraction import SubtractionMask

Judge = Literal["prm", "subtraction"]


def suspicion(judge: Judge, utterance: Utterance, prm_model: Path | None) -> np.ndarray:
    """What a mask compares with its threshold, or something that ranks the cells alike. Higher is less reliable."""
    if judge == "subtraction":
        return SubtractionMask().noise_log_mel(utterance) - utterance.log_mel
    prm = Prm(model=prm_model)
    return prm.raised_db(utterance) / prm.thresholds_db(utterance.profile)


def truly_reliable(utterance: Utterance, threshold_db: float = 0.0) -> np.ndarray:
    return Oracle(threshold_db=threshold_db).estimate(utterance).reliable()


class EqualShare(MaskEstimator):
    """Distrusts the cells that its judge suspects most."""

    name = "equal-share"
    needs_clean = True

    judge: Judge = "prm"
    model: Path | None = Field(None, description="PRM's model")
    threshold_db: float = Field(0.0, description="Of the true mask, which sets the share")
    mended: Literal["nothing", "trusted noise", "distrusted speech"] = Field(
        "nothing", description="The kind of mistake that the true mask then puts right"
    )

    def estimate(self, utterance):
        truth = truly_reliable(utterance, self.threshold_db)
        suspicions = suspicion(self.judge, utterance, self.model)
        reliable = suspicions <= np.quantile(suspicions, truth.mean())
        if self.mended == "trusted noise":
            reliable &= truth
        if self.mended == "distrusted speech":
            reliable |= truth
        return Mask.from_noise(reliable)


@hookimpl
def register_masks():
    return [EqualShare]
