"""The PocketSphinx decoder, fed with cepstra.

Every command loads this module, also one that recognizes nothing. So the searches are imported only when one is made.
"""

from __future__ import annotations

import threading
import zlib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr

from melmend import (
    AcousticModel,
    Alignment,
    ConfigError,
    Frames,
    Judgement,
    Meaning,
    Profile,
    RecognitionStream,
    Recognizer,
    Word,
    readings_of,
)
from melmend_integration.sphinx import feat_params, model_files
from melmend_integration.sphinx.definition import read_definition
from melmend_integration.sphinx.feeding import run_utterance
from melmend_integration.sphinx.judging import THRESHOLD
from melmend_integration.sphinx.model_checks import stock_file

if TYPE_CHECKING:
    from melmend_integration.sphinx.alignment import Aligner
    from melmend_integration.sphinx.searching import Search, SearchSettings
    from melmend_integration.sphinx.streaming import JudgeWords

# Phone candidates come from weighing the phone language model differently.
_PHONE_LANGUAGE_WEIGHTS = (2.0, 4.0, 1.0, 6.0, 0.5)
_PHONE_BEAMS = {"beam": 1e-20, "pbeam": 1e-20}
_DEFAULT_STARTING_MEAN = "40,3,-1"  # PocketSphinx's `cmninit`
# Finding anchors needs only the runs of words that are plain to hear.
_QUICK_SEARCH = {"fwdflat": False, "bestpath": False, "maxhmmpf": 1500, "maxwpf": 10}
# On a network's features, this bound on a language model's search saves time and costs next to no words.
_SEARCH_AFTER_REPAIR = {"maxhmmpf": 3000}
_SEARCH_OPTIONS = {"lm", "jsgf", "fsg", "kws", "keyphrase", "allphone"}
_OTHER_SEARCHES = _SEARCH_OPTIONS - {"lm"}
_MODEL_OPTIONS = {"loglevel", "dict", "fdict", "featparams", "mllr", *feat_params.DEFAULTS}
_PLAIN_CEPSTRA = {"family": "sphinx", "output": "mfcc", "c0": "first", "energy": "none", "delta_windows": ()}
_FRONT_END_KEYS_THAT_MUST_AGREE = (
    "sample_rate_hz", "bands", "cepstra", "dct", "lifter", "low_hz", "high_hz", "shift_ms",
)  # fmt: skip


def _new_search(settings: SearchSettings) -> Search:
    from melmend_integration.sphinx.searching import Search

    return Search(settings)


def _stream_of(search: Search, frames_per_s: float, judge: JudgeWords | None = None) -> RecognitionStream:
    from melmend_integration.sphinx.streaming import SphinxStream

    return SphinxStream(search, frames_per_s, judge)


@lru_cache(maxsize=8)
def _kept_search(settings: SearchSettings, _thread: int, _file_times: tuple[int, ...]) -> Search:
    return _new_search(settings)


class PocketSphinx(Recognizer):
    """PocketSphinx, with its bundled en-us model unless told otherwise."""

    name = "pocketsphinx"

    hmm: Path | None = Field(None, description="Acoustic model folder")
    lm: Path | None = Field(None, description="Language model")
    dictionary: Path | None = Field(None, description="Pronunciations; null: the model's own, or the English ones")
    language: str | None = Field(None, description="For reading numbers, such as fr; null: the dictionary's")
    jsgf: Path | None = Field(None, description="A grammar, in place of the language model")
    commands: Path | None = Field(None, description="A file of phrases, one a line, in place of the language model")
    sentences: Path | None = Field(None, description="Home Assistant's sentence templates: a file, or a folder of them")
    reject: bool | None = Field(None, description="Drop speech that is not a command; null: only in live audio")
    reject_threshold: float = Field(THRESHOLD, ge=0, le=1, description="The least confidence of a command")
    rival_words: bool = Field(True, description="Set a command against common words; false: against any phones")
    rival_lm: Path | None = Field(None, description="A language model that has those words; null: the English one")
    pronunciations: dict[str, str] = Field({}, description="Further pronunciations, as `word: W ER D`")
    keywords: tuple[str, ...] = Field((), description="Phrases to spot, each perhaps with its own `/threshold/`")
    keyword_threshold: float | None = Field(None, gt=0, description="Lower finds more; null: by each phrase's length")
    mllr: Path | None = Field(None, description="A transform of the model's means, as mllr_solve writes it")
    trained_on_profile: bool = Field(False, description="The model was trained on this profile's features as they are")
    phone_lm: Path | None = Field(None, description="Phone language model, for phone-specific correctors")
    options: dict[str, bool | int | float | str] = Field({}, description="Any other decoder option")

    # The search of a stream under a grammar. That grammar's file may change or vanish once the stream has started.
    _grammar_in_use: Search | None = PrivateAttr(None)
    _proposing_search: Search | None = PrivateAttr(None)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The copy may have another search, so it does not inherit the grammar in use."""
        copied = super().model_copy(update=update)
        copied._grammar_in_use = None
        copied._proposing_search = None
        return deepcopy(copied) if deep else copied

    @property
    def _folder(self) -> Path:
        return Path(str(self.options.get("hmm") or self.hmm or stock_file("en-us")))

    @property
    def _front_end_file(self) -> Path:
        return Path(str(self.options.get("featparams") or feat_params.file_in(self._folder)))

    def _model_settings(self) -> dict[str, str]:
        """The model's own file overrides the options, as it does in PocketSphinx."""
        if not self._folder.is_dir():
            raise ConfigError(f"{self._folder}: no such acoustic model folder")
        given = {key: str(value) for key, value in self.options.items() if key in feat_params.DEFAULTS}
        if not self._front_end_file.exists():
            return given
        return given | feat_params.read_settings(self._front_end_file)

    def _decoder_options(self, other_search: dict[str, Any]) -> dict[str, Any]:
        paths = {"hmm": self._folder, "dict": self.dictionary, "mllr": self.mllr}
        if not other_search:
            paths |= {"lm": self.lm, "jsgf": self.jsgf}
        options: dict[str, Any] = {"loglevel": "FATAL"}
        for key, path in paths.items():
            if path and not path.exists():
                raise ConfigError(f"{path}: no such file")
            if path:
                options[key] = str(path)
        for key, value in self.options.items():
            if key in _MODEL_OPTIONS or not other_search:
                options[key] = value
        return options | other_search

    def _search_settings(self, other_search: dict[str, Any]) -> SearchSettings:
        """`other_search` holds the options of a search that takes the place of the configured one."""
        from melmend_integration.sphinx.judging.rival_words import RivalOptions
        from melmend_integration.sphinx.keywords import keyword_of
        from melmend_integration.sphinx.searching import SearchSettings

        options = tuple(self._decoder_options(other_search).items())
        settings = SearchSettings(options, tuple(self.pronunciations.items()), language=self.language)
        if other_search:
            return settings
        if self.reject and not self.hears_whole_recordings():
            raise ConfigError("--reject needs a grammar: give --jsgf, --commands or --sentences")
        spotted = tuple(keyword_of(line, f"keyword '{line}'", self.keyword_threshold) for line in self.keywords)
        rivals = RivalOptions(self.rival_words, self.rival_lm)
        return replace(settings, commands=self.commands, sentences=self.sentences, spotted=spotted, rivals=rivals)

    def _kept(self, settings: SearchSettings) -> Search:
        from melmend_integration.sphinx.grammar.sentence_files import sentence_files

        files = [self.jsgf, self.commands]
        if self.sentences:
            files += sentence_files(self.sentences)
        times = tuple(path.stat().st_mtime_ns for path in files if path and path.exists())
        return _kept_search(settings, threading.get_ident(), times)

    def _search(self, **other_search: Any) -> Search:
        return self._kept(self._search_settings(other_search))

    def _search_for(self, frames: Frames) -> Search:
        settings = self._search_settings({})
        is_from_network = frames.speech is not None
        has_other_search = self.hears_whole_recordings() or self.keywords or self.options.keys() & _OTHER_SEARCHES
        if is_from_network and not has_other_search:
            options = _SEARCH_AFTER_REPAIR | dict(settings.decoder_options)
            settings = replace(settings, decoder_options=tuple(options.items()))
        return self._kept(settings)

    @property
    def _aligner(self) -> Aligner:
        return self._search(lm=None).aligner

    def front_end(self) -> dict[str, Any]:
        if self.trained_on_profile:
            return {}
        return feat_params.profile_keys(self._model_settings(), self._front_end_file, strict=False)

    def starting_mean(self) -> np.ndarray | None:
        settings = {key: str(value) for key, value in self.options.items()} | self._model_settings()
        if settings.get("cmn") == "none":
            return None
        cepstrum_count = settings.get("ncep", feat_params.DEFAULTS["ncep"])
        mean = np.zeros(int(settings.get("ceplen", cepstrum_count)))
        listed = settings.get("cmninit", _DEFAULT_STARTING_MEAN)
        try:
            values = [float(value) for value in listed.split(",") if value.strip()][: len(mean)]
        except ValueError:
            raise ConfigError(f"{self._front_end_file}: -cmninit cannot be '{listed}'") from None
        mean[: len(values)] = values
        return mean

    def check(self, profile: Profile) -> None:
        if self.language is not None:
            readings_of("1", language=self.language)  # raises if the language is unknown
        if self.trained_on_profile:
            wanted = int(self._model_settings().get("ceplen", feat_params.DEFAULTS["ncep"]))
            if wanted != profile.columns:
                raise ConfigError(
                    f"{self._folder}: reads {wanted} values a frame, but profile {profile.name} gives {profile.columns}"
                )
            return
        model = self.front_end()
        needed = _PLAIN_CEPSTRA | {key: model[key] for key in _FRONT_END_KEYS_THAT_MUST_AGREE}
        for key, value in needed.items():
            if getattr(profile, key) != value:
                raise ConfigError(
                    f"PocketSphinx cannot read profile {profile.name}: "
                    f"its model needs {key} {value}, not {getattr(profile, key)}"
                )

    def decode_frames(self, frames: Frames, frames_per_s: float) -> list[Word]:
        search = self._grammar_in_use
        if search is None or search.is_in_utterance:
            search = self._search_for(frames)
        return search.decode(frames, frames_per_s) if len(frames) else []

    def start_recognition(self, frames_per_s: float) -> RecognitionStream:
        return _stream_of(self._new_stream_search(), frames_per_s)

    def _new_stream_search(self) -> Search:
        search = _new_search(self._search_settings({}))
        self._grammar_in_use = search if search.is_grammar else None
        if search.is_grammar:
            search.judge.load()
        return search

    # A program that calls the next two has no `Transcriber` to judge its commands, so they come judged.

    def decode(self, features: np.ndarray, frames_per_s: float) -> list[Word]:
        frames = Frames(features)
        return self._judged(self.decode_frames(frames, frames_per_s), frames, frames_per_s)

    def start_hearing(self, frames_per_s: float) -> RecognitionStream:
        return _stream_of(self._new_stream_search(), frames_per_s, judge=self._judged)

    def _judged(self, words: list[Word], frames: Frames, frames_per_s: float) -> list[Word]:
        if not (words and self.hears_whole_recordings()):
            return words
        judgement = self.judge_command(words, frames, frames_per_s)
        return [] if self.rejects(judgement.confidence) else judgement.words

    def hears_whole_recordings(self) -> bool:
        return bool(self.jsgf or self.commands or self.sentences or self.options.keys() & {"jsgf", "fsg"})

    def meaning(self, words: list[Word]) -> Meaning | None:
        if not (words and self.hears_whole_recordings()):
            return None
        automaton = (self._grammar_in_use or self._search()).automaton
        if automaton is None:
            return None
        return automaton.meaning([word.text for word in words], [word.confidence for word in words])

    def judge_command(self, words: list[Word], frames: Frames, frames_per_s: float) -> Judgement:
        search = self._grammar_in_use or self._search()
        if not search.is_sentence(words):
            return Judgement.hopeless(words)
        return search.judge.command(words, frames, frames_per_s)

    def for_keywords(self, phrases: Sequence[str]) -> Self:
        options = {key: value for key, value in self.options.items() if key not in _SEARCH_OPTIONS}
        others = dict.fromkeys(("lm", "jsgf", "commands", "sentences", "reject"))
        return self.model_copy(update=others | {"keywords": tuple(phrases), "options": options})

    def start_proposing(self, frames_per_s: float) -> RecognitionStream | None:
        settings = self._search_settings({})
        if all(keyword.threshold for keyword in settings.spotted):
            return None
        search = _new_search(replace(settings, proposes_keywords=True))
        if not search.judge.has_rival_words:
            return None
        self._proposing_search = search
        return _stream_of(search, frames_per_s)

    def check_keyword(self, proposal: Word, frames: Frames, frames_per_s: float) -> Word | None:
        search = self._proposing_search
        if search is None or proposal.text not in search.proposed_phrases:  # it has met a threshold of its own
            return proposal
        keyword = search.judge.keyword(proposal.text, frames, frames_per_s)
        return keyword if keyword and keyword.confidence >= self.reject_threshold else None

    def knows(self, word: str) -> bool:
        return self._search(lm=None).lexicon.knows(word)

    def spoken_language(self) -> str:
        return self.language or self._search(lm=None).lexicon.language

    def align_words(self, features: np.ndarray, words: list[str], frames_per_s: float) -> list[Word]:
        return self._aligner.time_words(features, words, frames_per_s)

    def align_readings(
        self, features: np.ndarray, readings: list[list[list[str]]], frames_per_s: float
    ) -> list[list[Word]]:
        return self._aligner.time_forms(features, readings, frames_per_s)

    def align_every_form(
        self, features: np.ndarray, readings: list[list[list[str]]], frames_per_s: float
    ) -> list[list[Word]]:
        return self._aligner.time_forms(features, readings, frames_per_s, every_form=True)

    def find_words(self, passages: list[np.ndarray], words: list[str], frames_per_s: float) -> list[list[Word]]:
        from melmend_integration.sphinx import anchoring

        search = _new_search(self._search_settings({"lm": None, **_QUICK_SEARCH}))
        return anchoring.find_words(search.decoder, search.lexicon, passages, words, frames_per_s)

    def model_identity(self) -> int | None:
        means = self._folder / "means"
        return zlib.crc32(means.read_bytes()) if means.is_file() else None

    def phones(self) -> list[str]:
        return read_definition(self._folder).phones

    def align(self, features: np.ndarray, text: str) -> Alignment | None:
        return self._aligner.labels(features, text) if len(features) else None

    def recognize_phones(self, features: np.ndarray, count: int) -> list[np.ndarray]:
        if not len(features):
            return []
        phones = self.phones()
        phone_lm = str(self.phone_lm or stock_file("en-us-phone.lm.bin"))
        labellings: list[np.ndarray] = []
        for weight in _PHONE_LANGUAGE_WEIGHTS[:count]:
            decoder = self._search(lm=None, allphone=phone_lm, lw=weight, **_PHONE_BEAMS).decoder
            run_utterance(decoder, features)
            labels = np.full(len(features), -1)
            for segment in decoder.seg() or ():
                labels[segment.start_frame : segment.end_frame + 1] = phones.index(segment.word)
            if not any(np.array_equal(labels, earlier) for earlier in labellings):
                labellings.append(labels)
        return labellings

    def acoustic_model(self) -> AcousticModel:
        has_plain_features = self._model_settings().get("feat", "1s_c_d_dd") == "1s_c_d_dd"
        if not has_plain_features or (self._folder / "feature_transform").exists():
            raise ConfigError(
                f"{self._folder}: training against a model needs plain 1s_c_d_dd features; "
                "set the network's recognizer_weight to 0 to use the spectral loss alone"
            )
        return model_files.read_acoustic_model(self._folder)
