"""The Python API: build a front end, then call it on audio or open a stream."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from melmend.base.memory import keep_freed_memory
from melmend.config.layers import ConfigSource
from melmend.config.registry import Registry
from melmend.config.resolved import TYPICAL_RATE_HZ, resolve
from melmend.contract.method import Method
from melmend.contract.recognizer import Word
from melmend.engine.audio_repair import AudioRequest
from melmend.engine.audio_stream import AudioStream
from melmend.engine.file_run import Result, Source, open_run
from melmend.engine.stream import Stream, delay_s, why_not_live
from melmend.features.profile import Profile


class FrontEnd:
    """A preset's name, a file or a dict, with `key=value` overrides and any plugins that are not installed.

    Audio is a file, or samples with their rate: int16 or floats within ±1, as (samples,) or (samples, channels).
    It holds no state, so threads can share it.
    """

    def __init__(
        self,
        config: ConfigSource = "auto",
        *,
        overrides: Sequence[str] = (),
        plugins: Iterable[str | Path | type[Method] | type[Profile]] | Registry = (),
    ) -> None:
        self._config = resolve(config, overrides, plugins if isinstance(plugins, Registry) else Registry(plugins))
        self._config.check()
        keep_freed_memory()

    @property
    def profile(self) -> Profile:
        return self._config.profile

    @property
    def delay_s(self) -> float | None:
        """From a frame's first sample until a stream returns it, resampling aside. None: it cannot stream."""
        return None if why_not_live(self._config) else delay_s(self._config, self.profile.at_rate(TYPICAL_RATE_HZ))

    def stream(self, rate_hz: int) -> Stream:
        return Stream(self._config, rate_hz)

    def __call__(self, audio: Source, rate_hz: int | None = None, *, clean: Source | None = None) -> Result:
        with open_run(self._config, audio, rate_hz, clean) as run:
            return run.result()

    def features(self, audio: Source, rate_hz: int | None = None, *, clean: Source | None = None) -> np.ndarray:
        """The features alone, without holding a long recording's spectrograms."""
        with open_run(self._config, audio, rate_hz, clean) as run:
            return run.features()

    def repair(
        self,
        audio: Source,
        rate_hz: int | None = None,
        *,
        clean: Source | None = None,
        strength: float | None = None,
        for_recognizer: bool = False,
        out_rate_hz: int | None = None,
    ) -> tuple[np.ndarray, int]:
        """Returns the repaired audio as mono int16, and its rate. It lasts as long as the original, with no shift.

        `strength` is the repair's share in it, from 0 to 1 (default: 0.9). With `for_recognizer`, the configuration's
        recognizer computes the repaired features from it. The rate is 16 kHz, or that recognizer's own, unless
        `out_rate_hz` gives another.
        """
        request = AudioRequest(strength, for_recognizer, out_rate_hz)
        request.check(self._config)
        with open_run(self._config, audio, rate_hz, clean) as run:
            samples = np.concatenate(list(run.repaired_audio(request)))
        return samples, request.out_rate_hz(self._config)

    def repair_stream(
        self,
        rate_hz: int,
        *,
        strength: float | None = None,
        for_recognizer: bool = False,
        out_rate_hz: int | None = None,
    ) -> AudioStream:
        """Opens a stream that takes audio at that rate and returns it repaired. The options are those of `repair`."""
        request = AudioRequest(strength, for_recognizer, out_rate_hz)
        request.check(self._config)
        return AudioStream(self._config, rate_hz, request)

    def decode(self, audio: Source, rate_hz: int | None = None, *, clean: Source | None = None) -> list[Word]:
        self._config.recognizer.check(self.profile)
        with open_run(self._config, audio, rate_hz, clean) as run:
            return run.transcript()
