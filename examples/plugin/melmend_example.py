"""A third-party plugin: one mask estimator, and one reconstructor that learns."""

import numpy as np

import melmend


class FaintBands(melmend.MaskEstimator):
    """Erases the bands whose loudest moment stays far under the utterance's."""

    name = "faint-bands"
    whole_bands = True

    under_peak_db: float = 40.0

    def estimate(self, utterance: melmend.Utterance) -> melmend.Mask:
        peaks_db = utterance.log_mel.max(axis=0, initial=-100) / utterance.profile.nats_per_db
        return melmend.Mask.from_erased(peaks_db < peaks_db.max() - self.under_peak_db, len(utterance))


class Regression(melmend.Trainable, melmend.Reconstructor):
    """Predicts the missing bands from the others, by linear regression."""

    name = "regression"
    needs_whole_bands = True

    ridge: float = 0.01

    def fit(self, data: melmend.TrainingData) -> dict[str, np.ndarray]:
        centred = (utterance.log_mel - utterance.log_mel.mean(axis=0) for utterance in data.utterances())
        return {"covariance": np.cov(data.sample_rows(centred, 100_000).T)}

    def reconstruct(self, utterance: melmend.Utterance, mask: melmend.Mask) -> np.ndarray:
        repaired = utterance.log_mel.copy()
        missing = mask.erased.any(axis=0)
        if missing.any() and not missing.all():
            covariance = self.load(utterance.profile)["covariance"] + self.ridge * np.eye(len(missing))
            weights = np.linalg.solve(covariance[~missing][:, ~missing], covariance[~missing][:, missing])
            kept = repaired[:, ~missing]
            repaired[:, missing] = kept.mean() + (kept - kept.mean(axis=0)) @ weights
        return repaired


@melmend.hookimpl
def register_masks() -> list[type[melmend.MaskEstimator]]:
    return [FaintBands]


@melmend.hookimpl
def register_reconstructors() -> list[type[melmend.Reconstructor]]:
    return [Regression]
