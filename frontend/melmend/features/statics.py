"""The former name of cepstral_stage.py."""

from melmend.features.cepstral_stage import CepstralStage as SecondHalf
from melmend.features.cepstral_stage import cepstra_of, to_statics

__all__ = ["SecondHalf", "cepstra_of", "to_statics"]
