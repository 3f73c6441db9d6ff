"""`pocketsphinx.Decoder` whose grammars and keyword lists melmend reads."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pocketsphinx

from melmend import Meaning
from melmend_integration.sphinx import keywords
from melmend_integration.sphinx.alignment import Aligner
from melmend_integration.sphinx.grammar import search
from melmend_integration.sphinx.grammar.automaton import Automaton
from melmend_integration.sphinx.grammar.command_list import read_commands
from melmend_integration.sphinx.grammar.jsgf import parse_jsgf, read_jsgf
from melmend_integration.sphinx.grammar.rules import Grammar
from melmend_integration.sphinx.grammar.sentences import read_sentences
from melmend_integration.sphinx.judging.judge import Judge
from melmend_integration.sphinx.judging.rival_words import RivalOptions
from melmend_integration.sphinx.pronunciation import Lexicon, lexicon_of
from melmend_integration.sphinx.searching import OWN_SEARCHES
from melmend_integration.sphinx.viterbi.model import search_model_of

DEFAULT_SEARCH = "_default"
ALIGNING_SEARCH = "_align"  # the grammar that PocketSphinx makes of a transcript


class SearchingDecoder(pocketsphinx.Decoder):
    """It keeps each search's grammar or keywords, for their meanings and for words that are added later."""

    _rival_options = RivalOptions()

    @contextmanager
    def _making_our_own_search(self, config: Any, read_grammar: Callable[[], Grammar] | None) -> Iterator[None]:
        """Round PocketSphinx's start, which must not see the searches that melmend sets up.

        `read_grammar` gives commands or sentences, which take the place of any search in `config`.
        """
        given = {key: config[key] for key in (*OWN_SEARCHES, "fsg", "lm", "lmctl", "allphone") if config[key]}
        if len(given) > 1 and not read_grammar:
            given = {}  # PocketSphinx says what is wrong with that
        hidden = [key for key in given if read_grammar or key in OWN_SEARCHES]
        grammar_options = search.search_settings(config) if "fsg" in given else {}
        with search.settings(config, grammar_options | dict.fromkeys(hidden)):
            yield

        self.__dict__.pop("_lexicon", None)  # the dictionary has been read again
        self._has_search = any(config[key] for key in ("lm", "fsg", "allphone") if key not in hidden)
        self._automata: dict[str, Automaton] = {}
        self._grammars: dict[str, Grammar] = {}
        self._keywords: dict[str, list[keywords.Keyword]] = {}
        self._judges: dict[str, Judge] = {}
        if read_grammar:
            self._add_grammar(DEFAULT_SEARCH, read_grammar())
        elif "jsgf" in hidden:
            self.add_jsgf_file(DEFAULT_SEARCH, given["jsgf"])
        elif hidden:
            self._add_keywords(DEFAULT_SEARCH, keywords.configured(given.get("keyphrase"), given.get("kws"), self))
        if read_grammar or hidden:
            self.activate_search(DEFAULT_SEARCH)

    @cached_property
    def _lexicon(self) -> Lexicon:
        return lexicon_of(self)

    def _active_search(self) -> str | None:
        """Asking PocketSphinx when there is none would crash it."""
        return self.current_search() if self._has_search or self.get_fsg() else None

    def _takes_commands(self) -> bool:
        return self.get_fsg() is not None and self._active_search() != ALIGNING_SEARCH

    def _spots_keywords(self) -> bool:
        return self._active_search() in self._keywords

    def _active_automaton(self) -> Automaton | None:
        return self._automata.get(self._active_search() or "")

    def _has_large_grammar(self) -> bool:
        return search.is_large(self._active_automaton())

    def _judge(self) -> Judge:
        """Of the active search."""
        name = self._active_search() or ""
        if name not in self._judges:
            aligner = Aligner(search_model_of(self.config), self._lexicon)
            self._judges[name] = Judge(aligner, self._rival_options, self._automata.get(name))
        return self._judges[name]

    def _running_the_search(self) -> AbstractContextManager[None]:
        """Round each call that searches frames. Another search that is added later must not get these settings."""
        running = search.running_settings(self.config, self._active_automaton())
        return search.settings(self.config, running)

    def _meaning_of(self, sentence: str, confidences: Sequence[float] = ()) -> Meaning | None:
        automaton = self._active_automaton()
        return automaton.meaning(sentence.split(), confidences) if automaton else None

    def activate_search(self, search_name: str | None = None) -> None:
        super().activate_search(search_name)
        self._has_search = True

    def remove_search(self, search_name: str) -> None:
        was_active = self._active_search() == search_name
        super().remove_search(search_name)
        if was_active:
            self._has_search = False
        self._forget(search_name)

    def _forget(self, name: str) -> None:
        for table in (self._automata, self._grammars, self._keywords, self._judges):
            table.pop(name, None)

    @contextmanager
    def _replacing(self, name: str) -> Iterator[None]:
        """PocketSphinx frees a search that is replaced, even the one in use."""
        was_active = self._active_search() == name
        yield
        self._forget(name)
        if was_active:
            self.activate_search(name)

    def _add_grammar(self, name: str, grammar: Grammar) -> None:
        with self._replacing(name):
            automaton = search.add_grammar(self, name, grammar, self._lexicon)
        self._automata[name] = automaton
        self._grammars[name] = grammar

    def _add_keywords(self, name: str, spotted: list[keywords.Keyword]) -> None:
        with self._replacing(name):
            keywords.add_keywords(self, name, spotted, self._lexicon)
        self._keywords[name] = spotted

    def add_commands(self, name: str, path: str | os.PathLike[str]) -> None:
        """A search for a file of phrases, one on each line."""
        self._add_grammar(name, read_commands(Path(path)))

    def add_sentences(self, name: str, path: str | os.PathLike[str]) -> None:
        """A search for Home Assistant's sentence templates, in a file or a folder."""
        self._add_grammar(name, read_sentences(Path(path)))

    def add_jsgf_file(self, name: str, filename: str) -> None:
        self._add_grammar(name, read_jsgf(Path(filename), self.config["toprule"], self.lookup_word))

    def add_jsgf_string(self, name: str, jsgf_string: str | bytes) -> None:
        self._add_grammar(name, parse_jsgf(jsgf_string, name, self.config["toprule"], self.lookup_word))

    def add_fsg(self, name: str, fsg: Any) -> None:
        with self._replacing(name):
            search.add_fsg(self, name, fsg)

    def add_keyphrase(self, name: str, keyphrase: str) -> None:
        self._add_keywords(name, keywords.configured(keyphrase, None, self))

    def add_kws(self, name: str, keyfile: str) -> None:
        self._add_keywords(name, keywords.configured(None, keyfile, self))

    def add_word(self, word: str, phones: str, update: bool = True) -> None:
        """A word that was guessed for a grammar or a keyword keeps the guess beside these phones."""
        if word not in self._lexicon.guessed:
            return super().add_word(word, phones, update)
        self._lexicon.add(word, phones.split())
        for name, grammar in list(self._grammars.items()):
            self._add_grammar(name, grammar)
        for name, spotted in list(self._keywords.items()):
            self._add_keywords(name, spotted)
