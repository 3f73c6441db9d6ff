"""The recognizers and the methods' models, each made once in the work folder."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np
import small_recognizer

import melmend
from comparison.conditions import CUTOFFS, SNRS, WIDE_CHANNELS, missing_hz
from comparison.language_models import write_bigrams, write_phone_bigrams
from comparison.speech import DIGITS, Speech
from comparison.work_folder import made
from melmend.cli import main as command

_PLUGIN_FILES = ("band_tracks.py", "equal_share.py", "raw_polynomials.py", "true_phones.py")
PLUGINS = [Path(__file__).with_name(name) for name in _PLUGIN_FILES]
KEPT_SHARE = 0.9  # of the training utterances; the seed draws them
ADAPTATION_UTTERANCES = 100
MEL_FLOORS_DB = (20, 25, 30, 35, 40, 45, 50, 60)
# TF-MFR's windows are given as these four sizes.
WINDOW_OPTIONS = ("f1_frames", "f1_bands", "border_frames", "border_bands")
SWEPT_WINDOWS = ((1, 0, 0, 0), (3, 0, 0, 0), (1, 4, 0, 0), (3, 4, 0, 0), (3, 3, 1, 3), (3, 4, 4, 4))
_FOUR_CUTOFFS = f"cutoffs_hz: {[missing_hz(channel)[0] for channel in CUTOFFS[1:]]}"

HTK = {"profile": {"name": "htk", "sample_rate_hz": 16000}}
FBANK = {"profile": {"name": "etsi-8k", "energy": "none", "c0": "none", "output": "fbank"}}
MEAN_KEPT = {"profile": {"name": "etsi-8k", "energy": "none"}}
# What each recognizer is trained on.
FRONT_ENDS = {
    "etsi": "etsi-cmn",
    "etsi-mean-kept": MEAN_KEPT,
    "ss": "paper-ss",
    "afe": "paper-afe",
    "htk": HTK,
    "fbank": FBANK,
}


class Recipe(NamedTuple):
    """How `melmend train` fits a model. A corrector's may use $damaged, $channels_hz and $recognizer."""

    front_end: str
    method: str
    arguments: tuple[str, ...] = ()


def _training(section: str, method: str, options: str) -> str:
    return f"--set={section}={{name: {method}, training: {{{options}}}}}"


def sweep_name(window: tuple[int, ...]) -> str:
    return "windows_" + "_".join(map(str, window))


def window_settings(window: tuple[int, ...]) -> list[str]:
    return [f"reconstructor.{option}={size}" for option, size in zip(WINDOW_OPTIONS, window, strict=True)]


def _swept(window: tuple[int, ...]) -> Recipe:
    training = _training("reconstructor", "tf-mfr", _FOUR_CUTOFFS)
    return Recipe("etsi", "tf-mfr", (training, *(f"--set={setting}" for setting in window_settings(window))))


PRIORS = {
    "gmm256": Recipe("etsi", "tgi"),
    "gmm64": Recipe("etsi", "cluster", (_training("reconstructor", "cluster", "components: 64"),)),
    "gmm64_htk": Recipe("htk", "vts", (_training("enhancers", "vts", "components: 64"),)),
    "patches": Recipe("etsi", "patch"),
    "tracks": Recipe("etsi", "band-tracks"),
    "windows": Recipe("etsi", "tf-mfr"),
    "windows_16_steps": Recipe(
        "etsi", "tf-mfr", (_training("reconstructor", "tf-mfr", f"{_FOUR_CUTOFFS}, window_iterations: 16"),)
    ),
    "context": Recipe("etsi", "tf-mfr", ("--set=reconstructor={name: tf-mfr, prior: context}",)),
    **{sweep_name(window): _swept(window) for window in SWEPT_WINDOWS},
    "correlations": Recipe("etsi", "correlation"),
    "prm": Recipe("etsi", "prm"),
    "cutoffs": Recipe("etsi", "trained-cutoff"),
}

_STEREO = "--damaged=$damaged"
_BY_PHONE = "--set=recognizer=$recognizer"


def _filtered_in_mel(floor_db: int) -> Recipe:
    filtering = _training("correctors", "polynomial", f"filtering: mel, mel_floor_db: {floor_db}")
    channel = "--set=correctors.training.channels_hz=$channels_hz"
    return Recipe("htk", "polynomial", (filtering, channel, _BY_PHONE))


# These are fitted anew for each channel.
CORRECTORS = {
    "ratz": Recipe("etsi", "ratz", (_STEREO,)),
    "blind_ratz": Recipe(
        "etsi", "ratz", (_training("correctors", "ratz", "stereo: false, max_frames: 60000"), _STEREO)
    ),
    "polynomials": Recipe("htk", "polynomial", (_STEREO, _BY_PHONE)),
    "raw_polynomials": Recipe("htk", "raw-polynomial", (_STEREO, _BY_PHONE)),
    **{f"mel_polynomials_{floor_db}": _filtered_in_mel(floor_db) for floor_db in MEL_FLOORS_DB},
}


def filled(templates: Iterable[str], value_of: Callable[[str], str]) -> list[str]:
    """Replaces each $NAME. Only the names that occur are asked for, since a value can take long to make."""
    texts = []
    for template in map(Template, templates):
        values = {name: value_of(name) for name in template.get_identifiers()}
        texts.append(template.substitute(values))
    return texts


def rate_hz_of(front_end: str) -> int:
    return 16000 if front_end == "htk" else 8000


@dataclass(frozen=True)
class Material:
    speech: Speech
    dictionary: Path
    lm: Path

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        return made(self.speech.work, name, make)

    def _training_texts(self, front_end: str, damage: str, seed: int, count: int | None = None) -> dict[Path, str]:
        """A random draw of the training recordings, with their transcripts."""
        folder = self.speech.folder("train", damage, rate_hz_of(front_end))
        texts = melmend.read_table(folder / "text")
        keys = list(texts)
        shuffled = np.random.default_rng(seed).permutation(len(keys))
        chosen = shuffled[: count or int(KEPT_SHARE * len(keys))]
        return {folder / f"{keys[number]}.wav": texts[keys[number]] for number in sorted(chosen)}

    def acoustic_model(self, front_end: str, seed: int, damage: str = "clean") -> Path:
        """A model for a noise goes on from the one for the next milder noise. The others start flat."""

        def make(path: Path) -> None:
            start = None
            if damage in SNRS[1:]:
                milder = SNRS[SNRS.index(damage) - 1]
                start = self.acoustic_model(front_end, seed, milder)
            texts = self._training_texts(front_end, damage, seed)
            small_recognizer.train(texts, self.dictionary, path, melmend.FrontEnd(FRONT_ENDS[front_end]), start)

        return self.made(f"recognizers/{front_end}-{damage}-{seed}", make)

    def recognizer(self, front_end: str, seed: int, damage: str = "clean") -> dict:
        """The `recognizer` section of a configuration."""
        files = {"hmm": str(self.acoustic_model(front_end, seed, damage)), "dictionary": str(self.dictionary)}
        if front_end == "fbank":
            return files | {"name": "masked-hmm"}
        one_pass = {"fwdflat": False, "bestpath": False}
        return files | {"lm": str(self.lm), "trained_on_profile": True, "options": one_pass}

    def digits_lm(self) -> Path:
        words = [digit.upper() for digit in DIGITS]
        return self.made("priors/digits.lm", lambda path: write_bigrams(path, words, []))

    def phone_lm(self) -> Path:
        texts = melmend.read_table(self.speech.folder("train", "clean", rate_hz_of("htk")) / "text")
        return self.made("priors/phones.lm", lambda path: write_phone_bigrams(path, self.dictionary, texts.values()))

    def transform(self, name: str, repair: melmend.FrontEnd, front_end: str, damage: str, seed: int) -> Path:
        """MLLR, on damaged training speech after the repair."""

        def make(path: Path) -> None:
            texts = self._training_texts(front_end, damage, seed, ADAPTATION_UTTERANCES)
            small_recognizer.adapt(texts, self.dictionary, path, repair, self.acoustic_model(front_end, seed))

        return self.made(f"transforms/{name}", make)

    def fitted(self, name: str, damage: str = "clean") -> Path:
        """A method's model. It is fitted on the recognizers' training speech, as in the papers."""
        if name in PRIORS:
            return self.made(f"priors/{name}.npz", lambda path: self._fit(PRIORS[name], damage, path))
        recipe = CORRECTORS[name]
        channel = damage
        if damage == "clean":  # it meets the widest channel's corrector
            channel = WIDE_CHANNELS[1] if recipe.front_end == "htk" else CUTOFFS[1]
        return self.made(f"priors/{name}-{channel}.npz", lambda path: self._fit(recipe, channel, path))

    def _fit(self, recipe: Recipe, channel: str, path: Path) -> None:
        rate_hz = rate_hz_of(recipe.front_end)

        def value_of(name: str) -> str:
            if name == "damaged":
                return str(self.speech.folder("train", channel, rate_hz))
            if name == "channels_hz":
                return json.dumps([[missing_hz(channel)]])
            return json.dumps(self.recognizer(recipe.front_end, seed=0))

        profile = HTK["profile"] if recipe.front_end == "htk" else "etsi-8k"
        arguments = [
            str(self.speech.folder("train", "clean", rate_hz)),
            "--config=sphinx",
            f"--set=profile={json.dumps(profile)}",
            f"--method={recipe.method}",
            f"--out={path}",
            *(f"--plugin={plugin}" for plugin in PLUGINS),
            *filled(recipe.arguments, value_of),
        ]
        failed = command(["train", *arguments])
        if failed:
            raise SystemExit(f"{path.stem} could not be fitted")
