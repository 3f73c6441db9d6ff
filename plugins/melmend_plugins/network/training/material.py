"""What there is to learn from, and what is held out to choose the best checkpoint by."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from melmend import ConfigError, TrainingData, did_you_mean
from melmend_plugins.network.training.damage import PairSource
from melmend_plugins.network.training.labelling import LabellingNetwork
from melmend_plugins.network.training.noises import NoiseSource
from melmend_plugins.network.training.options import TrainingOptions
from melmend_plugins.network.training.recognizer_loss import RecognizerLoss
from melmend_plugins.network.training.speech_store import SpeechStore

HELD_OUT_NOISE_ONE_IN = 8
HELD_OUT_ROOM_ONE_IN = 12


def _split_noises(options: TrainingOptions, data: TrainingData) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The noises to train on, and those that are held out."""
    names = sorted(data.noises)
    held_names = list(options.held_out_noises)
    if not held_names:
        shuffled = np.random.default_rng(data.seed).permutation(names)
        held_names = list(shuffled[: len(names) // HELD_OUT_NOISE_ONE_IN])
    for name in held_names:
        if name not in names:
            raise ConfigError(f"held_out_noises: there is no noise '{name}'; {did_you_mean(name, names)}")
    training = [data.noises[name] for name in names if name not in held_names]
    return training, [data.noises[name] for name in held_names]


def _split_rooms(data: TrainingData) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The rooms to train on, and those that are held out."""
    training: list[np.ndarray] = []
    held_out: list[np.ndarray] = []
    for number, name in enumerate(sorted(data.rooms), 1):
        part = held_out if number % HELD_OUT_ROOM_ONE_IN == 0 else training
        part.append(data.rooms[name])
    return training, held_out


class Material:
    """`source` gives training examples. `held_sources` give examples with other speakers, noises and rooms."""

    def __init__(self, options: TrainingOptions, data: TrainingData, folder: Path) -> None:
        self.data = data
        self.folder = folder
        model = None
        if data.recognizer and options.recognizer_weight:
            model = data.recognizer.acoustic_model()
        data.report("training against the recognizer" if model else "training on the spectral loss alone")

        store = SpeechStore(data, model, LabellingNetwork(data, options.teacher), folder)
        self.phone_count = store.phone_count
        self.recognizer_loss = RecognizerLoss(model, store.senones, store.senone_codebooks) if model else None

        speech, held_speech = store.split(options.real_share)
        noises, held_noises = _split_noises(options, data)
        rooms, held_rooms = _split_rooms(data)
        rate_hz = data.profile.rate_hz
        self.source = PairSource(
            data.profile,
            speech,
            NoiseSource(noises, speech, rate_hz),
            rooms,
            is_taught=options.teacher,
            room_share=options.room_share,
            noise_share=options.noise_share,
        )
        held_noise_source = NoiseSource(held_noises, held_speech, rate_hz)
        self.held_sources = {
            "damaged": replace(self.source, speech=held_speech, noises=held_noise_source, rooms=held_rooms)
        }
        if held_speech.is_real.any():
            only_real = replace(held_speech, chances=held_speech.chances * held_speech.is_real)
            self.held_sources["real"] = replace(self.source, speech=only_real, harms=False)
