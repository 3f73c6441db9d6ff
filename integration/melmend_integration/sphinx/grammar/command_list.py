"""A plain list of commands, as a grammar of one rule."""

import logging
import re
from pathlib import Path

from melmend_integration.sphinx.grammar.files import read_grammar_text
from melmend_integration.sphinx.grammar.ranges import RANGE, parse_range
from melmend_integration.sphinx.grammar.rules import (
    MAX_ITEMS,
    UNNAMED_SLOT,
    Alternative,
    Grammar,
    GrammarError,
    Group,
    Item,
    Mark,
    Rule,
    Tagged,
    Token,
    too_large,
)
from melmend_integration.sphinx.grammar.written_words import words_in

log = logging.getLogger("melmend")
COMMAND_RULE = "command"
# After a phrase, `#5` is a number and no comment.
_COMMENT = re.compile(r"^\s*#.*|\s#(?!\d).*")
_IN_BRACES = re.compile(rf"\{{(?P<numbers>{RANGE.pattern})(?::\s*(?P<slot>[\w-]+)\s*)?\}}")
_NUMBER_IN_BRACES = re.compile(r"\{\s*[-+]?\d[^}]*\}?")  # a range that was miswritten, such as `{0-10}`
_SIGN_AT_END = re.compile(r"(?:(?<!\w)[-+−]|[$£€])$")  # a hyphen after a word is no sign
_TEMPLATE_KEY = re.compile(r"(language|intents):")


def read_commands(path: Path) -> Grammar:
    """Reads a file with a phrase on each line. `#` starts a comment, at the start of a line or after a space."""
    phrases = []
    word_count = 0
    for number, line in enumerate(read_grammar_text(path).split("\n"), 1):
        place = f"{path}:{number}"
        if line.lstrip().startswith("#JSGF"):
            raise GrammarError(f"{place}: this is a JSGF grammar: give it with --jsgf")
        if path.suffix in (".yaml", ".yml") and _TEMPLATE_KEY.match(line):
            raise GrammarError(f"{place}: these are Home Assistant's sentence templates: give them with --sentences")
        items = _items(_COMMENT.sub("", line), place)
        word_count += len(items)
        if word_count > MAX_ITEMS:
            raise too_large(str(path))
        if items:
            phrases.append(Alternative(tuple(items)))
    if not phrases:
        raise GrammarError(f"{path}: there is no command in it")
    rule = Rule(COMMAND_RULE, Group(tuple(phrases)), is_public=True)
    return Grammar(str(path), [rule])


def _tokens(text: str, place: str) -> list[Token]:
    """Of text that holds no range."""
    for match in _NUMBER_IN_BRACES.finditer(text):
        log.warning("%s: '%s' is read as words; a range looks like {0..100} or {0..100:volume}", place, match[0])
    return [Token(word, place) for word in words_in(text)]


def _items(phrase: str, place: str) -> list[Item]:
    """Its words, and its ranges such as `{0..100}` or `{0..100:volume}`."""
    items: list[Item] = []
    position = 0
    for match in _IN_BRACES.finditer(phrase):
        before = phrase[position : match.start()]
        sign = _SIGN_AT_END.search(before)
        if sign:
            advice = "write it as a word where it is said, or a minus inside the range, as in {-20..-1}"
            log.warning("%s: the '%s' is no part of the range %s; %s", place, sign[0], match[0], advice)
        items += _tokens(before, place)
        slot = match["slot"] or UNNAMED_SLOT
        items.append(Tagged(parse_range(match["numbers"], place), Mark(part=slot, slot=slot)))
        position = match.end()
    items += _tokens(phrase[position:], place)
    return items
