"""A stock decoder, set up for one search, and the words that it finds."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from melmend import ConfigError, Frames, Word, did_you_mean
from melmend_integration.sphinx import keywords, model_checks
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.commands import command_confidence
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.command_list import read_commands
from melmend_integration.sphinx.grammar.jsgf import read_jsgf
from melmend_integration.sphinx.grammar.rules import Grammar
from melmend_integration.sphinx.grammar.search import add_grammar, search_settings
from melmend_integration.sphinx.pronunciation import lexicon_of
from melmend_integration.sphinx.results import words_heard
from melmend_integration.sphinx.viterbi.model import search_model_of

OWN_SEARCHES = ("jsgf", "kws", "keyphrase")
GRAMMAR = "melmend-grammar"


@dataclass(frozen=True)
class Recipe:
    settings: tuple[tuple[str, Any], ...]  # PocketSphinx's
    pronunciations: tuple[tuple[str, str], ...] = ()
    commands: Path | None = None
    spotted: tuple[keywords.Keyword, ...] = ()
    least_confidence: float = 0.0  # of a command
    language: str | None = None


def _new_decoder(settings: dict[str, Any], *, has_own_words: bool) -> Any:
    from pocketsphinx import Config, Decoder

    known = [argument.name for argument in Config().describe()]
    for key in settings:
        if key not in known:
            raise ConfigError(f"recognizer.options: unknown key '{key}'; {did_you_mean(key, known)}")
    with model_checks.checked(settings, has_own_words=has_own_words) as fitting:
        try:
            config = Config(**fitting)
            return Decoder(**fitting | (search_settings(config) if config["fsg"] else {}))
        except (RuntimeError, ValueError, TypeError) as error:
            given = [f"{key}={value}" for key, value in settings.items() if value is not None and key != "loglevel"]
            cause = model_checks.likely_cause(settings)
            raise ConfigError(f"PocketSphinx cannot start with {', '.join(given)} ({error}); {cause}") from None


def _read_grammar(decoder: Any, commands: Path | None, jsgf: str) -> Grammar:
    if commands:
        return read_commands(commands)
    return read_jsgf(Path(jsgf), decoder.config["toprule"], decoder.lookup_word)


class Search:
    automaton: Automaton | None

    def __init__(self, recipe: Recipe, grammar: Grammar | None = None) -> None:
        """`grammar` is the recipe's, if that has been read already."""
        self._least_confidence = recipe.least_confidence
        settings = dict(recipe.settings)
        taken = {key: settings.pop(key, None) for key in OWN_SEARCHES}
        own = {key: str(value) for key, value in taken.items() if value}
        own_count = len(own) + bool(recipe.commands) + bool(recipe.spotted)
        if own_count + bool(settings.get("lm") or settings.get("fsg")) > 1:
            raise ConfigError("give only one of a language model, a grammar, commands and keywords")
        if own_count:
            settings["lm"] = None
        decoder = _new_decoder(settings, has_own_words=bool(recipe.pronunciations))
        self.decoder = decoder
        self.lexicon = lexicon_of(decoder, dict(recipe.pronunciations), recipe.language)
        self.grammar = grammar
        self.automaton = None
        self.accepts: Any = None  # under a grammar: whether a list of words is a whole sentence
        spotted = [*recipe.spotted, *keywords.configured(own.get("keyphrase"), own.get("kws"), decoder)]
        self.spots_keywords = bool(spotted)
        if spotted:
            keywords.add_keywords(decoder, keywords.SEARCH, spotted, self.lexicon)
            decoder.activate_search(keywords.SEARCH)
        elif settings.get("fsg"):
            self.accepts = lambda words: decoder.get_fsg().accept(" ".join(words))
        elif own or recipe.commands:
            self.grammar = grammar or _read_grammar(decoder, recipe.commands, own.get("jsgf", ""))
            self.automaton = add_grammar(decoder, GRAMMAR, self.grammar, self.lexicon)
            self.accepts = self.automaton.meaning
            decoder.activate_search(GRAMMAR)
        elif recipe.pronunciations and settings.get("lm", True) and not settings.get("allphone"):
            _join_the_language_model(decoder, [self.lexicon.entry(word) for word, _ in recipe.pronunciations])

    @cached_property
    def aligner(self) -> Aligner:
        return Aligner(search_model_of(self.decoder.config), self.lexicon)

    def result(self, heard: Frames | None, frames_per_s: float) -> list[Word]:
        """Of the utterance that has just ended. A command's words all have its confidence."""
        words = words_heard(self.decoder, frames_per_s)
        if not (self.accepts and words):
            return words
        is_whole = self.accepts([word.text for word in words])
        chance = command_confidence(self.aligner, self.decoder, heard) if is_whole and heard else 0.0
        if chance < self._least_confidence:
            return []
        return [replace(word, confidence=chance) for word in words]


def _join_the_language_model(decoder: Any, entries: list[str]) -> None:
    model = decoder.get_lm()
    for entry in entries:
        if model.prob([entry]) <= decoder.logmath.get_zero():
            model.add_word(entry, 1.0)
    decoder.add_lm("melmend-words", model)
    decoder.activate_search("melmend-words")
