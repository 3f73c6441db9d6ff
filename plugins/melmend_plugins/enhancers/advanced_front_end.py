import math

import numpy as np
from pydantic import Field

from melmend import ConfigError, Enhancer, Profile, Utterance
from melmend_plugins.common.reanalysis import analyse_from_first_frame
from melmend_plugins.enhancers.wiener import RATE_HZ, two_stage_wiener

PAPER = "ETSI ES 202 050"
SMOOTHING_SAMPLES = 9
SHORTEST_PERIOD_SAMPLES = 25
LONGEST_PERIOD_SAMPLES = 79
LEAD_SAMPLES = 4  # the strong part starts this long before its pitch mark
STRONG_PERCENT = 80  # of each pitch period
MIN_ENERGY = 100.0  # a quieter frame is left alone
WEAK_GAIN = 0.8
STRONG_GAIN = 1.2


def pitch_marks(contour: np.ndarray) -> list[int]:
    """The contour's highest point, and in both directions from there the highest one a pitch period further."""
    marks = [int(contour.argmax())]
    while marks[-1] + SHORTEST_PERIOD_SAMPLES < len(contour):
        first = marks[-1] + SHORTEST_PERIOD_SAMPLES
        last = marks[-1] + LONGEST_PERIOD_SAMPLES
        marks.append(first + int(contour[first : last + 1].argmax()))
    while marks[0] > SHORTEST_PERIOD_SAMPLES:
        first = max(0, marks[0] - LONGEST_PERIOD_SAMPLES)
        last = marks[0] - SHORTEST_PERIOD_SAMPLES
        marks.insert(0, first + int(contour[first : last + 1].argmax()))
    return marks


def _energy_contours(frames: np.ndarray) -> list[np.ndarray]:
    """The smoothed Teager energy at each sample of each frame."""
    padded = np.pad(frames, ((0, 0), (1, 1)), mode="edge")
    teager = np.abs(frames**2 - padded[:, :-2] * padded[:, 2:])
    reach = SMOOTHING_SAMPLES // 2
    teager = np.pad(teager, ((0, 0), (reach, reach)), mode="edge")
    return [np.convolve(energy, np.ones(SMOOTHING_SAMPLES), "valid") for energy in teager]


def _sample_gains(contour: np.ndarray) -> np.ndarray:
    gains = np.full(len(contour), WEAK_GAIN)
    marks = pitch_marks(contour)
    if len(marks) < 2:
        return gains
    periods = list(np.diff(marks))
    periods.append(periods[-1])  # the last mark has no next one
    for mark, period in zip(marks, periods, strict=True):
        start = mark - LEAD_SAMPLES
        end = start + math.ceil(STRONG_PERCENT * period / 100)
        gains[max(0, start) : end] = STRONG_GAIN
    return gains


def waveform_processed(frames: np.ndarray) -> np.ndarray:
    """Raises the start of each pitch period, where speech stands highest over the noise, and lowers the rest."""
    gains = np.empty(frames.shape)
    for frame, contour in enumerate(_energy_contours(frames)):
        gains[frame] = _sample_gains(contour)
    gains[:, :-1] = (gains[:, :-1] + gains[:, 1:]) / 2  # softens each step
    is_quiet = np.square(frames).sum(axis=1, keepdims=True) < MIN_ENERGY
    return np.where(is_quiet, frames, frames * gains)


def _log_mel_after_waveform_processing(utterance: Utterance) -> np.ndarray:
    """Each frame is weighted on its own, so frames no longer overlap and are analysed end to end.

    Before each goes a spacer frame that ends with the sample that preceded it, which pre-emphasis needs.
    """
    profile = utterance.profile
    frames = utterance.waveform
    spacers = np.zeros(frames.shape)
    spacers[1:, -1] = frames[:-1, profile.shift_samples - 1]
    end_to_end = np.hstack([spacers, waveform_processed(frames)]).ravel()
    with_spacers = analyse_from_first_frame(end_to_end, profile.replace(shift_ms=profile.frame_ms)).log_mel
    return with_spacers[1::2]


class AdvancedFrontEnd(Enhancer):
    """The noise reduction of ETSI's advanced front end: a two-stage Wiener filter, then waveform processing."""

    name = "afe"
    paper = PAPER

    waveform_processing: bool = Field(True, description="The standard's second step")

    def check(self, profile: Profile) -> None:
        if profile.rate_hz != RATE_HZ:
            raise ConfigError(
                f"enhancer 'afe' works at {RATE_HZ} Hz, not at profile {profile.name}'s {profile.rate_hz}"
            )

    def enhance(self, utterance: Utterance) -> np.ndarray:
        profile = utterance.profile
        if not len(utterance):
            return utterance.log_mel.copy()
        frames = len(utterance)
        samples = two_stage_wiener(utterance.samples().astype(np.float64))
        cleaned = analyse_from_first_frame(samples, profile)[:frames]
        log_mel = _log_mel_after_waveform_processing(cleaned) if self.waveform_processing else cleaned.log_mel
        # The samples are the observed ones, so what earlier enhancers changed is added again.
        return utterance.log_mel + log_mel[:frames] - utterance.observed
