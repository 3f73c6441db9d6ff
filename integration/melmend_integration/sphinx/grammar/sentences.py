"""Home Assistant's sentence templates, as a grammar with a public rule for each intent."""

import logging
from collections import Counter
from pathlib import Path

from melmend_integration.sphinx.grammar.rules import Alternative, Grammar, GrammarError, Group, Item, Rule, Token
from melmend_integration.sphinx.grammar.sentence_files import read_sentence_files
from melmend_integration.sphinx.grammar.written_words import words_in

log = logging.getLogger("melmend")
# As in "can you please open it for me". A sentence's middle has none, which keeps the grammar small.
SKIP_PHRASES_BEFORE = 2
SKIP_PHRASES_AFTER = 1
SKIP_PHRASE_WEIGHT = 0.1  # of all of them together, beside 1 for saying none


def read_sentences(path: Path) -> Grammar:
    """Reads a file of templates, or a folder of such files. What cannot be spoken is left out, with a warning."""
    files = read_sentence_files(path)
    from melmend_integration.sphinx.grammar.templates import TemplateReader  # it needs hassil, which is there by now

    reader = TemplateReader(files.intents, str(path))
    skip_phrase = _optional_skip_phrase(files.intents.skip_words, str(path))
    rules = []
    template_counts: Counter[str] = Counter()  # for each thing that cannot be spoken
    first_places: dict[str, str] = {}
    for intent in files.intents.intents.values():
        templates = []
        for block in intent.data:
            for sentence in block.sentences:
                place = files.places.get(sentence.text, str(path))
                graph, causes = reader.read(sentence.expression, block, place)
                if graph:
                    templates.append(Alternative((graph,)))
                for cause in causes:
                    template_counts[cause] += 1
                    first_places.setdefault(cause, place)
        if templates:
            items = (*SKIP_PHRASES_BEFORE * skip_phrase, Group(tuple(templates)), *SKIP_PHRASES_AFTER * skip_phrase)
            rules.append(Rule(intent.name, Group((Alternative(items),)), is_public=True))

    for cause, count in template_counts.items():
        where = "1 template" if count == 1 else f"{count} templates"
        log.warning("%s: %s; what needs it is left out of %s", first_places[cause], cause, where)
    if not rules:
        raise GrammarError(f"{path}: none of its sentences can be spoken from a fixed list")
    return Grammar(str(path), rules)


def _optional_skip_phrase(skip_words: list[str], place: str) -> list[Item]:
    """The one item for it, or none if the file has no skip words."""
    from hassil.util import is_template

    # hassil takes skip words as plain text, so one with brackets never matches.
    phrases = [words_in(text) for text in skip_words if words_in(text) and not is_template(text)]
    if not phrases:
        return []
    alternatives = [Alternative(())]  # first, so that a template which has the same words takes them
    for words in phrases:
        tokens = tuple(Token(word, place) for word in words)
        alternatives.append(Alternative(tokens, SKIP_PHRASE_WEIGHT / len(phrases)))
    return [Group(tuple(alternatives))]
