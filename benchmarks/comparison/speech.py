"""The sets of speech, clean and damaged.

The parts are `train`, `development` and `test`. `development` is the tuning speakers: those of the training folder
whom `train` leaves out. `digits-development` and `digits-test` are their utterances that hold only digits.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import signal
from scipy.io import wavfile

import melmend
from comparison.conditions import is_channel, is_noise, missing_hz, snr_db_of
from comparison.work_folder import made
from melmend.damage import noise_excerpt, scale_to_snr

AUDIO_SUFFIXES = (".flac", ".opus", ".wav", ".sph", ".ogg")
DEVELOPMENT_ONE_IN = 8  # of the training speakers
DIGITS = ("zero", "oh", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
DIGITS_MARGIN_S = 0.25  # of noise alone, before and after the speech
FILTER_ORDER = 32
FULL_SCALE = 32768


def recordings_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in AUDIO_SUFFIXES)


def _read(path: Path, rate_hz: int) -> np.ndarray:
    samples, own_rate_hz = soundfile.read(path)
    return soxr.resample(samples, own_rate_hz, rate_hz)


def _write(path: Path, samples: np.ndarray, rate_hz: int) -> None:
    whole_numbers = (samples * FULL_SCALE).round().clip(-FULL_SCALE, FULL_SCALE - 1)
    wavfile.write(path, rate_hz, whole_numbers.astype(np.int16))


def _write_texts(folder: Path, texts: dict[str, str]) -> None:
    (folder / "text").write_text("".join(f"{key} {text}\n" for key, text in texts.items()))


def _speaker_of(path: Path) -> str:
    """An id is NAME-SPEAKER-…. One without a hyphen is a speaker of its own."""
    fields = path.stem.split("-")
    return fields[1] if len(fields) > 1 else fields[0]


def _filtered(samples: np.ndarray, channel: str, rate_hz: int) -> np.ndarray:
    low_hz, high_hz = missing_hz(channel)
    if high_hz > rate_hz:
        sections = signal.butter(FILTER_ORDER, low_hz, "lowpass", fs=rate_hz, output="sos")
    else:  # a band-stop design doubles its order
        sections = signal.butter(FILTER_ORDER // 2, [low_hz, high_hz], "bandstop", fs=rate_hz, output="sos")
    return signal.sosfilt(sections, samples)


def _with_noise(samples: np.ndarray, noise: np.ndarray, snr_db: int, margin: int) -> np.ndarray:
    """The margins are left out of the ratio, so that they do not change how loud the noise is."""
    spoken_share = 1 - 2 * margin / len(samples)
    return samples + scale_to_snr(noise, samples, snr_db) / np.sqrt(spoken_share)


@dataclass(frozen=True)
class Speech:
    train_speech: Path
    test_speech: Path
    train_noise: Path
    test_noise: Path
    work: Path

    def noise_names(self) -> list[str]:
        return [path.stem for path in recordings_in(self.test_noise)]

    def noise_number(self, utterance_number: int, draw: int) -> int:
        """The utterances take the noises in turn, and each draw starts with another."""
        return (utterance_number + draw) % len(self.noise_names())

    def folder(self, part: str, damage: str, rate_hz: int, draw: int = 0) -> Path:
        """Returns a folder of WAV files with a `text`. Each draw takes other stretches of the noises."""
        if not is_noise(damage):
            draw = 0

        def make(folder: Path) -> None:
            folder.mkdir()
            if damage != "clean":
                self._write_damaged(folder, part, damage, rate_hz, draw)
            elif part.startswith("digits-"):
                self._write_digits(folder, part.removeprefix("digits-"), rate_hz)
            else:
                self._write_clean(folder, part, rate_hz)

        return made(self.work, f"speech/{part}-{damage}-{rate_hz}-{draw}", make)

    def _originals(self, part: str) -> list[Path]:
        if part == "test":
            return recordings_in(self.test_speech)
        recordings = recordings_in(self.train_speech)
        speakers = sorted({_speaker_of(path) for path in recordings})
        tuning_speakers = speakers[::DEVELOPMENT_ONE_IN]
        if part == "development":
            return [path for path in recordings if _speaker_of(path) in tuning_speakers]
        return [path for path in recordings if _speaker_of(path) not in tuning_speakers]

    def _write_clean(self, folder: Path, part: str, rate_hz: int) -> None:
        source = self.test_speech if part == "test" else self.train_speech
        texts = melmend.read_table(source / "text")
        originals = self._originals(part)
        for path in originals:
            _write(folder / f"{path.stem}.wav", _read(path, rate_hz), rate_hz)
        _write_texts(folder, {path.stem: texts[path.stem] for path in originals})

    def _write_digits(self, folder: Path, part: str, rate_hz: int) -> None:
        """There are few such utterances, so each is there once for every noise."""
        source = self.folder(part, "clean", rate_hz)
        texts = {}
        for key, text in melmend.read_table(source / "text").items():
            if not set(text.split()) <= set(DIGITS):
                continue
            samples = np.pad(_read(source / f"{key}.wav", rate_hz), round(DIGITS_MARGIN_S * rate_hz))
            for copy in range(len(self.noise_names())):
                _write(folder / f"{key}-{copy}.wav", samples, rate_hz)
                texts[f"{key}-{copy}"] = text
        _write_texts(folder, texts)

    def _write_damaged(self, folder: Path, part: str, damage: str, rate_hz: int, draw: int) -> None:
        """Only the test speech hears the test noises. The rest hears other stretches of the same recordings."""
        noise_folder = self.test_noise if part.endswith("test") else self.train_noise
        noises = []
        if is_noise(damage):
            noises = [_read(noise_folder / path.name, rate_hz) for path in recordings_in(self.test_noise)]
        margin = round(DIGITS_MARGIN_S * rate_hz) if part.startswith("digits-") else 0
        rng = np.random.default_rng(draw)

        clean = self.folder(part, "clean", rate_hz)
        texts = melmend.read_table(clean / "text")
        for number, key in enumerate(texts):
            samples = _read(clean / f"{key}.wav", rate_hz)
            if is_channel(damage):
                samples = _filtered(samples, damage, rate_hz)
            else:
                noise = noise_excerpt(noises[self.noise_number(number, draw)], len(samples), rng)
                samples = _with_noise(samples, noise, snr_db_of(damage), margin)
            _write(folder / f"{key}.wav", samples, rate_hz)
        _write_texts(folder, texts)
