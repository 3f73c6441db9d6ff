"""What correctors are fitted on: the same frames of speech, clean and through each channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from melmend import ConfigError, Example, Options, TrainingData, Utterance, analyse, cepstra_of
from melmend.damage import remove_bands
from melmend_plugins.common.dead_bands import dead_bands
from melmend_plugins.common.spectra import RangeHz, within
from melmend_plugins.correctors.cms import mean_removed

FILTER_ORDER = 16
MIN_PASSED_SHARE = 1e-30  # keeps its log finite
UNKNOWN_PHONE = -1
TOP_HZ = 96_000  # past any profile's highest band
CHANNELS_HZ = (
    ((6000, TOP_HZ),),
    ((3750, TOP_HZ),),
    ((2000, TOP_HZ),),
    ((0, 250), (3500, TOP_HZ)),  # a telephone
    ((2000, 4000),),
)


class ChannelOptions(Options):
    channels_hz: tuple[tuple[RangeHz, ...], ...] = Field(
        CHANNELS_HZ, min_length=1, description="Each channel's missing ranges, unless the speech is paired"
    )
    filtering: Literal["waveform", "mel"] = Field("waveform", description="What those channels are applied to")
    mel_floor_db: float = Field(60.0, gt=0, description="With `mel`: a missing band's level, under the utterance's")
    max_frames: int = Field(200_000, ge=100, description="The size of the sample")


@dataclass(frozen=True, eq=False)
class Pairs:
    """A sample of frames, each with its utterance's mean removed."""

    clean: np.ndarray  # (frames, cepstra)
    damaged: np.ndarray  # (channels, frames, cepstra)
    phones: np.ndarray  # (frames,), or UNKNOWN_PHONE
    channel_arrays: dict[str, np.ndarray]  # for the model: how to recognize each channel, and its shift of the mean


def _filtered_in_mel(clean: Utterance, missing_hz: tuple[RangeHz, ...], floor_db: float) -> np.ndarray:
    """Scales each band by the share of its filter that the channel passes, and adds a floor."""
    profile = clean.profile
    passed_bins = ~within(profile.bin_frequencies_hz, missing_hz)
    passed_shares = passed_bins @ profile.filterbank / profile.filterbank.sum(axis=0)
    scaled = clean.log_mel + np.log(passed_shares + MIN_PASSED_SHARE)
    mean_level = np.logaddexp.reduce(clean.log_mel, axis=None) - np.log(clean.log_mel.size)
    return np.logaddexp(scaled, mean_level - floor_db * profile.nats_per_db)


def _through_channels(
    example: Example, clean: Utterance, options: ChannelOptions
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each channel's log-mel, and which bands it lacks. Paired speech has one channel: its own."""
    profile = clean.profile
    if example.damaged is not None:
        damaged = analyse(example.damaged, profile)
        yield damaged.log_mel, dead_bands(damaged)
        return
    for missing_hz in options.channels_hz:
        if options.filtering == "mel":
            log_mel = _filtered_in_mel(clean, missing_hz, options.mel_floor_db)
            yield log_mel, within(profile.band_centres_hz, missing_hz)
        else:
            samples = remove_bands(example.samples, profile.rate_hz, missing_hz, FILTER_ORDER).round()
            damaged = analyse(samples, profile)
            yield damaged.log_mel, dead_bands(damaged)


class _ChannelTotals:
    """Sums, over the utterances, of what each channel does to them."""

    def __init__(self) -> None:
        self.utterances = 0
        self.missing_bands = np.zeros(())  # becomes (channels, bands)
        self.mean_shifts = np.zeros(())  # becomes (channels, cepstra)

    def add(self, missing_bands: np.ndarray, mean_shifts: np.ndarray) -> None:
        self.utterances += 1
        self.missing_bands = self.missing_bands + missing_bands
        self.mean_shifts = self.mean_shifts + mean_shifts


def _rows(data: TrainingData, options: ChannelOptions, align: bool, totals: _ChannelTotals) -> Iterator[np.ndarray]:
    """Yields each utterance's frames as rows of phone, clean cepstra and each channel's. It adds to `totals`."""
    for example in data.examples():
        utterance = analyse(example.samples, data.profile)
        if not len(utterance):
            continue
        log_mels, missing_bands = zip(*_through_channels(example, utterance, options), strict=True)
        clean = cepstra_of(utterance.log_mel, data.profile)
        damaged = np.stack([cepstra_of(log_mel, data.profile) for log_mel in log_mels])
        totals.add(np.array(missing_bands), (clean - damaged).mean(axis=1))

        alignment = data.align(example) if align else None
        phones = alignment.phones if alignment else np.full(len(utterance), UNKNOWN_PHONE)
        centred = [mean_removed(cepstra) for cepstra in (clean, *damaged)]
        yield np.column_stack([phones, *centred])


def sample_pairs(data: TrainingData, options: ChannelOptions, *, align: bool = False) -> Pairs:
    """With `align`, the frames of speech that has a transcript are labelled with their phones."""
    totals = _ChannelTotals()
    sample = data.sample_rows(_rows(data, options, align, totals), options.max_frames).astype(np.float64)
    if not len(sample):
        raise ConfigError("there is no speech to train on")
    cepstra_with_c0 = data.profile.cepstra + 1
    versions = sample[:, 1:].reshape(len(sample), -1, cepstra_with_c0).swapaxes(0, 1)
    channel_arrays = {
        "missing_bands": totals.missing_bands / totals.utterances,
        "mean_shifts": totals.mean_shifts / totals.utterances,
        "cepstral_matrix": data.profile.cepstral_matrix,
    }
    phones = sample[:, 0].astype(int)
    return Pairs(clean=versions[0], damaged=versions[1:], phones=phones, channel_arrays=channel_arrays)
