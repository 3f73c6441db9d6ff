"""`pocketsphinx.Decoder` with melmend in front of it."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pocketsphinx

from melmend import ConfigError, FrontEnd, Stream
from melmend_integration.sphinx import feat_params, keywords
from melmend_integration.sphinx.feeding import ChunkFeeder, feed_whole

STOCK_RATE_HZ = 16000
LEAST_SPEECH_SHARE = 0.2  # with less, an utterance's own mean is the noise's
log = logging.getLogger("melmend")


def _rates_hz(config: Any, given_hz: float | None) -> tuple[int, int]:
    """The audio's and the acoustic model's."""
    path = Path(config["featparams"] or Path(config["hmm"] or "", "feat.params"))
    own = feat_params.read_settings(path) if path.is_file() else {}
    if "samprate" in own:
        return round(given_hz or float(own["samprate"])), round(float(own["samprate"]))
    audio_hz = round(given_hz or STOCK_RATE_HZ)
    fits = audio_hz < STOCK_RATE_HZ and float(own.get("upperf", config["upperf"])) <= audio_hz / 2
    return audio_hz, audio_hz if fits else STOCK_RATE_HZ


class Decoder(pocketsphinx.Decoder):
    """Takes what `pocketsphinx.Decoder` takes, and audio at any `samprate`.

    `melmend` chooses the configuration: a preset, a file, a dict or a `FrontEnd`. By default chunks get `live`, and
    audio with `full_utt=True` gets `auto`.
    """

    def __init__(self, *arguments: Any, melmend: Any = None, **options: Any) -> None:
        config = arguments[0] if len(arguments) == 1 and isinstance(arguments[0], pocketsphinx.Config) else None
        self._choice, self._given_hz = melmend, options.get("samprate")
        config = pocketsphinx.Config(*arguments, **options) if config is None else config
        with self._at_the_models_rate(config):
            super().__init__(config)
        self._start_afresh()
        self._front_end  # noqa: B018, so that a wrong configuration fails here and not in mid-stream
        self._name_unknown_keywords(keywords.phrases_in(config["keyphrase"], config["kws"]))

    @contextmanager
    def _at_the_models_rate(self, config: Any) -> Iterator[None]:
        """PocketSphinx gets cepstra, so its own front end must not be held to the audio's rate."""
        stated_hz = config["samprate"]
        self._audio_hz, self._model_hz = _rates_hz(config, stated_hz if stated_hz != STOCK_RATE_HZ else self._given_hz)
        config["samprate"] = self._model_hz
        try:
            yield
        finally:
            config["samprate"] = self._audio_hz

    def _start_afresh(self) -> None:
        self._stream: Stream | None = None
        self._feeder: ChunkFeeder | None = None
        self._has_heard = False

    def _built(self, choice: Any) -> FrontEnd:
        if isinstance(choice, FrontEnd):
            return choice
        front = {
            key: value
            for key in (*feat_params.DEFAULTS, "featparams", "hmm")
            if (value := self.config[key]) is not None
        }
        recognizer = {"name": "pocketsphinx", "options": front | {"samprate": self._model_hz}}
        return FrontEnd(choice, overrides=[f"recognizer={json.dumps(recognizer, ensure_ascii=False)}"])

    @cached_property
    def _front_end(self) -> FrontEnd:
        front_end = self._built(self._choice or "live")
        profile = front_end.profile
        if (profile.output, profile.c0, profile.cepstra + 1, profile.delta_windows) != (
            "mfcc",
            "first",
            self.config["ncep"],
            (),
        ):
            raise ConfigError(f"PocketSphinx cannot read profile {profile.name}")
        return front_end

    @cached_property
    def _whole_front_end(self) -> FrontEnd:
        return self._front_end if self._choice else self._built("auto")

    def _name_unknown_keywords(self, phrases: list[str]) -> None:
        for phrase in phrases:
            for word in (word for word in phrase.split() if not self.lookup_word(word)):
                log.warning("the keyword '%s' can never be found: '%s' is not in the dictionary", phrase, word)

    def _reinitialise(self, function: Any, config: Any) -> None:
        before = self._model_hz, self.config["hmm"], [self.config[key] for key in feat_params.DEFAULTS]
        with self._at_the_models_rate(self.config if config is None else config):
            function(config)
        if config is not None or before != (
            self._model_hz,
            self.config["hmm"],
            [self.config[key] for key in feat_params.DEFAULTS],
        ):
            self.__dict__.pop("_front_end", None)
            self.__dict__.pop("_whole_front_end", None)
        self._start_afresh()

    def reinit(self, config: Any = None) -> None:
        self._reinitialise(super().reinit, config)

    def reinit_feat(self, config: Any = None) -> None:
        self._reinitialise(super().reinit_feat, config)

    def add_keyphrase(self, name: str, keyphrase: str) -> None:
        self._name_unknown_keywords([keyphrase])
        super().add_keyphrase(name, keyphrase)

    def add_kws(self, name: str, keyfile: str) -> None:
        super().add_kws(name, keyfile)
        self._name_unknown_keywords(keywords.phrases_in(None, keyfile))

    def process_raw(self, data: Any, no_search: bool = False, full_utt: bool = False) -> None:
        pcm = memoryview(data).tobytes()
        if self.config["input_endian"] == "big":
            pcm = np.frombuffer(pcm, ">i2", len(pcm) // 2).astype("<i2").tobytes()
        if full_utt and self._stream is None:
            result = self._whole_front_end(np.frombuffer(pcm, "<i2", len(pcm) // 2), self._audio_hz)
            if (
                self._choice
                or result.speech is None
                or not len(result.speech)
                or result.speech.mean() >= LEAST_SPEECH_SHARE
            ):
                if len(result.features):
                    feed_whole(self, result.features, no_search)
                return
        if self._stream is None or self._feeder is None:
            self._stream, self._feeder = (
                self._front_end.stream(self._audio_hz),
                ChunkFeeder(self, has_heard=self._has_heard),
            )
        self._feeder.feed(self._stream.advance(pcm), no_search)

    def end_utt(self) -> None:
        stream, feeder, self._stream, self._feeder = self._stream, self._feeder, None, None
        if stream and feeder:
            feeder.feed(stream.advance(b"", last=True))
        super().end_utt()
        if feeder:
            feeder.keep_mean()
            self._has_heard = feeder.has_heard
