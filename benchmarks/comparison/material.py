"""Speech, recognizers and priors, each made once in the work folder."""

import json
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from string import Template

import numpy as np
import small_recognizer
import soundfile
import soxr
from filelock import FileLock
from scipy import signal
from scipy.io import wavfile

import melmend
from melmend.cli import main as command
from melmend.damage import noise_excerpt, scale_to_snr

PLUGINS = [Path(__file__).with_name(name) for name in ("band_tracks.py", "true_phones.py")]
AUDIO = (".flac", ".opus", ".wav", ".sph", ".ogg")
SNRS = ("clean", "20 dB", "15 dB", "10 dB", "5 dB", "0 dB", "-5 dB")
CUTOFFS = ("clean", "2500 Hz", "2000 Hz", "1500 Hz", "1000 Hz")
WIDE_CHANNELS = ("clean", "6000 Hz", "4000 Hz", "2000-4000 Hz", "2000 Hz")
DEVELOPMENT_ONE_IN = 8  # of the training speakers
KEPT_SHARE = 0.9  # of the training utterances; the seed draws them
ADAPTATION_UTTERANCES = 100
MEL_FLOORS_DB = (20, 25, 30, 35, 40, 45, 50, 60)
HTK = {"profile": {"name": "htk", "sample_rate_hz": 16000}}
FBANK = {"profile": {"name": "etsi-8k", "energy": "none", "c0": "none", "output": "fbank"}}
FRONT_ENDS = {"etsi": "etsi-cmn", "ss": "paper-ss", "afe": "paper-afe", "htk": HTK, "fbank": FBANK}
# By name: the front end, and the arguments of `melmend train`.
PRIORS = {
    "gmm256": ("etsi", "--method=tgi"),
    "gmm64": ("etsi", "--method=cluster", "--set=reconstructor={name: cluster, training: {components: 64}}"),
    "gmm64_htk": ("htk", "--method=vts", "--set=enhancers={name: vts, training: {components: 64}}"),
    "patches": ("etsi", "--method=patch"),
    "tracks": ("etsi", "--method=band-tracks"),
    "windows": ("etsi", "--method=tf-mfr"),
    "correlations": ("etsi", "--method=correlation"),
    "prm": ("etsi", "--method=prm"),
    "cutoffs": ("etsi", "--method=trained-cutoff"),
}
# These are fitted for each channel, from its $damaged speech or its $channels_hz.
_STEREO, _BY_PHONE = "--damaged=$damaged", "--set=recognizer=$recognizer"
CORRECTORS = {
    "ratz": ("etsi", "--method=ratz", _STEREO),
    "blind_ratz": (
        "etsi",
        "--method=ratz",
        "--set=correctors={name: ratz, training: {stereo: false, max_frames: 60000}}",
        _STEREO,
    ),
    "polynomials": ("htk", "--method=polynomial", _STEREO, _BY_PHONE),
    **{
        f"mel_polynomials_{db}": (
            "htk",
            "--method=polynomial",
            f"--set=correctors={{name: polynomial, training: {{filtering: mel, mel_floor_db: {db}}}}}",
            "--set=correctors.training.channels_hz=$channels_hz",
            _BY_PHONE,
        )
        for db in MEL_FLOORS_DB
    },
}


def filled(templates: Iterable[str], value: Callable[[str], str]) -> list[str]:
    """Only the $NAMEs that occur are asked for, since a value can take long to make."""
    return [t.substitute({name: value(name) for name in t.get_identifiers()}) for t in map(Template, templates)]


def rate_hz_of(front_end: str) -> int:
    return 16000 if front_end == "htk" else 8000


def missing_hz(channel: str) -> list[int]:
    return [*map(int, channel.removesuffix(" Hz").split("-")), 24000][:2]


def recordings_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in AUDIO)


def _filtered(samples: np.ndarray, channel: str, rate_hz: int) -> np.ndarray:
    low_hz, high_hz = missing_hz(channel)
    design = (32, low_hz, "lowpass") if high_hz > rate_hz else (16, [low_hz, high_hz], "bandstop")
    return signal.sosfilt(signal.butter(*design, fs=rate_hz, output="sos"), samples)


@dataclass(frozen=True)
class Material:
    train_speech: Path
    test_speech: Path
    train_noise: Path
    test_noise: Path
    dictionary: Path
    lm: Path
    work: Path

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        """Whole or not at all, so that a killed run resumes, and by one process only."""
        path = self.work / name.replace(" ", "")
        if not path.exists():
            (unfinished := path.parent / "unfinished" / path.name).parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{unfinished}.lock"):
                if not path.exists():
                    shutil.rmtree(unfinished, ignore_errors=True)
                    make(unfinished)
                    unfinished.rename(path)
        return path

    def _originals(self, part: str) -> list[Path]:
        """`development` is speakers of the training folder, whom `train` leaves out. An id is NAME-SPEAKER-…."""
        if part == "test":
            return recordings_in(self.test_speech)
        speakers = {path: path.stem.split("-")[:2][-1] for path in recordings_in(self.train_speech)}
        held = set(sorted(set(speakers.values()))[::DEVELOPMENT_ONE_IN])
        return [path for path, speaker in speakers.items() if (speaker in held) == (part == "development")]

    def speech(self, part: str, damage: str, rate_hz: int, draw: int = 0) -> Path:
        """Only `test` hears the test noises. A draw takes other stretches, and pairs them with other utterances."""
        draw = draw if damage.endswith("dB") else 0

        def make(folder: Path) -> None:
            noise_folder, rng = self.test_noise if part == "test" else self.train_noise, np.random.default_rng(draw)
            names = [path.name for path in recordings_in(self.test_noise)]
            noises = [soxr.resample(*soundfile.read(noise_folder / name), rate_hz) for name in names]
            originals = (
                self._originals(part) if damage == "clean" else recordings_in(self.speech(part, "clean", rate_hz))
            )
            folder.mkdir()
            for number, path in enumerate(originals, draw):
                samples = soxr.resample(*soundfile.read(path), rate_hz)
                if damage.endswith("dB"):
                    noise = noise_excerpt(noises[number % len(noises)], len(samples), rng)
                    samples += scale_to_snr(noise, samples, int(damage.split()[0]))
                elif damage.endswith("Hz"):
                    samples = _filtered(samples, damage, rate_hz)
                wavfile.write(
                    folder / f"{path.stem}.wav", rate_hz, (samples * 32768).round().clip(-32768, 32767).astype("i2")
                )
            texts = melmend.read_table((self.test_speech if part == "test" else self.train_speech) / "text")
            (folder / "text").write_text("".join(f"{path.stem} {texts[path.stem]}\n" for path in originals))

        return self.made(f"speech/{part}-{damage}-{rate_hz}-{draw}", make)

    def _drawn(self, front_end: str, damage: str, seed: int, count: int | None = None) -> dict[Path, str]:
        folder = self.speech("train", damage, rate_hz_of(front_end))
        texts = list(melmend.read_table(folder / "text").items())
        chosen = np.random.default_rng(seed).permutation(len(texts))[: count or int(KEPT_SHARE * len(texts))]
        return {folder / f"{texts[number][0]}.wav": texts[number][1] for number in sorted(chosen)}

    def acoustic_model(self, front_end: str, seed: int, damage: str = "clean") -> Path:
        """A model for a noise goes on from the one for the next milder noise. The others start flat."""

        def make(path: Path) -> None:
            start = self.acoustic_model(front_end, seed, SNRS[SNRS.index(damage) - 1]) if damage in SNRS[1:] else None
            texts = self._drawn(front_end, damage, seed)
            small_recognizer.train(texts, self.dictionary, path, melmend.FrontEnd(FRONT_ENDS[front_end]), start)

        return self.made(f"recognizers/{front_end}-{damage}-{seed}", make)

    def recognizer(self, front_end: str, seed: int, damage: str = "clean") -> dict:
        files = {"hmm": str(self.acoustic_model(front_end, seed, damage)), "dictionary": str(self.dictionary)}
        if front_end == "fbank":
            return files | {"name": "masked-hmm"}
        return files | {
            "lm": str(self.lm),
            "trained_on_profile": True,
            "options": {"fwdflat": False, "bestpath": False},
        }

    def transform(self, name: str, repair: melmend.FrontEnd, front_end: str, damage: str, seed: int) -> Path:
        """MLLR, on damaged training speech after the repair."""
        texts, model = self._drawn(front_end, damage, seed, ADAPTATION_UTTERANCES), self.acoustic_model(front_end, seed)
        return self.made(
            f"transforms/{name}", lambda path: small_recognizer.adapt(texts, self.dictionary, path, repair, model)
        )

    def fitted(self, name: str, damage: str) -> Path:
        """On the recognizers' training speech, as the papers do. Clean speech gets the widest channel's corrector."""
        front_end, *arguments = (PRIORS | CORRECTORS)[name]
        channel = damage if damage != "clean" else (WIDE_CHANNELS if front_end == "htk" else CUTOFFS)[1]

        def make(path: Path) -> None:
            rate_hz, profile = rate_hz_of(front_end), HTK["profile"] if front_end == "htk" else "etsi-8k"
            given = [
                str(self.speech("train", "clean", rate_hz)),
                "--config=sphinx",
                *(f"--plugin={plugin}" for plugin in PLUGINS),
                f"--out={path}",
            ]
            values = {
                "damaged": lambda: str(self.speech("train", channel, rate_hz)),
                "channels_hz": lambda: json.dumps([[missing_hz(channel)]]),
                "recognizer": lambda: json.dumps(self.recognizer(front_end, 0)),
            }
            given += [f"--set=profile={json.dumps(profile)}", *filled(arguments, lambda key: values[key]())]
            if command(["train", *given]):
                raise SystemExit(f"{name} could not be fitted")

        return self.made(f"priors/{name}-{channel}.npz" if name in CORRECTORS else f"priors/{name}.npz", make)
