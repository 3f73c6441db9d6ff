"""For programs built on the SpeechRecognition package."""

import os
import threading
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import speech_recognition

from melmend import ConfigError, read_text
from melmend_integration.sphinx import keywords
from melmend_integration.sphinx.drop_in.decoder import Decoder

_PACK_FILES = ("acoustic-model", "language-model.lm.bin", "pronounciation-dictionary.dict")
_SEARCH = "grammar"


class _Request(NamedTuple):
    """All that a decoder is made from."""

    language: str | tuple[str, ...]
    keyword_entries: tuple[tuple[str, float], ...] | None
    grammar: str | None
    rate_hz: int
    config: Any


def _model_files(language: str | tuple[str, ...]) -> dict[str, Any]:
    if isinstance(language, str):
        pack = Path(speech_recognition.__file__).parent / "pocketsphinx-data" / language
        if language == "en-US" and not pack.is_dir():
            return {}
        paths = [pack / name for name in _PACK_FILES]
    else:
        paths = [Path(name) for name in language]
    for path in paths:
        if not path.exists():
            raise speech_recognition.RequestError(f"missing PocketSphinx data: {path}")
    return dict(zip(("hmm", "lm", "dict"), map(str, paths), strict=True))


def _keyword(phrase: str, sensitivity: float) -> keywords.Keyword:
    threshold = 10 ** (100 * sensitivity - 110)  # SpeechRecognition's own scale
    return keywords.Keyword(phrase, threshold, f"keyword '{phrase}'")


def _add_grammar(decoder: Decoder, path: str) -> None:
    if path.endswith(".fsg"):
        decoder.add_fsg(_SEARCH, decoder.read_fsg(path))
        return
    name = Path(path).stem  # SpeechRecognition starts from the rule that is named like the file
    decoder.config["toprule"] = name if f"<{name}>" in read_text(Path(path)) else None
    decoder.add_jsgf_file(_SEARCH, path)


def _new_decoder(request: _Request) -> Decoder:
    options = _model_files(request.language)
    if request.keyword_entries is not None or request.grammar:
        options["lm"] = None
    try:
        decoder = Decoder(samprate=request.rate_hz, loglevel="FATAL", melmend=request.config, **options)
        if request.keyword_entries is not None:
            decoder._add_keywords(keywords.SEARCH, [_keyword(*entry) for entry in request.keyword_entries])
            decoder.activate_search(keywords.SEARCH)
        elif request.grammar:
            _add_grammar(decoder, request.grammar)
            decoder.activate_search(_SEARCH)
    except (ConfigError, RuntimeError) as error:
        raise speech_recognition.RequestError(str(error)) from None
    return decoder


@lru_cache(maxsize=4)
def _kept_decoder(request: _Request, _thread: int, _grammar_time: float) -> Decoder:
    return _new_decoder(request)


def recognize_melmend(
    audio_data: Any,
    language: str | tuple[str, str, str] = "en-US",
    keyword_entries: Iterable[tuple[str, float]] | None = None,
    grammar: str | None = None,
    show_all: bool = False,
    *,
    config: Any = None,
) -> Any:
    """`Recognizer.recognize_sphinx`, with the audio repaired first: the words, or with `show_all` the decoder."""
    if grammar is not None and not Path(grammar).exists():
        raise ValueError(f"Grammar '{grammar}' does not exist.")
    request = _Request(
        language if isinstance(language, str) else tuple(language),
        None if keyword_entries is None else tuple((phrase, sensitivity) for phrase, sensitivity in keyword_entries),
        os.fspath(grammar) if grammar else None,
        audio_data.sample_rate,
        config,
    )
    if show_all or isinstance(config, dict):  # the caller gets the decoder, or the request cannot be a cache's key
        decoder = _new_decoder(request)
    else:
        grammar_time = Path(grammar).stat().st_mtime if grammar else 0
        decoder = _kept_decoder(request, threading.get_ident(), grammar_time)
    decoder.start_utt()
    decoder.process_raw(audio_data.get_raw_data(convert_width=2), full_utt=True)
    decoder.end_utt()
    if show_all:
        return decoder
    hypothesis = decoder.hyp()
    if hypothesis is None or not hypothesis.hypstr:
        raise speech_recognition.UnknownValueError
    return hypothesis.hypstr
