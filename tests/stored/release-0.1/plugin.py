"""A plugin and a program written against release 0.1. Never change this file: it must keep working as it is."""

import numpy as np
from pydantic import Field

import melmend
from melmend.damage import remove_bands, scale_to_snr


def _decay(values, rate):
    for frame in range(1, len(values)):
        for band in range(values.shape[1]):
            values[frame, band] = max(values[frame, band], values[frame - 1, band] - rate)


class Hold(melmend.Enhancer):
    """Lets no band fall faster than a given rate."""

    name = "hold"
    nats_per_frame: float = Field(1.5, gt=0)

    def enhance(self, utterance):
        held = np.array(melmend.NoiseRemoval(utterance.profile)(utterance.log_mel))
        melmend.compiled(_decay)(held, self.nats_per_frame)
        return held


class UnderMedian(melmend.MaskEstimator):
    """Needs the whole passage."""

    name = "under-median"

    def estimate(self, utterance):
        middle = np.median(utterance.observed, axis=0) if len(utterance) else 0
        return melmend.Mask.from_noise(utterance.observed > middle + utterance.profile.nats_per_db)


class Lower(melmend.Trainable, melmend.Reconstructor):
    """Lowers the bounded cells by each band's spread in clean speech."""

    name = "lower"
    rows: int = Field(500, description="Training: the size of the sample")

    def fit(self, data):
        return {"spread": data.sample_rows((u.log_mel for u in data.utterances()), self.rows).std(axis=0)}

    def reconstruct(self, utterance, mask):
        return utterance.log_mel - mask.bounded() * self.load(utterance.profile)["spread"]


class Halfway(melmend.Corrector):
    """Goes half the way back to the cepstra of the waveform."""

    name = "halfway"

    def correct(self, cepstra, utterance):
        again = melmend.analyse(utterance.samples(), utterance.profile).log_mel[: len(utterance)]
        return (cepstra + melmend.cepstra_of(again, utterance.profile)) / 2


@melmend.hookimpl
def register_enhancers():
    return [Hold]


@melmend.hookimpl
def register_masks():
    return [UnderMedian]


@melmend.hookimpl
def register_reconstructors():
    return [Lower]


@melmend.hookimpl
def register_correctors():
    return [Halfway]


def clips(call):
    """From the demo's call at 16 kHz: (name, damaged, clean, rate), the last of them longer than a passage."""
    clean = call.astype(float)
    hiss = scale_to_snr(np.sin(np.arange(len(clean)) ** 2 / 7.3), clean, 12)
    yield "noisy", (clean + hiss)[:40000] / 32768, clean[:40000] / 32768, 16000
    narrow = np.r_[np.zeros(3000), remove_bands(clean, 16000, [(2000, 8000)], 8)[8000:40000].round() + 900]
    yield "narrow", narrow / 32768, np.r_[np.zeros(3000), clean[8000:40000]] / 32768, 22050
    yield "long", np.tile(clean + hiss / 4, 7) / 32768, np.tile(clean, 7) / 32768, 16000


def outputs(config, call, plugins=()):
    front_end = melmend.FrontEnd(config, plugins=plugins)
    for name, damaged, clean, rate_hz in clips(call):
        features = front_end.features(damaged, rate_hz, clean=clean if "oracle" in str(config) else None)
        yield name, features[:: len(features) // 12]
