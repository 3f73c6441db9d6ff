"""One self-contained HTML page. It plays the recording and its repair, and a click on a word plays that word."""

import io
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np
import soundfile

from melmend.audio.source import FULL_SCALE
from melmend.contract.recognizer import Word

PAGE_START = rb'<!doctype html>.{0,1000}<link rel="icon" href="data:,">\s*<style>\s*body { font: 16px/1.5 system-ui'


class Version(NamedTuple):
    """The recording as it is, or repaired."""

    samples: np.ndarray  # at 16-bit scale
    rate_hz: int
    words: Sequence[Word] | None  # None: the recognizer cannot read this configuration's features


def _wav_as_base64(version: Version) -> str:
    samples = version.samples.astype(np.float32)
    peak = max(FULL_SCALE, np.abs(samples).max(initial=0))
    wav = io.BytesIO()
    soundfile.write(wav, samples / peak, version.rate_hz, "PCM_16", format="WAV")
    return b64encode(wav.getbuffer()).decode()


def _button(word: Word) -> str:
    return f'<button data-start="{word.start_s:.2f}" data-end="{word.end_s:.2f}">{escape(word.text)}</button>'


def _transcript(heading: str, player: str, words: Sequence[Word] | None) -> str:
    if words is None:
        return ""
    buttons = " ".join(map(_button, words)) or "No words."
    return f'<h2>{heading}</h2>\n<p data-player="{player}">{buttons}</p>\n'


def page(title: str, findings: Sequence[str], original: Version, repaired: Version, png: bytes) -> bytes:
    template = Template(Path(__file__).with_name("page.html").read_text("utf-8"))
    unaided_transcript = _transcript("Unaided", "original", original.words)
    repaired_transcript = _transcript("Repaired", "repaired", repaired.words)
    text = template.substitute(
        title=escape(title),
        findings="".join(f"<li>{escape(line)}</li>" for line in findings),
        original=_wav_as_base64(original),
        repaired=_wav_as_base64(repaired),
        transcripts=unaided_transcript + repaired_transcript,
        picture=b64encode(png).decode(),
    )
    return text.encode(errors="replace")
