"""Makes the clips in this folder from sentences.tsv: make.py [NAME...]

It needs `pip install piper-tts huggingface_hub soundfile soxr`. The voices are Piper's en_US-ljspeech-medium and
en_US-john-medium, from rhasspy/piper-voices, both trained on speech that is in the public domain.
Piper draws random numbers, so each run gives slightly different clips. Run the tests after you remake one.
A voice that starts with `espeak-ng` is that program with its options.
"""

import io
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

FOLDER = Path(__file__).parent
RATE_HZ = 16000
LEVEL = 2000  # the samples' standard deviation, at 16-bit scale
STEP = 16  # FLAC leaves out low bits that are always zero, which makes the files a third smaller
SILENT_BELOW = 100
MARGIN_S = 0.02


@cache
def voice(name: str) -> PiperVoice:
    stem = f"en/en_US/{name}/medium/en_US-{name}-medium"
    model = hf_hub_download("rhasspy/piper-voices", f"{stem}.onnx")
    config = hf_hub_download("rhasspy/piper-voices", f"{stem}.onnx.json")
    return PiperVoice.load(model, config)


def by_espeak(text: str, command: str) -> np.ndarray:
    """The text as int16 at 16 kHz, with espeak-ng's own level and pauses."""
    wav = subprocess.run([*command.split(), "--stdout", text], capture_output=True, check=True).stdout
    samples, rate_hz = soundfile.read(io.BytesIO(wav), dtype="int16")
    return soxr.resample(samples, rate_hz, RATE_HZ)


def by_piper(text: str, voice_name: str) -> np.ndarray:
    """The text as int16 at 16 kHz, with no silence at either end."""
    sentences = list(voice(voice_name).synthesize(text.removesuffix(".") + ".", SynthesisConfig(length_scale=1.1)))
    samples = np.concatenate([sentence.audio_float_array for sentence in sentences])
    samples = soxr.resample(samples, sentences[0].sample_rate, RATE_HZ)
    samples *= LEVEL / samples.std()
    audible = np.flatnonzero(np.abs(samples) > SILENT_BELOW)
    margin = round(MARGIN_S * RATE_HZ)
    samples = samples[max(0, audible[0] - margin) : audible[-1] + margin]
    return (np.round(samples / STEP) * STEP).astype(np.int16)


def main(names: list[str]) -> None:
    for line in (FOLDER / "sentences.tsv").read_text("utf-8").splitlines():
        name, voice_name, text = line.split("\t")
        if not names or name in names:
            spoken = by_espeak if voice_name.startswith("espeak-ng") else by_piper
            soundfile.write(FOLDER / f"{name}.flac", spoken(text, voice_name), RATE_HZ, compression_level=1.0)


if __name__ == "__main__":
    main(sys.argv[1:])
