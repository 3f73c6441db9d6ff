"""A corrector belongs to one channel. A model holds several, and the detected bandwidth picks among them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from melmend import ConfigError, Example, Model, Options, Profile, TrainingData, Utterance, analyse, cepstra_of
from melmend.damage import remove_bands
from melmend_plugins.common.bundled import Bundled
from melmend_plugins.common.dead_bands import dead_bands
from melmend_plugins.common.spectra import RangeHz, bin_frequencies_hz, within
from melmend_plugins.correctors.cms import mean_removed

FILTER_ORDER = 16
ROLL_OFF_BELOW_HZ = 300  # many microphones lose these bands, whatever the channel
TOP_HZ = 96_000
CHANNELS_HZ = (((6000, TOP_HZ),), ((3750, TOP_HZ),), ((2000, TOP_HZ),), ((0, 250), (3500, TOP_HZ)), ((2000, 4000),))


@dataclass(frozen=True, eq=False)
class Pairs:
    """A sample of frames, each with its utterance's mean removed."""

    clean: np.ndarray  # (frames, cepstra)
    damaged: np.ndarray  # (channels, frames, cepstra)
    phones: np.ndarray  # (frames,), −1 where unknown
    channel_arrays: dict[str, np.ndarray]


def _filtered_mel(utterance: Utterance, missing_hz: tuple[RangeHz, ...], floor_db: float) -> np.ndarray:
    profile = utterance.profile
    passed = ~within(bin_frequencies_hz(profile), missing_hz) @ profile.filterbank / profile.filterbank.sum(axis=0)
    floor = np.logaddexp.reduce(utterance.log_mel, axis=None) - np.log(utterance.log_mel.size)
    return np.logaddexp(utterance.log_mel + np.log(passed + 1e-30), floor - floor_db * profile.nats_per_db)


class ChannelOptions(Options):
    channels_hz: tuple[tuple[RangeHz, ...], ...] = Field(
        CHANNELS_HZ, min_length=1, description="Each channel's missing ranges, unless the speech is paired"
    )
    filtering: Literal["waveform", "mel"] = Field("waveform", description="What those channels are applied to")
    mel_floor_db: float = Field(60.0, gt=0, description="With `mel`: a missing band's level, under the utterance's")
    max_frames: int = Field(200_000, ge=100, description="The size of the sample")


class ChannelCorrector(Bundled):
    training: ChannelOptions = ChannelOptions.model_construct()

    def _through_channels(self, example: Example, clean: Utterance) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each channel's log-mel, and the bands that it lacks."""
        profile = clean.profile
        for missing_hz in self.training.channels_hz if example.damaged is None else ((),):
            if example.damaged is None and self.training.filtering == "mel":
                log_mel = _filtered_mel(clean, missing_hz, self.training.mel_floor_db)
                yield log_mel, within(profile.band_centres_hz, missing_hz)
                continue
            samples = example.damaged
            if samples is None:
                samples = remove_bands(example.samples, profile.rate_hz, missing_hz, FILTER_ORDER).round()
            damaged = analyse(samples, profile)
            yield damaged.log_mel, dead_bands(damaged)

    def pairs(self, data: TrainingData, *, align: bool = False) -> Pairs:
        totals: list = [0, 0, 0]  # utterances, missing bands, shifts of the mean

        def rows() -> Iterator[np.ndarray]:
            for example in data.examples():
                if not len(clean := analyse(example.samples, data.profile)):
                    continue
                log_mels, missing = zip(*self._through_channels(example, clean), strict=True)
                cepstra = np.stack([cepstra_of(log_mel, data.profile) for log_mel in (clean.log_mel, *log_mels)])
                for place, value in enumerate((1, np.array(missing), (cepstra[0] - cepstra[1:]).mean(axis=1))):
                    totals[place] += value
                alignment = data.align(example) if align else None
                yield np.column_stack(
                    [alignment.phones if alignment else np.full(len(clean), -1), *map(mean_removed, cepstra)]
                )

        sample = data.sample_rows(rows(), self.training.max_frames).astype(np.float64)
        if not len(sample):
            raise ConfigError("there is no speech to train on")
        cepstra = sample[:, 1:].reshape(len(sample), -1, data.profile.cepstra + 1).swapaxes(0, 1)
        arrays = {
            "missing_bands": totals[1] / totals[0],
            "mean_shifts": totals[2] / totals[0],
            "cepstral_matrix": data.profile.cepstral_matrix,
        }
        return Pairs(cepstra[0], cepstra[1:], sample[:, 0].astype(int), arrays)

    def sizes_in(self, model: Model, profile: Profile) -> tuple[int, int]:
        """Its channels and cepstra, once the arrays that every channel corrector has are checked."""
        channels, _ = model.expect("missing_bands", None, profile.bands)
        _, cepstra = model.expect("cepstral_matrix", profile.bands, None)
        model.expect("mean_shifts", channels, cepstra)
        return channels, cepstra

    def check(self, profile: Profile) -> None:
        trained = self.load(profile)["cepstral_matrix"]
        if trained.shape != profile.cepstral_matrix.shape or not np.allclose(trained, profile.cepstral_matrix):
            raise ConfigError(f"{self.model_path(profile)}: was fitted for other cepstra than profile {profile.name}'s")

    def channel(self, utterance: Utterance) -> int | None:
        """The trained channel that the utterance came through, or None: a wrong correction is worse than none."""
        detected, trained = dead_bands(utterance), self.load(utterance.profile)["missing_bands"].round().astype(bool)
        distances = (trained != detected).sum(axis=1)
        # A model of one channel is that channel's even if it lacks no band: it may be a microphone's, or a noise's.
        if len(trained) == 1:
            return 0 if len(utterance) and distances[0] <= detected.sum() else None
        unexplained = detected & ~trained & (utterance.profile.band_centres_hz > ROLL_OFF_BELOW_HZ)
        fits = ~unexplained.any(axis=1) & ((trained & ~detected).sum(axis=1) <= 1) & (distances < detected.sum())
        return int(np.where(fits, distances, np.inf).argmin()) if fits.any() else None

    def with_mean(self, corrected: np.ndarray, cepstra: np.ndarray, channel: int, profile: Profile) -> np.ndarray:
        return corrected + cepstra.mean(axis=0) + self.load(profile)["mean_shifts"][channel]
