"""The front ends that fit a decoder's configuration, and its audio as they take it."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from melmend import ConfigError, FrontEnd, InputError
from melmend_integration.sphinx import feat_params

STOCK_RATE_HZ = 16000
MAX_FLOAT_PEAK = 100.0  # past that, floats are integers in disguise


def rates_hz(config: Any, given_hz: float | None) -> tuple[int, int]:
    """The audio's and the acoustic model's."""
    path = config["featparams"] or (config["hmm"] and Path(config["hmm"], "feat.params"))
    own = feat_params.read_settings(Path(path)) if path and Path(path).is_file() else {}
    if "samprate" in own:
        return round(given_hz or float(own["samprate"])), round(float(own["samprate"]))
    audio_hz = round(given_hz or STOCK_RATE_HZ)
    fits = audio_hz < STOCK_RATE_HZ and float(own.get("upperf", config["upperf"])) <= audio_hz / 2
    return audio_hz, audio_hz if fits else STOCK_RATE_HZ


def as_pcm(data: Any, byte_order: str) -> bytes:
    """Little-endian 16-bit mono. Bytes are taken as they come; an array's type and shape say what it holds."""
    view = memoryview(data)
    if view.itemsize == 1:
        raw = view.tobytes()
        return np.frombuffer(raw, ">i2", len(raw) // 2).astype("<i2").tobytes() if byte_order == "big" else raw
    samples = np.asarray(view)
    if samples.dtype.kind == "f" and np.abs(samples).max(initial=0) <= MAX_FLOAT_PEAK:
        samples = samples.astype(np.float32) * 32768
    elif samples.dtype.kind != "i" or samples.itemsize != 2:
        raise InputError(f"the scale of these {samples.dtype} samples is ambiguous: pass int16, or floats within ±1")
    if samples.ndim > 1:
        samples = samples.ravel() if 1 in samples.shape else samples.reshape(len(samples), -1).mean(axis=1)
    return samples.round().clip(-32768, 32767).astype("<i2").tobytes()


def front_end_settings(config: Any) -> dict[str, Any]:
    return {key: value for key in (*feat_params.DEFAULTS, "featparams", "hmm") if (value := config[key]) is not None}


class FrontEnds:
    """`choice` is the decoder's `melmend=`."""

    def __init__(self, choice: Any, config: Any, audio_hz: int, model_hz: int) -> None:
        self._choice, self._cepstra, self.audio_hz = choice, config["ncep"], audio_hz
        self._settings = front_end_settings(config) | {"samprate": model_hz}
        if not config["hmm"] and not config["featparams"]:
            self._settings["featparams"] = os.devnull  # a model given file by file must not get en-us's settings
        if audio_hz != model_hz or choice not in ("sphinx", "sphinx-plain"):
            self._settings["nfft"] = 0  # people raise it for their audio's rate; the model's own file still counts
        self._chosen = self._built(choice or "live")
        self.has_second_pass = self._chosen.delay_s is None

    def _built(self, choice: Any) -> FrontEnd:
        recognizer = json.dumps({"name": "pocketsphinx", "options": self._settings}, ensure_ascii=False)
        front_end = choice if isinstance(choice, FrontEnd) else FrontEnd(choice, overrides=[f"recognizer={recognizer}"])
        profile = front_end.profile
        if (profile.output, profile.c0, profile.cepstra + 1, profile.delta_windows) != (
            "mfcc",
            "first",
            self._cepstra,
            (),
        ):
            raise ConfigError(f"PocketSphinx cannot read profile {profile.name}")
        return front_end

    @cached_property
    def live(self) -> FrontEnd:
        return self._built("live") if self.has_second_pass else self._chosen

    @cached_property
    def whole(self) -> FrontEnd:
        return self._chosen if self._choice else self._built("auto")

    @cached_property
    def plain(self) -> FrontEnd:
        return self._built("sphinx")
