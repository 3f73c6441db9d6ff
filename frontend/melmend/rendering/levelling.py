"""Moving repaired features to the cepstral mean from which a recognizer starts.

A recognizer that takes off the whole utterance's mean does not notice the move. One that keeps a running mean is then
right from the first word. Sound in which nobody speaks is never made louder.
"""

import numpy as np

from melmend.features.cepstral_stage import to_statics
from melmend.features.profile import Profile
from melmend.rendering.bands import bands_of
from melmend.rendering.cepstra import band_change
from melmend.rendering.fourier import framing_of

PAUSE_SHARE = 0.25  # a running mean takes in at most about this much pause for its speech
ENOUGH_SPEECH_S = 0.3
NOISE_REMOVAL_NATS = 3.0  # the most that a recognizer's noise removal takes off, and so the audio must have on top
MAYBE_SPEECH = 0.2  # the chance of speech from which a stream's frame counts as such
LONGEST_PAUSE_S = 1.0  # a stream's pause fades into silence between this length and twice this length


def _excess_nats(statics: np.ndarray, observed: np.ndarray, profile: Profile) -> np.ndarray:
    """(frames,): how much louder than the recording the audio for these statics would be."""
    bands = bands_of(profile, framing_of(profile))
    loudest_wanted = bands.levels(band_change(statics, profile)).max(axis=1) + NOISE_REMOVAL_NATS
    loudest_heard = bands.levels(observed).max(axis=1)
    return np.maximum(loudest_wanted - loudest_heard, 0).astype(np.float64)


def _lowered(statics: np.ndarray, drop_nats: np.ndarray, profile: Profile) -> np.ndarray:
    in_every_band = np.repeat(drop_nats[:, None], profile.bands, axis=1)
    return statics - to_statics(in_every_band, profile)


def level_passage(
    statics: np.ndarray,
    observed: np.ndarray,
    speech: np.ndarray,
    audible: np.ndarray,
    mean: np.ndarray,
    profile: Profile,
) -> np.ndarray:
    """The statics, all moved alike so that their mean over the speech and some pauses is `mean`."""
    if not audible.any():
        return statics
    speech = speech[audible]
    pause = 1 - speech
    pause_weight = min(1.0, PAUSE_SHARE * (speech.sum() + 1) / (pause.sum() + 1))
    own_mean = np.average(statics[audible], axis=0, weights=speech + pause_weight * pause)
    moved = statics - own_mean + mean

    speech_s = np.count_nonzero(speech > 0.5) / profile.frames_per_s
    silence_share = max(0.0, 1 - speech_s / ENOUGH_SPEECH_S)
    drop_nats = silence_share * _excess_nats(moved[audible], observed[audible], profile).mean()
    return _lowered(moved, np.full(len(moved), drop_nats), profile)


class StreamLeveller:
    """Call it on consecutive frames of one stream, whose method has told the mean of each."""

    def __init__(self, mean: np.ndarray, profile: Profile) -> None:
        self._mean = mean
        self._profile = profile
        self._frames_since_speech = np.inf

    def _pause_s(self, speech: np.ndarray) -> np.ndarray:
        """For each frame, how long nobody has spoken."""
        frames = np.arange(1.0, len(speech) + 1)
        latest_speech = np.maximum.accumulate(np.where(speech > MAYBE_SPEECH, frames, -self._frames_since_speech))
        frames_since_speech = frames - latest_speech
        if len(speech):
            self._frames_since_speech = frames_since_speech[-1]
        return frames_since_speech / self._profile.frames_per_s

    def __call__(
        self, statics: np.ndarray, observed: np.ndarray, speech: np.ndarray, band_means: np.ndarray
    ) -> np.ndarray:
        moved = statics - to_statics(band_means, self._profile) + self._mean
        silence_share = (self._pause_s(speech) / LONGEST_PAUSE_S - 1).clip(0, 1)
        return _lowered(moved, silence_share * _excess_nats(moved, observed, self._profile), self._profile)
