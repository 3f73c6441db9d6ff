"""The built-in families of profiles, one in each file."""

from melmend.features.families.etsi import EtsiProfile
from melmend.features.families.htk import HtkProfile
from melmend.features.families.kaldi import KaldiProfile
from melmend.features.families.sphinx import SphinxProfile
from melmend.features.families.whisper import WhisperProfile
from melmend.features.profile import Profile, family_name

BY_NAME: dict[str, type[Profile]] = {
    family_name(family): family for family in (SphinxProfile, EtsiProfile, HtkProfile, KaldiProfile, WhisperProfile)
}
