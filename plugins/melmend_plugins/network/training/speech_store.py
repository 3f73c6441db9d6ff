"""The training speech and its labels on disk, so that memory does not grow with the corpus."""

import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from melmend import AcousticModel, ConfigError, Example, TrainingData
from melmend_plugins.network.training.labelling import LABELS, LabellingNetwork, label
from melmend_plugins.network.training.speech import Speech

SPEAKER_BALANCE = 0.25  # 0: each second is as likely as any other; 1: each speaker is
HELD_OUT_ONE_IN = 25
MIN_SPEAKERS_TO_HOLD_ONE_OUT = 4

INDEX_FILE = "store.json"
SAMPLES_FILE = "samples.i16"
LABELS_FILE = "labels.bin"
CHANGES_FILE = "changes.f16"


def speaker_of(example_id: str) -> str:
    """A speaker is an id up to its first - or _."""
    return re.split("[-_]", example_id)[0]


def is_held_out(speaker: str) -> bool:
    """By the name alone, so that no later run with more speech trains on an earlier one's held-out speakers."""
    return zlib.crc32(speaker.encode()) % HELD_OUT_ONE_IN == 0


def _usable(data: TrainingData, network: LabellingNetwork) -> Iterator[tuple[Example, bool]]:
    """Each recording, and whether it is a real one. Those have nothing to teach without a transcript or a teacher."""
    for example in data.examples():
        yield example, False
    for example in data.real_examples():
        if example.text or network.teaches:
            yield example, True


def _write(data: TrainingData, model: AcousticModel | None, network: LabellingNetwork, folder: Path) -> dict:
    """Labels all the speech and writes it to the folder. Returns the index of what it wrote."""
    senone_codebooks = np.zeros(len(model.weights) if model else 0, int)
    phones = data.recognizer.phones() if model and data.recognizer else []
    index: dict[str, list] = {"spans": [], "speakers": [], "rms": [], "real": []}
    aligned = 0
    rows = 0
    with (
        (folder / SAMPLES_FILE).open("wb") as samples_file,
        (folder / LABELS_FILE).open("wb") as labels_file,
        (folder / CHANGES_FILE).open("wb") as changes_file,
    ):
        for example, is_real in _usable(data, network):
            if len(example.samples) < data.profile.shift_samples:
                continue
            labelled = label(data, example, phones, network if is_real else None)
            alignment = labelled.alignment
            if model and alignment:
                is_known = alignment.senones >= 0
                senone_codebooks[alignment.senones[is_known]] = model.codebooks(alignment)[is_known]
                aligned += 1
            samples_file.write(labelled.by_shift.tobytes())
            labels_file.write(labelled.labels.tobytes())
            changes_file.write(labelled.change.tobytes())
            index["spans"].append((rows, rows + len(labelled.labels)))
            index["speakers"].append(speaker_of(example.id))
            index["rms"].append(float(labelled.by_shift.std()) + 1)  # never 0
            index["real"].append(is_real)
            rows += len(labelled.labels)
    if not rows:
        raise ConfigError("there is no speech to train on")
    if model and not aligned:
        raise ConfigError(
            "no utterance could be aligned: give the speech a `text` file, "
            "or set the network's recognizer_weight to 0 to use the spectral loss alone"
        )
    data.report(f"{len(index['spans'])} utterances, {aligned} aligned")
    return {**index, "phones": len(phones), "codebooks": senone_codebooks.tolist()}


def _mapped(path: Path, dtype: DTypeLike) -> np.ndarray:
    return np.asarray(np.memmap(path, dtype, "r"))


class SpeechStore:
    """Writes the store, unless an interrupted run has left one in the folder, and maps it into memory."""

    def __init__(
        self, data: TrainingData, model: AcousticModel | None, network: LabellingNetwork, folder: Path
    ) -> None:
        path = folder / INDEX_FILE
        if not path.exists():
            unfinished = path.with_suffix(".unfinished")
            unfinished.write_text(json.dumps(_write(data, model, network, folder)))
            unfinished.replace(path)
        index = json.loads(path.read_text())
        self.phone_count: int = index["phones"]
        self.senone_codebooks = np.array(index["codebooks"])
        self._spans = np.array(index["spans"])
        self._speakers = np.array(index["speakers"])
        self._rms = np.array(index["rms"])
        self._is_real = np.array(index["real"])

        self._labels = _mapped(folder / LABELS_FILE, LABELS)
        self._samples = _mapped(folder / SAMPLES_FILE, np.int16).reshape(len(self._labels), -1)
        self._changes = _mapped(folder / CHANGES_FILE, np.float16).reshape(len(self._labels), -1)
        self.senones = self._labels["senone"]

    def _part(self, chosen: np.ndarray, real_share: float) -> Speech:
        """The chosen utterances, with chances that even out the speakers and give the real recordings their share."""
        spans = self._spans[chosen]
        is_real = self._is_real[chosen]
        lengths = spans[:, 1] - spans[:, 0]
        _, speaker_numbers = np.unique(self._speakers[chosen], return_inverse=True)
        speakers_total = np.bincount(speaker_numbers, lengths)[speaker_numbers]
        chances = lengths / speakers_total**SPEAKER_BALANCE

        kinds_total = np.bincount(is_real, chances)[is_real.astype(int)]
        chances *= np.where(is_real, real_share, 1 - real_share) / kinds_total
        return Speech(self._samples, self._labels, self._changes, spans, self._rms[chosen], is_real, chances)

    def split(self, real_share: float) -> tuple[Speech, Speech]:
        """Returns speech to train on, and other speakers' to hold out."""
        held = np.array([is_held_out(speaker) for speaker in self._speakers])
        if held.all() or not held.any():
            # A small corpus: hold out the last speaker, or with few of those the last utterance.
            has_enough_speakers = len(set(self._speakers)) >= MIN_SPEAKERS_TO_HOLD_ONE_OUT
            groups = self._speakers if has_enough_speakers else np.arange(len(self._spans))
            held = groups == groups[-1]
        training = held if held.all() else ~held  # a single utterance serves as both
        return self._part(training, real_share), self._part(held, real_share)
