"""What the server offers: speech-to-text and wake phrases, each by a `Transcriber`."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from wyoming.info import AsrModel, AsrProgram, Attribution, Info, WakeModel, WakeProgram

from melmend import __version__
from melmend.batch.setup import Setup
from melmend.contract.recognizer import AudioRecognizer
from melmend.recognition.transcriber import Transcriber

NAME = "melmend"
_WORD = re.compile(r"[^\W_]+")


def wake_name(phrase: str) -> str:
    """The phrase without its `/threshold/`."""
    words, _, _ = phrase.partition("/")
    return " ".join(words.split())


def _plain(name: str) -> str:
    """The same for "Smart mirror!" and "smart_mirror"."""
    return " ".join(_WORD.findall(name.casefold()))


def name_of_spotted(text: str, phrases: Sequence[str]) -> str:
    """A recognizer spells a phrase as its dictionary does, which may differ a little from the user's spelling."""
    names = {_plain(wake_name(phrase)): wake_name(phrase) for phrase in phrases}
    (nearest,) = difflib.get_close_matches(_plain(text), names, n=1, cutoff=0)
    return names[nearest]


def _artifact(name: str, description: str) -> dict[str, Any]:
    """What the protocol says of every program and model."""
    attribution = Attribution(NAME, url="")
    return {
        "name": name,
        "description": description,
        "attribution": attribution,
        "installed": True,
        "version": __version__,
    }


@dataclass(frozen=True)
class Service:
    """It can travel to a worker."""

    setup: Setup
    wake_phrases: tuple[str, ...]
    pause_s: float

    @property
    def takes_commands(self) -> bool:
        return self.setup.config.recognizer.hears_whole_recordings()

    @property
    def loads_in_workers(self) -> bool:
        """A recognizer that takes audio may start a program, or threads, when it is first used. No fork keeps those."""
        return isinstance(self.setup.config.recognizer, AudioRecognizer)

    def phrases_named(self, names: Sequence[str]) -> tuple[str, ...]:
        """All of them, if there are no names."""
        wanted = {_plain(name) for name in names}
        return tuple(phrase for phrase in self.wake_phrases if not names or _plain(wake_name(phrase)) in wanted)

    def _new_transcriber(self, phrases: tuple[str, ...]) -> Transcriber:
        config = self.setup.config
        if phrases:  # it will take no command, so it need not load the grammar or the language model
            config = replace(config, recognizer=config.recognizer.for_keywords(phrases))
        return Transcriber(config, wake=phrases, pause_s=self.pause_s)

    def load(self, speech: bytes, rate_hz: int) -> None:
        """Loads now what every forked worker would load again. Some caches fill only on `speech`, in int16."""
        for phrases in {(), self.wake_phrases}:
            transcriber = self._new_transcriber(phrases)
            transcriber.load()
            _unused_transcribers[self, phrases] = transcriber
        if not self.loads_in_workers:
            spare = self._new_transcriber(())
            spare.start(rate_hz, partials=False)
            spare.feed(speech)
            spare.close()

    def unused_transcriber(self, phrases: tuple[str, ...] = ()) -> Transcriber:
        """For these wake phrases, or else for speech-to-text. A used one may have adapted to its last speaker."""
        return _unused_transcribers.pop((self, phrases), None) or self._new_transcriber(phrases)

    def info(self) -> Info:
        languages = [self.setup.config.recognizer.spoken_language().replace("_", "-")]
        asr = AsrProgram(
            **_artifact(NAME, "Speech-to-text that mends noisy audio"),
            models=[AsrModel(**_artifact(NAME, "Commands" if self.takes_commands else "Speech"), languages=languages)],
            # The repair does both jobs, and was trained on audio that had been through neither.
            prefers_auto_gain_enabled=False,
            prefers_noise_reduction_enabled=False,
        )
        names = dict.fromkeys(wake_name(phrase) for phrase in self.wake_phrases)
        wake_models = [WakeModel(**_artifact(name, name), languages=languages, phrase=name) for name in names]
        wake = WakeProgram(**_artifact(NAME, "Wake phrases"), models=wake_models)
        return Info(asr=[asr], wake=[wake] if wake_models else [])


_unused_transcribers: dict[tuple[Service, tuple[str, ...]], Transcriber] = {}  # a fork gets its own copy of them
