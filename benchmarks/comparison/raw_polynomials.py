"""A plugin: the correctors of Morales et al. 2005 on raw cepstra, as the paper has them.

melmend's own remove each utterance's mean first. These are the control for that departure.
"""

import numpy as np

from melmend import analyse, cepstra_of, hookimpl
from melmend_plugins.correctors.phone_polynomial import OraclePhonePolynomial, PhonePolynomial
from melmend_plugins.correctors.polynomial import Polynomial
from melmend_plugins.correctors.polynomial_tables import apply_polynomials, fit_by_label
from melmend_plugins.correctors.training_pairs import UNKNOWN_PHONE, sample_pairs


def _raw_rows(data):
    """Yields each utterance's frames as rows of phone, clean cepstra and damaged cepstra."""
    for example in data.examples():
        clean = cepstra_of(analyse(example.samples, data.profile).log_mel, data.profile)
        damaged = cepstra_of(analyse(example.damaged, data.profile).log_mel, data.profile)
        alignment = data.align(example)
        phones = alignment.phones if alignment else np.full(len(clean), UNKNOWN_PHONE)
        yield np.column_stack([phones, clean, damaged])


class RawPolynomial(Polynomial):
    """The general corrector, on raw cepstra. It needs paired speech."""

    name = "raw-polynomial"

    @property
    def model_kind(self):
        return "raw-polynomial"

    def fit(self, data):
        rows = data.sample_rows(_raw_rows(data), self.training.max_frames).astype(np.float64)
        phones = rows[:, 0].astype(int)
        clean, damaged = np.split(rows[:, 1:], 2, axis=1)
        tables = fit_by_label(damaged, clean, phones, len(data.recognizer.phones()), self.training.order)
        channel_arrays = sample_pairs(data, self.training).channel_arrays
        return {**channel_arrays, "polynomials": np.array([tables], np.float32)}

    def by_phone(self, cepstra, phones, channel, utterance):
        tables = self.load(utterance.profile)["polynomials"][channel]
        corrected = cepstra.copy()
        for phone in np.unique(phones):
            frames = phones == phone
            corrected[frames] = apply_polynomials(tables[phone], cepstra[frames])
        return corrected


class RawPhonePolynomial(RawPolynomial, PhonePolynomial):
    """The two passes, on raw cepstra."""

    name = "raw-phone-polynomial"


class RawOraclePhonePolynomial(RawPolynomial, OraclePhonePolynomial):
    """With the phones that are recognized in the clean recording, on raw cepstra."""

    name = "raw-oracle-phone-polynomial"


@hookimpl
def register_correctors():
    return [RawPolynomial, RawPhonePolynomial, RawOraclePhonePolynomial]
