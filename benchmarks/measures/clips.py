"""Reading a set, and feeding its recordings as a microphone would."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import melmend
from melmend.audio.files import open_audio
from melmend.audio.options import InputOptions
from melmend.audio.suffixes import looks_like_audio
from melmend_integration import Decoder

RATE_HZ = 16000
CHUNK_SAMPLES = 800
SECONDS_AN_HOUR = 3600


class Clip(NamedTuple):
    samples: np.ndarray  # int16
    text: str

    @property
    def length_s(self) -> float:
        return len(self.samples) / RATE_HZ


def read_samples(path: Path) -> np.ndarray:
    with open_audio(melmend.Recording(path.stem, path), InputOptions()) as audio:
        return audio.samples(RATE_HZ).clip(-32768, 32767).astype(np.int16)


def clips(folder: Path) -> Iterator[Clip]:
    texts = melmend.read_table(folder / "text") if (folder / "text").exists() else {}
    for path in sorted(filter(looks_like_audio, folder.iterdir())):
        yield Clip(read_samples(path), texts.get(path.stem, ""))


def chunks(samples: np.ndarray) -> Iterator[np.ndarray]:
    for start in range(0, len(samples), CHUNK_SAMPLES):
        yield samples[start : start + CHUNK_SAMPLES]


def listened(transcriber: melmend.Transcriber, samples: np.ndarray) -> list[str]:
    """The words that `listen` would print."""
    transcriber.start(RATE_HZ, partials=False)
    events = transcriber.feed(samples) + transcriber.close()
    return [word.text for event in events for word in event.accepted_words]


class Decoded(NamedTuple):
    text: str
    wait_s: float  # of CPU time, from the end of the audio to the result


def decoded(decoder: Decoder, samples: np.ndarray) -> Decoded:
    decoder.start_utt()
    for chunk in chunks(samples):
        decoder.process_raw(chunk)
    started_s = time.process_time()
    decoder.end_utt()
    hypothesis = decoder.hyp()
    return Decoded(hypothesis.hypstr if hypothesis else "", time.process_time() - started_s)
