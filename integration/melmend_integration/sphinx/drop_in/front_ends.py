"""The front ends that fit a decoder's configuration, and its audio as they take it."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from melmend import ConfigError, FrontEnd, InputError, Recognizer, Transcriber
from melmend_integration.sphinx import feat_params

STOCK_RATE_HZ = 16000
MAX_FLOAT_PEAK = 100.0  # past that, floats are integers in disguise
_FULL_SCALE = 32768
_PROBE_SAMPLES = 1600


def _model_settings(config: Any) -> dict[str, str]:
    path = config["featparams"]
    if not path and config["hmm"]:
        path = Path(config["hmm"], "feat.params")
    return feat_params.read_settings(Path(path)) if path and Path(path).is_file() else {}


def rates_hz(config: Any, given_hz: float | None) -> tuple[int, int]:
    """The audio's sample rate, and the acoustic model's."""
    model = _model_settings(config)
    if "samprate" in model:
        model_hz = round(float(model["samprate"]))
        return round(given_hz or model_hz), model_hz
    audio_hz = round(given_hz or STOCK_RATE_HZ)
    highest_hz = float(model.get("upperf", config["upperf"]))
    is_narrow_band_model = audio_hz < STOCK_RATE_HZ and highest_hz <= audio_hz / 2
    return audio_hz, audio_hz if is_narrow_band_model else STOCK_RATE_HZ


def as_pcm(data: Any, byte_order: str) -> bytes:
    """Little-endian 16-bit mono. Bytes are taken as they come; an array's type and shape say what it holds."""
    view = memoryview(data)
    if view.itemsize == 1:
        raw = view.tobytes()
        if byte_order == "big":
            return np.frombuffer(raw, ">i2", len(raw) // 2).astype("<i2").tobytes()
        return raw
    samples = np.asarray(view)
    if samples.dtype.kind == "f" and np.abs(samples).max(initial=0) <= MAX_FLOAT_PEAK:
        samples = samples.astype(np.float32) * _FULL_SCALE
    elif samples.dtype.kind != "i" or samples.itemsize != 2:
        raise InputError(f"the scale of these {samples.dtype} samples is ambiguous: pass int16, or floats within ±1")
    if 1 in samples.shape:
        samples = samples.ravel()
    elif samples.ndim > 1:
        samples = samples.reshape(len(samples), -1).mean(axis=1)
    return samples.round().clip(-_FULL_SCALE, _FULL_SCALE - 1).astype("<i2").tobytes()


def front_end_settings(config: Any) -> dict[str, Any]:
    """Those of a decoder's options that bear on its features."""
    keys = (*feat_params.DEFAULTS, "featparams", "hmm")
    return {key: config[key] for key in keys if config[key] is not None}


class FrontEnds:
    """`choice` is the decoder's `melmend=`, and `recognizer` is the decoder itself, as a transcriber sees it."""

    def __init__(self, choice: Any, config: Any, audio_hz: int, model_hz: int, recognizer: Recognizer) -> None:
        self.audio_hz = audio_hz
        self._choice = choice
        self._recognizer = recognizer
        self._cepstrum_count = config["ncep"]
        self._settings = front_end_settings(config) | {"samprate": model_hz}
        if not config["hmm"] and not config["featparams"]:
            self._settings["featparams"] = os.devnull  # a model given file by file must not get en-us's settings
        if audio_hz != model_hz or choice not in ("sphinx", "sphinx-plain"):
            self._settings["nfft"] = 0  # people raise it for their audio's rate; the model's own file still counts
        self.chunked = self._build(choice or "live")
        self.for_chunks = self.chunked.transcriber(recognizer=recognizer)

    def _build(self, choice: Any) -> FrontEnd:
        if isinstance(choice, FrontEnd):
            front_end = choice
        else:
            recognizer = json.dumps({"name": "pocketsphinx", "options": self._settings}, ensure_ascii=False)
            front_end = FrontEnd(choice, overrides=[f"recognizer={recognizer}"])
        profile = front_end.profile
        is_plain_cepstra = profile.output == "mfcc" and profile.c0 == "first" and not profile.delta_windows
        if not is_plain_cepstra or profile.cepstra + 1 != self._cepstrum_count:
            raise ConfigError(f"PocketSphinx cannot read profile {profile.name}")
        return front_end

    @cached_property
    def whole(self) -> FrontEnd:
        """For audio with `full_utt=True`."""
        return self.chunked if self._choice else self._build("auto")

    @cached_property
    def whole_tells_speech(self) -> bool:
        hiss = np.random.default_rng(0).integers(-100, 100, _PROBE_SAMPLES, np.int16)
        return self.whole(hiss, STOCK_RATE_HZ).speech is not None

    @cached_property
    def for_whole_commands(self) -> Transcriber:
        return self.whole.transcriber(recognizer=self._recognizer)

    @cached_property
    def plain(self) -> FrontEnd:
        """With no repair."""
        return self._build("sphinx")
