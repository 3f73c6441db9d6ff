"""A plain list of commands, as a grammar of one rule."""

import re
from pathlib import Path

from melmend_integration.sphinx.grammar.files import read_grammar_text
from melmend_integration.sphinx.grammar.rules import (
    MAX_ITEMS,
    Alternative,
    Grammar,
    GrammarError,
    Group,
    Rule,
    Token,
    too_large,
)

COMMAND_RULE = "command"
# After a phrase, `#5` is a number and no comment.
_COMMENT = re.compile(r"^\s*#.*|\s#(?!\d).*")
# Punctuation round a word is not spoken, but a sign that changes its meaning is.
_WORD = re.compile(
    r"""
    (?: (?<![\w.+-]) [-\u2212\u2013+\#] (?=[$£€]?\.?\d) )?   # the sign of -5, +5 or #5
    [$£€]?
    (?: (?<![\w.]) \. (?=\d) )?                              # the point of .5
    \w
    (?: (?: [^\s,;] | (?<=\d),(?=\d) )*                      # a comma ends a word, but not in 1,000
        [\w%°$£€+\#\u0300-\u036f\u0900-\u0963\u0966-\u0dff\u0e31-\u0e4e]   # the ranges are accents and vowel signs
    )?
    | [&+=@%°$£€]
    """,
    re.VERBOSE,
)
_MINUS_SIGN = re.compile("^[\u2212\u2013]")


def read_commands(path: Path) -> Grammar:
    """Reads a file with a phrase on each line. `#` starts a comment, at the start of a line or after a space."""
    phrases = []
    word_count = 0
    for number, line in enumerate(read_grammar_text(path).split("\n"), 1):
        place = f"{path}:{number}"
        if line.lstrip().startswith("#JSGF"):
            raise GrammarError(f"{place}: this is a JSGF grammar: give it with --jsgf")
        words = _WORD.findall(_COMMENT.sub("", line))
        word_count += len(words)
        if word_count > MAX_ITEMS:
            raise too_large(str(path))
        if words:
            tokens = tuple(Token(_MINUS_SIGN.sub("-", word), place) for word in words)
            phrases.append(Alternative(tokens))
    if not phrases:
        raise GrammarError(f"{path}: there is no command in it")
    rule = Rule(COMMAND_RULE, Group(tuple(phrases)), is_public=True)
    return Grammar(str(path), [rule])
