from pydantic import Field

from melmend import Mask, MaskEstimator, Utterance
from melmend_plugins.common.spectra import RangeHz, within


class FixedBand(MaskEstimator):
    """Erases the bands whose centres lie in ranges that are known in advance."""

    name = "fixed-band"
    whole_bands = True

    missing_hz: tuple[RangeHz, ...] = Field(((0, 300), (3400, 24000)), description="By default, what a telephone lacks")

    def estimate(self, utterance: Utterance) -> Mask:
        erased = within(utterance.profile.band_centres_hz, self.missing_hz)
        return Mask.from_erased(erased, len(utterance))
