"""Repair for a front end that the network never trained on.

The audio is analysed again with the common profile, which the network knows, and repaired there. What changed is then
carried over, in time and in frequency, to the other front end's cells.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from melmend import Analyser, Profile, Resampler, Utterance
from melmend_plugins.network.small.layers import Dense
from melmend_plugins.network.small.stages import Estimates

COMMON = Profile.named("sphinx")
DETAIL_FADES_OVER_NATS = 2.0
CUT_OFF_NATS = (2.5, 4.0)  # how far under our top band a higher one starts to count as cut off, and counts fully
LEAST_SHARED_BANDS = 8
RESAMPLING_S = 0.01
MEL_CORNER_HZ = 700
_EMPTY_BAND = 1e-30  # keeps the log of a filter that covers no bin finite

Estimator = Callable[[Utterance, bool], Estimates]  # the flag says that no frames follow


def can_carry_to(profile: Profile) -> bool:
    """Whether the profile's filters cover enough of the common profile's range."""
    centres_hz = COMMON.band_centres_hz
    is_shared = (profile.low_hz <= centres_hz) & (centres_hz <= profile.top_hz)
    return int(is_shared.sum()) >= LEAST_SHARED_BANDS


def carried_frames_ahead(common_frames: int, profile: Profile) -> int:
    """The look-ahead in the profile's frames, for an estimator that looks so many common frames ahead."""
    seconds = (common_frames + 1) / COMMON.frames_per_s + COMMON.frame_ms / 1000 + RESAMPLING_S
    return math.ceil(seconds * profile.frames_per_s)


def _white_noise_log_power(profile: Profile) -> np.ndarray:
    """(bands,): what the profile makes of white noise of unit density."""
    turns = np.exp(2j * np.pi * profile.bin_frequencies_hz / profile.rate_hz)
    emphasis = np.abs(1 - profile.preemphasis * turns)
    magnitudes = emphasis * np.sqrt(profile.rate_hz * np.square(profile.window_weights).sum())
    moment = math.gamma(1 + profile.exponent / 2)  # of a Rayleigh magnitude
    bands = moment * magnitudes**profile.exponent @ profile.filterbank
    return profile.to_log_power(np.log(bands + _EMPTY_BAND))


class _BandMap(NamedTuple):
    """From the common profile's bands to another's. Each array has a value for each of the other's."""

    interpolate: Dense
    offsets_nats: np.ndarray  # how much higher it reads the same sound
    keeps_detail: np.ndarray  # it lies below the common bands, or covers no bin
    lies_above: np.ndarray  # the common bands


@lru_cache(maxsize=16)
def _band_map(profile: Profile) -> _BandMap:
    own_mels = np.log1p(profile.band_centres_hz / MEL_CORNER_HZ)
    common_mels = np.log1p(COMMON.band_centres_hz / MEL_CORNER_HZ)
    weights = np.array([np.interp(own_mels, common_mels, unit) for unit in np.eye(COMMON.bands)])
    offsets_nats = _white_noise_log_power(profile) - _white_noise_log_power(COMMON) @ weights
    keeps_detail = (own_mels < common_mels[0]) | ~profile.filterbank.any(axis=0)
    lies_above = (own_mels > common_mels[-1]) & ~keeps_detail
    return _BandMap(Dense(weights), offsets_nats, keeps_detail, lies_above)


def _between_frames(estimates: Estimates, earlier_rows: np.ndarray, later_shares: np.ndarray) -> Estimates:
    """Interpolated between each of the rows and the next. Past the last row, that one is repeated."""
    last_row = len(estimates.heard) - 1
    earlier = np.minimum(earlier_rows, last_row)
    later = np.minimum(earlier_rows + 1, last_row)
    shares = later_shares[:, None]
    return Estimates._make(array[earlier] * (1 - shares) + array[later] * shares for array in estimates)


def _in_own_bands(common: Estimates, heard: np.ndarray, bands: _BandMap) -> Estimates:
    """`heard` is the other profile's log power, in the same frames."""
    carried = Estimates._make(bands.interpolate(array) if array.shape[1] == COMMON.bands else array for array in common)

    # Where much was changed, what the finer bands add to the common ones is the damage's, not the speech's.
    detail = heard - carried.heard - bands.offsets_nats
    lost_share = -np.expm1(-np.abs(carried.change) / DETAIL_FADES_OVER_NATS) * ~bands.keeps_detail
    # The network cannot see a channel that ends above its own top band.
    lost_share[:, bands.lies_above] = np.interp(-detail[:, bands.lies_above], CUT_OFF_NATS, (0, 1))
    return carried._replace(heard=heard, change=carried.change - detail * lost_share)


class CarryOver:
    """Turns an estimator for the common profile into one for another. Call it on consecutive frames of one stream.

    Time counts from the first sample of the profile's first frame, so any padding before the recording is analysed too.
    """

    def __init__(self, estimate: Estimator, profile: Profile) -> None:
        self._estimate = estimate
        self._profile = profile
        self._resample = Resampler(profile.rate_hz, COMMON.rate_hz, prompt=True)
        self._analyse = Analyser(COMMON)
        self._frames_done = 0
        self._waiting = np.zeros((0, profile.bands))  # the log power of the frames that have no answer yet
        self._common: Estimates | None = None  # for the common frames that those still need
        self._first_common_frame = 0

    def __call__(self, frames: Utterance, last: bool) -> Estimates:
        common = self._estimates_up_to(frames, last)
        self._waiting = np.concatenate([self._waiting, self._profile.to_log_power(frames.observed)])

        # One more place than there are frames: the next frame's tells which common frames are no longer needed.
        places = self._places_among_common_frames(len(self._waiting) + 1)
        earlier_rows = places.astype(int) - self._first_common_frame
        common_count = len(common.heard)
        has_both_neighbours = earlier_rows[:-1] + 1 < common_count
        count = len(self._waiting) if last else int(has_both_neighbours.sum())
        timed = _between_frames(common, earlier_rows[:count], places[:count] % 1)
        estimates = _in_own_bands(timed, self._waiting[:count], _band_map(self._profile))

        spent_rows = min(int(earlier_rows[count]), max(common_count - 1, 0))
        self._common = Estimates._make(array[spent_rows:] for array in common)
        self._first_common_frame += spent_rows
        self._waiting = self._waiting[count:]
        self._frames_done += count
        return estimates

    def _new_samples(self, frames: Utterance) -> np.ndarray:
        """Each frame adds one shift of samples to those before it; the stream's first adds all of its own."""
        shift = self._profile.shift_samples
        samples = frames.waveform[:, -shift:].ravel()
        if self._frames_done or len(self._waiting):
            return samples
        return np.concatenate([frames.waveform[:1, :-shift].ravel(), samples])

    def _estimates_up_to(self, frames: Utterance, last: bool) -> Estimates:
        """The common estimates that are held, and those that these frames' samples add."""
        common_frames = self._analyse(self._resample(self._new_samples(frames), last), last)
        new = self._estimate(common_frames, last)
        if self._common is None:
            return new
        return Estimates._make(np.concatenate(pair) for pair in zip(self._common, new, strict=True))

    def _places_among_common_frames(self, count: int) -> np.ndarray:
        """For the next frames: the number, with its fraction, of the common frame that has the same centre."""
        profile = self._profile
        frame_numbers = self._frames_done + np.arange(count)
        centres_s = (frame_numbers * profile.shift_samples + profile.frame_samples / 2) / profile.rate_hz
        places = (centres_s * COMMON.rate_hz - COMMON.frame_samples / 2) / COMMON.shift_samples
        return np.maximum(places, 0)


def carried_whole(estimate: Callable[[Utterance], Estimates], utterance: Utterance) -> Estimates:
    """The same for a whole passage."""
    carry_over = CarryOver(lambda common, last: estimate(common), utterance.profile)
    return carry_over(utterance, True)
