"""What is known of each frame of a training recording: its senone and phone, and whether it is speech."""

from typing import Any, NamedTuple

import numpy as np

from melmend import Alignment, Example, Registry, TrainingData, Utterance, analyse
from melmend_plugins.network.small.stages import Estimates
from melmend_plugins.network.training.devices import clipped

SPEECH_WITHIN_DB = 25.0
UNKNOWN = -1  # a senone or a phone
LABELS = np.dtype([("senone", "<i4"), ("phone", "<i2"), ("speech", "?")])


class LabellingNetwork:
    """The bundled network that repairs real recordings so that they can be aligned.

    If it `teaches`, it is `best`, and its estimate of the clean speech is also their target.
    """

    def __init__(self, data: TrainingData, teaches: bool) -> None:
        name = "encoder-network" if teaches else "network"
        kind: Any = Registry().find("reconstructor", name, "teacher")
        self._method = kind()
        if data.recognizer:
            self._method = self._method.serving(data.recognizer)
        self.teaches = teaches

    def __call__(self, utterance: Utterance) -> tuple[Estimates, np.ndarray]:
        """Returns its estimates, and the cepstra that the recognizer would get."""
        estimates = self._method.estimates(utterance)
        log_mel = self._method.log_mel_of(estimates, utterance.profile)
        return estimates, log_mel @ utterance.profile.cepstral_matrix


class Labelled(NamedTuple):
    by_shift: np.ndarray  # the samples as (shifts, samples in a shift), int16
    labels: np.ndarray  # LABELS
    alignment: Alignment | None
    change: np.ndarray  # (shifts, bands): from the recording's log powers to the clean ones


def _is_spoken(phone: str) -> bool:
    """Sphinx's fillers start with a +."""
    return phone.upper() != "SIL" and not phone.startswith("+")


def _labels(by_shift: np.ndarray, alignment: Alignment | None, phones: list[str]) -> np.ndarray:
    """Loudness tells speech from silence where no alignment does."""
    energies = np.square(by_shift, dtype=np.float64).mean(axis=1)
    labels = np.zeros(len(by_shift), LABELS)
    labels["senone"] = UNKNOWN
    labels["phone"] = UNKNOWN
    labels["speech"] = energies > energies.mean() * 10 ** (-SPEECH_WITHIN_DB / 10)
    if alignment:
        known = np.flatnonzero(alignment.senones[: len(labels)] >= 0)
        is_spoken = np.array([_is_spoken(phone) for phone in phones])
        labels["senone"][known] = alignment.senones[known]
        labels["phone"][known] = alignment.phones[known]
        labels["speech"][known] = is_spoken[alignment.phones[known]]
    return labels


def _align_repaired(data: TrainingData, cepstra: np.ndarray, text: str | None) -> Alignment | None:
    """With no transcript, what the recognizer hears stands for one."""
    if data.recognizer is None:
        return None
    if not text:
        words = data.recognizer.decode(cepstra, data.profile.frames_per_s)
        text = " ".join(word.text for word in words)
    return data.recognizer.align(cepstra, text) if text else None


def label(data: TrainingData, example: Example, phones: list[str], network: LabellingNetwork | None) -> Labelled:
    """With no phones, nothing is aligned. With no network, the recording is taken as clean."""
    profile = data.profile
    shifts = len(example.samples) // profile.shift_samples
    samples = clipped(example.samples[: shifts * profile.shift_samples].round())
    by_shift = samples.astype(np.int16).reshape(shifts, profile.shift_samples)
    change = np.zeros((shifts, profile.bands), np.float16)
    alignment = None
    if network is None:
        if phones:
            alignment = data.align(example)
    else:
        utterance = analyse(example.samples, profile)
        if len(utterance):
            estimates, cepstra = network(utterance)
            if network.teaches:
                frame_of_shift = np.arange(shifts).clip(max=len(utterance) - 1)
                change[:] = estimates.change[frame_of_shift]
            if phones:
                alignment = _align_repaired(data, cepstra, example.text)
    return Labelled(by_shift, _labels(by_shift, alignment, phones), alignment, change)
