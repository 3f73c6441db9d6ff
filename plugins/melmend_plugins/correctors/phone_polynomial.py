import numpy as np
from pydantic import Field

from melmend import ConfigError, Profile, Recognizer, RecognizingCorrector, Utterance, Word, cepstra_of
from melmend_plugins.correctors.polynomial import Polynomial
from melmend_plugins.correctors.rover import rover


class PhonePolynomial(Polynomial, RecognizingCorrector):
    """Two passes: the general corrector, phone recognition, then each phone's own corrector and a ROVER vote."""

    name = "phone-polynomial"

    hypotheses: int = Field(3, ge=1, le=5, description="Phone transcriptions that are corrected and decoded")

    def _trained_phones(self, profile: Profile) -> int:
        """Each channel has a table for every phone, and then the general one."""
        return self.load(profile)["polynomials"].shape[1] - 1

    def check(self, profile: Profile) -> None:
        super().check(profile)
        if self._trained_phones(profile) == 0:
            raise ConfigError(
                f"{self.model_path(profile)}: has no phone's polynomials; train on speech with a `text` file"
            )

    def first_pass(self, cepstra: np.ndarray, utterance: Utterance, recognizer: Recognizer) -> list[np.ndarray]:
        """Returns some guesses, each with a phone for every frame."""
        features = utterance.features_from(self.correct(cepstra, utterance))
        return recognizer.recognize_phones(features, self.hypotheses)

    def candidates(self, cepstra: np.ndarray, utterance: Utterance, recognizer: Recognizer) -> list[np.ndarray]:
        channel = self.channel(utterance)
        if channel is None:
            return [cepstra.copy()]
        if len(recognizer.phones()) != self._trained_phones(utterance.profile):
            raise ConfigError(f"{self.model_path(utterance.profile)}: was fitted for another acoustic model's phones")
        labellings = self.first_pass(cepstra, utterance, recognizer)
        return [self.by_phone(cepstra, phones, channel, utterance) for phones in labellings]

    def vote(self, transcripts: list[list[Word]]) -> list[Word]:
        return rover(transcripts)


class OraclePhonePolynomial(PhonePolynomial):
    """Each phone's own corrector, with the phones recognized in the clean recording: the scheme's upper bound."""

    name = "oracle-phone-polynomial"
    needs_clean = True

    def first_pass(self, cepstra: np.ndarray, utterance: Utterance, recognizer: Recognizer) -> list[np.ndarray]:
        assert utterance.clean is not None
        clean_features = utterance.features_from(cepstra_of(utterance.clean, utterance.profile))
        return recognizer.recognize_phones(clean_features, 1)
