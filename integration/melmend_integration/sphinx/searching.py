"""A stock decoder, set up for one search, and the words that it finds."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from melmend import ConfigError, Frames, Word, did_you_mean
from melmend_integration.sphinx import keywords, model_checks
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.feeding import ChunkFeeder, run_utterance
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.command_list import read_commands
from melmend_integration.sphinx.grammar.jsgf import read_jsgf
from melmend_integration.sphinx.grammar.rules import Grammar
from melmend_integration.sphinx.grammar.search import add_grammar, is_large, running_settings, search_settings
from melmend_integration.sphinx.grammar.sentences import read_sentences
from melmend_integration.sphinx.judging.judge import Judge
from melmend_integration.sphinx.judging.rival_words import RivalOptions
from melmend_integration.sphinx.pronunciation import lexicon_of
from melmend_integration.sphinx.results import words_heard
from melmend_integration.sphinx.viterbi.model import search_model_of

OWN_SEARCHES = ("jsgf", "kws", "keyphrase")  # PocketSphinx's options whose files and text melmend reads itself
_GRAMMAR_SEARCH = "melmend-grammar"
_EXTENDED_LM_SEARCH = "melmend-words"


@dataclass(frozen=True)
class SearchSettings:
    """All that a `Search` is made from. It can be a cache's key."""

    decoder_options: tuple[tuple[str, Any], ...]  # PocketSphinx's
    pronunciations: tuple[tuple[str, str], ...] = ()
    commands: Path | None = None
    spotted: tuple[keywords.Keyword, ...] = ()
    language: str | None = None
    sentences: Path | None = None
    rivals: RivalOptions = field(default_factory=RivalOptions)
    proposes_keywords: bool = False


def _new_decoder(options: dict[str, Any], *, has_own_words: bool) -> Any:
    from pocketsphinx import Config, Decoder

    known = [argument.name for argument in Config().describe()]
    for key in options:
        if key not in known:
            raise ConfigError(f"recognizer.options: unknown key '{key}'; {did_you_mean(key, known)}")
    with model_checks.checked(options, has_own_words=has_own_words) as fitting:
        try:
            config = Config(**fitting)
            grammar_options = search_settings(config) if config["fsg"] else {}
            return Decoder(**fitting | grammar_options)
        except (RuntimeError, ValueError, TypeError) as error:
            given = [f"{key}={value}" for key, value in options.items() if value is not None and key != "loglevel"]
            cause = model_checks.likely_cause(options)
            raise ConfigError(f"PocketSphinx cannot start with {', '.join(given)} ({error}); {cause}") from None


def _read_grammar(decoder: Any, settings: SearchSettings, jsgf: str) -> Grammar:
    if settings.commands:
        return read_commands(settings.commands)
    if settings.sentences:
        return read_sentences(settings.sentences)
    return read_jsgf(Path(jsgf), decoder.config["toprule"], decoder.lookup_word)


def _add_to_language_model(decoder: Any, entries: list[str]) -> None:
    model = decoder.get_lm()
    for entry in entries:
        if model.prob([entry]) <= decoder.logmath.get_zero():
            model.add_word(entry, 1.0)
    decoder.add_lm(_EXTENDED_LM_SEARCH, model)
    decoder.activate_search(_EXTENDED_LM_SEARCH)


class Search:
    """A decoder for a language model, a grammar or keywords. It takes an utterance whole, or in chunks."""

    def __init__(self, settings: SearchSettings) -> None:
        options = dict(settings.decoder_options)
        own_searches = {}
        for key in OWN_SEARCHES:
            value = options.pop(key, None)
            if value:
                own_searches[key] = str(value)
        own_count = len(own_searches) + bool(settings.commands) + bool(settings.sentences) + bool(settings.spotted)
        stock_count = bool(options.get("lm") or options.get("fsg"))
        if own_count + stock_count > 1:
            raise ConfigError("give only one of a language model, a grammar, commands, sentences and keywords")
        if own_count:
            options["lm"] = None

        decoder = _new_decoder(options, has_own_words=bool(settings.pronunciations))
        self.decoder = decoder
        self.lexicon = lexicon_of(decoder, dict(settings.pronunciations), settings.language)
        self.automaton: Automaton | None = None
        self.is_in_utterance = False
        self._rivals = settings.rivals
        self._has_had_chunks = False

        configured = keywords.configured(own_searches.get("keyphrase"), own_searches.get("kws"), decoder)
        spotted = [*settings.spotted, *configured]
        self.spots_keywords = bool(spotted)
        self.proposed_phrases: set[str] = set()
        if spotted:
            proposes = settings.proposes_keywords
            self.proposed_phrases = keywords.add_keywords(
                decoder, keywords.SEARCH, spotted, self.lexicon, proposes=proposes
            )
            decoder.activate_search(keywords.SEARCH)
        elif own_count:
            grammar = _read_grammar(decoder, settings, own_searches.get("jsgf", ""))
            self.automaton = add_grammar(decoder, _GRAMMAR_SEARCH, grammar, self.lexicon)
            decoder.activate_search(_GRAMMAR_SEARCH)
            for key, value in running_settings(decoder.config, self.automaton).items():
                decoder.config[key] = value
        self.is_grammar = bool(self.automaton or options.get("fsg"))

        has_language_model = options.get("lm", True) and not (options.get("fsg") or options.get("allphone"))
        if settings.pronunciations and has_language_model:
            _add_to_language_model(decoder, [self.lexicon.entry(word) for word, _ in settings.pronunciations])

    @cached_property
    def aligner(self) -> Aligner:
        return Aligner(search_model_of(self.decoder.config), self.lexicon)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.aligner, self._rivals, self.automaton)

    def is_sentence(self, words: list[Word]) -> bool:
        """Whether the words are a whole sentence of its grammar."""
        texts = [word.text for word in words]
        if self.automaton:
            return self.automaton.meaning(texts) is not None
        return self.decoder.get_fsg().accept(" ".join(texts))

    def start_chunks(self, *, has_heard: bool) -> ChunkFeeder:
        """Starts an utterance. `has_heard` is as for `ChunkFeeder`."""
        feeder = ChunkFeeder(self.decoder, has_heard=has_heard, keeps=self.is_grammar)
        self.decoder.start_utt()
        self.is_in_utterance = True
        self._has_had_chunks = True
        return feeder

    def end_chunks(self, feeder: ChunkFeeder) -> None:
        self.is_in_utterance = False
        feeder.end_utterance()

    def words_in(self, frames: Frames | None, frames_per_s: float) -> list[Word]:
        """Of the utterance that has just ended. Only a large grammar needs its frames."""
        words = words_heard(self.decoder, frames_per_s)
        if frames is None or not is_large(self.automaton):
            return words
        return self.judge.missed_sentence(words, frames, frames_per_s) or words

    def decode(self, frames: Frames, frames_per_s: float) -> list[Word]:
        """Searches a whole utterance. Where the frames have no cepstral means, it takes off the utterance's own."""
        if frames.cepstral_means is not None:
            feeder = self.start_chunks(has_heard=False)
            feeder.feed(frames)
            self.end_chunks(feeder)
            return self.words_in(frames, frames_per_s)
        if self._has_had_chunks:  # it would keep to a running mean from then on
            self.decoder.reinit_feat()
            self._has_had_chunks = False
        run_utterance(self.decoder, frames.features)
        return self.words_in(frames, frames_per_s)
