"""What the methods that rest on a mixture of clean speech have in common."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from pydantic import Field

from melmend import ConfigError, Mask, Model, Options, Profile, Reconstructor, TrainingData, Utterance
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.gaussian.em import fit_mixture
from melmend_plugins.gaussian.evidence import Evidence, within_mask
from melmend_plugins.gaussian.levels import Level, Reference, normalised_spectrograms
from melmend_plugins.gaussian.mixture import Mixture, check_mixture

TRANSITION_SMOOTHING_FRAMES = 2.0  # made-up transitions from each component, so that none is impossible
MIN_LOG_TRANSITION = -80  # the chance of a lower one vanishes in float32
MAX_LOG_TRANSITION = 0.01  # a chance of 1, with room for rounding


@lru_cache(maxsize=8)
def stored_mixture(model: Model, index: int | slice = slice(None)) -> Mixture:
    """Returns the `Mixture` that a model holds, as `Mixture.stored_in` does, but builds it only once."""
    return Mixture.stored_in(model, index)


class MixtureOptions(Options):
    components: int = Field(256, ge=1, le=4096, description="Gaussians")
    iterations: int = Field(15, ge=1, description="Steps of EM")
    max_frames: int = Field(200_000, ge=100, description="The size of the sample that EM sees")

    def fit_rows(self, rows: np.ndarray, data: TrainingData, *, diagonal: bool) -> Mixture:
        return fit_mixture(
            rows, self.components, diagonal=diagonal, iterations=self.iterations, seed=data.seed, report=data.report
        )

    def fit_frames(self, data: TrainingData, level: Level) -> Mixture:
        """Fits a full-covariance mixture of single log-mel frames."""
        rows = data.sample_rows(normalised_spectrograms(data, level), self.max_frames)
        return self.fit_rows(rows, data, diagonal=False)


def _fit_log_transitions(mixture: Mixture, data: TrainingData, level: Level) -> np.ndarray:
    """Counts how often one frame's likeliest component follows another's: (from, to)."""
    components = len(mixture.weights)
    counts = np.tile(TRANSITION_SMOOTHING_FRAMES * mixture.weights, (components, 1))
    for log_mel in normalised_spectrograms(data, level):
        states = mixture.log_joint(log_mel).argmax(axis=1)
        np.add.at(counts, (states[:-1], states[1:]), 1)
    return np.log(counts / counts.sum(axis=1, keepdims=True))


class FramePrior(Bundled):
    """Mix this in for a method whose model is a full-covariance mixture of clean log-mel frames.

    It supplies `fit`, and finds the bundled model. The model also holds the transitions between the components.
    """

    training: MixtureOptions = MixtureOptions.model_construct()

    @property
    def prior_level(self) -> Level:
        """How frames are normalised: by one offset for the "utterance", or by the means of the "bands"."""
        return "utterance"

    @property
    def model_kind(self) -> str:
        return f"gmm-{self.prior_level}"

    def check_model(self, model: Model, profile: Profile) -> None:
        if type(self).fit is not FramePrior.fit:  # a subclass with its own `fit` may store other arrays
            return
        Reference.check(model, profile)
        components, _ = check_mixture(model, profile.bands)
        model.expect("log_transitions", components, components, above=MIN_LOG_TRANSITION)
        if model["log_transitions"].max() > MAX_LOG_TRANSITION:
            raise model.fault("a transition's chance is over 1")

    def fit(self, data: TrainingData) -> Mapping[str, np.ndarray]:
        reference = Reference.fit(data)
        mixture = self.training.fit_frames(data, self.prior_level)
        log_transitions = _fit_log_transitions(mixture, data, self.prior_level)
        return {**reference, **mixture.arrays(), "log_transitions": log_transitions.astype(np.float16)}


class PriorReconstructor(Bundled, Reconstructor):
    """A base class for reconstructors that estimate missing cells from a model of clean speech.

    It takes the recording's level off, calls `fill`, and puts the level back. Reliable cells stay as they are, and
    bounded ones stay under the observation.
    """

    level: Level = Field("utterance", description="Normalise by one offset, or by each band's mean (any channel)")
    equalise: bool = Field(False, description="Also raise reliable bands that a filter weakened; needs `level: bands`")
    threshold: float = Field(0.5, gt=0, le=1, description="Cells of a soft mask count as reliable from here up")

    @property
    def prior_level(self) -> Level:
        """The `level` option, for `FramePrior`."""
        return self.level

    @abstractmethod
    def fill(self, evidence: Evidence, model: Model, profile: Profile) -> np.ndarray:
        """Takes frames at level zero, and returns an estimate of every cell. Only the missing cells' are used."""

    def check(self, profile: Profile) -> None:
        if self.equalise and self.level != "bands":
            raise ConfigError(f"reconstructor '{self.name}': `equalise` needs `level: bands`")
        super().check(profile)

    def reconstruct(self, utterance: Utterance, mask: Mask) -> np.ndarray:
        """Returns the log-mel with its missing cells estimated by `fill`."""

        def fill(evidence: Evidence) -> np.ndarray:
            return self.fill(evidence, self.load(utterance.profile), utterance.profile)

        return self.filled_by(fill, utterance, mask)

    def filled_by(self, fill: Callable[[Evidence], np.ndarray], utterance: Utterance, mask: Mask) -> np.ndarray:
        """Does what `reconstruct` does, with the function `fill` in place of the method."""
        log_mel = utterance.log_mel
        profile = utterance.profile
        missing = ~mask.reliable(self.threshold)
        bounded = mask.bounded(self.threshold)
        if not missing.any():
            return log_mel.copy()

        reference = Reference.stored_in(self.load(profile))
        offsets = reference.offsets(log_mel, mask, profile, self.level)
        estimates = fill(Evidence(log_mel - offsets, missing, bounded)) + offsets
        repaired = within_mask(estimates, log_mel, missing, bounded)
        if self.equalise:
            return repaired + reference.weakening(offsets, profile)
        return repaired
