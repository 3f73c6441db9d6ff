"""The Python API: build a front end, then call it on audio or open a stream."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from melmend.base.errors import ConfigError
from melmend.base.memory import keep_freed_memory
from melmend.config.layers import ConfigSource
from melmend.config.registry import Registry
from melmend.config.resolved import TYPICAL_RATE_HZ, resolve
from melmend.contract.method import Method
from melmend.contract.recognizer import Recognizer, Word
from melmend.engine.audio_repair import AudioRequest
from melmend.engine.audio_stream import AudioStream
from melmend.engine.file_run import Result, Source, open_run
from melmend.engine.stream import Stream, delay_s, why_not_live
from melmend.features.profile import Profile
from melmend.recognition.endpointing import ENDING_PAUSE_S
from melmend.recognition.permission import needs_permission
from melmend.recognition.transcriber import Transcriber


class FrontEnd:
    """Turns audio into repaired features, repaired audio or words.

    `config` is a preset's name, a file or a dict. `overrides` are `key=value` items, as for `--set`. `plugins` are the
    files or classes of plugins that are not installed. A recognizer's command in `config` needs `allow_commands`.
    Audio is a file, or samples with their rate: int16 or floats within ±1, as (samples,) or (samples, channels).
    `clean` is the same speech undamaged, which only oracles need.
    It holds no state, so threads can share it.
    """

    def __init__(
        self,
        config: ConfigSource = "auto",
        *,
        overrides: Sequence[str] = (),
        plugins: Iterable[str | Path | type[Method] | type[Profile]] | Registry = (),
        allow_commands: bool = False,
    ) -> None:
        registry = plugins if isinstance(plugins, Registry) else Registry(plugins)
        self._config = resolve(config, overrides, registry)
        self._config.check()
        self._may_recognize = allow_commands or not needs_permission(self._config.recognizer, overrides)
        keep_freed_memory()

    @property
    def profile(self) -> Profile:
        """The settings by which it computes features."""
        return self._config.profile

    @property
    def delay_s(self) -> float | None:
        """From a frame's first sample until a stream returns it, resampling aside. None: it cannot stream."""
        if why_not_live(self._config):
            return None
        return delay_s(self._config, self.profile.at_rate(TYPICAL_RATE_HZ))

    def stream(self, rate_hz: int) -> Stream:
        """Opens a stream that takes audio at that rate and returns its features."""
        return Stream(self._config, rate_hz)

    def __call__(self, audio: Source, rate_hz: int | None = None, *, clean: Source | None = None) -> Result:
        """Returns a recording's features, with its mask and its spectrograms before and after repair."""
        with open_run(self._config, audio, rate_hz, clean) as run:
            return run.result()

    def features(self, audio: Source, rate_hz: int | None = None, *, clean: Source | None = None) -> np.ndarray:
        """Returns the features alone, without holding a long recording's spectrograms."""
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

        `strength` is the repair's share in it, from 0 to 1 (default: 0.8, or 0.9 with best). With `for_recognizer`,
        the configuration's recognizer computes the repaired features from it. The rate is 16 kHz, or that recognizer's
        own, unless `out_rate_hz` gives another.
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
        """Returns the words that the configuration's recognizer finds in a recording, with their times."""
        return self.transcriber(reject=False).transcribe(audio, rate_hz, clean=clean).accepted_words

    def transcriber(
        self,
        *,
        wake: Sequence[str] = (),
        pause_s: float = ENDING_PAUSE_S,
        reject: bool = True,
        recognizer: Recognizer | None = None,
    ) -> Transcriber:
        """Returns a `Transcriber`, which turns recordings or live audio into events.

        Live, an utterance ends after `pause_s` without speech, and with `wake` it must follow one of those phrases.
        `reject` says whether speech that is no command is rejected, where the configuration leaves that open.
        `recognizer` takes the place of the configuration's, and must read the same features.
        """
        if recognizer is None and not self._may_recognize:
            raise ConfigError("the configuration would run a command; pass allow_commands=True if you trust it")
        return Transcriber(self._config, wake=wake, pause_s=pause_s, reject=reject, recognizer=recognizer)
