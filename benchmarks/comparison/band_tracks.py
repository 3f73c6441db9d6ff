"""A plugin: the per-band temporal rival of González et al. 2013, as they describe it.

They take it from Kim and Hansen 2010. The window, the mixture's size and the rule that combines are our own.
"""

from functools import lru_cache
from pathlib import Path

import numpy as np
from pydantic import Field

from melmend import Model, hookimpl
from melmend_plugins.gaussian.context import stacked
from melmend_plugins.gaussian.inference import Evidence, all_components, posterior_moments
from melmend_plugins.gaussian.levels import Reference, normalised_spectrograms
from melmend_plugins.gaussian.mixture import Mixture
from melmend_plugins.gaussian.prior import MixtureOptions, PriorReconstructor
from melmend_plugins.reconstructors.tgi import Tgi

REACH_FRAMES = 4
MIXTURE_PARTS = ("weights", "means", "covariances")
MIN_SHARE = 1e-6  # so that the two count alike where neither has a reliable cell


@lru_cache(maxsize=2)
def mixtures_in(model: Model) -> list[Mixture]:
    """One for each band."""
    arrays = [model[f"track_{part}"].astype(np.float64) for part in MIXTURE_PARTS]
    return [Mixture(*band) for band in zip(*arrays, strict=True)]


class BandTracks(PriorReconstructor):
    """TGI across the frame and along each band's own track, each weighted by its share of reliable cells."""

    name = "band-tracks"

    training: MixtureOptions = MixtureOptions(components=16, max_frames=50_000)
    frames_model: Path | None = Field(None, description="TGI's model")

    def fit(self, data):
        windows = (stacked(log_mel, REACH_FRAMES) for log_mel in normalised_spectrograms(data, self.level))
        rows = data.sample_rows(windows, self.training.max_frames)
        bands = data.profile.bands
        mixtures = [self.training.fit_rows(rows[:, band::bands], data, diagonal=False) for band in range(bands)]
        arrays = dict(Reference.fit(data))
        for part in MIXTURE_PARTS:
            arrays[f"track_{part}"] = np.array([getattr(mixture, part) for mixture in mixtures])
        return arrays

    def fill(self, evidence, model, profile):
        tgi = Tgi(model=self.frames_model)
        estimates = tgi.fill(evidence, tgi.load(profile), profile)
        frame_shares = 1 - evidence.missing.mean(axis=1)
        windows = Evidence(
            values=stacked(evidence.values, REACH_FRAMES),
            missing=stacked(evidence.missing, REACH_FRAMES),
            bounded=stacked(evidence.bounded, REACH_FRAMES),
        )
        for band, mixture in enumerate(mixtures_in(model)):
            frames = np.flatnonzero(evidence.missing[:, band])
            if not len(frames):
                continue
            tracks = windows[frames][:, band :: profile.bands]
            track_estimates, _ = posterior_moments(mixture, tracks, all_components(mixture, len(frames)))
            track_shares = 1 - tracks.missing.mean(axis=1)
            weights = (track_shares + MIN_SHARE) / (track_shares + frame_shares[frames] + 2 * MIN_SHARE)
            estimates[frames, band] += weights * (track_estimates[:, REACH_FRAMES] - estimates[frames, band])
        return estimates


@hookimpl
def register_reconstructors():
    return [BandTracks]
