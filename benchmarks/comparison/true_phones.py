"""A plugin: the "specific correction" of Morales et al. 2005, which is told each frame's phone.

Their corpus has time labels. Ours has transcripts, which are aligned to the clean recording.
"""

from functools import cache
from pathlib import Path

import numpy as np
from pydantic import Field

from melmend import FrontEnd, Profile, cepstra_of, hookimpl, read_table
from melmend_plugins.correctors.phone_polynomial import OraclePhonePolynomial
from melmend_plugins.correctors.training_pairs import UNKNOWN_PHONE


@cache
def _transcribed(folder: Path, profile: Profile) -> list[tuple[np.ndarray, str]]:
    front_end = FrontEnd({"profile": profile.model_dump()})
    return [(front_end.features(folder / f"{key}.wav"), text) for key, text in read_table(folder / "text").items()]


def _are_the_same(features: np.ndarray, others: np.ndarray) -> bool:
    return features.shape == others.shape and np.allclose(features, others, atol=0.01)


class TruePhones(OraclePhonePolynomial):
    """Each phone's own corrector, where the transcript puts it."""

    name = "true-phones"

    speech: Path = Field(Path(), description="The clean recordings and their `text`")

    def first_pass(self, cepstra, utterance, recognizer):
        clean = utterance.features_from(cepstra_of(utterance.clean, utterance.profile))
        known = _transcribed(self.speech, utterance.profile)
        # A stage is not told which recording it has.
        (text,) = [text for features, text in known if _are_the_same(features, clean)]
        alignment = recognizer.align(clean, text)
        return [alignment.phones if alignment else np.full(len(clean), UNKNOWN_PHONE)]


@hookimpl
def register_correctors():
    return [TruePhones]
