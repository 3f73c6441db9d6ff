"""JSGF text cut into lexemes, by the same two modes as in PocketSphinx: between statements, and inside one."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from melmend_integration.sphinx.grammar.rules import GrammarError

_BETWEEN_STATEMENTS = re.compile(
    r"""
      (?P<skip>     [\s;]+ | //[^\n]* | /\*.*?\*/ | \#(?!JSGF)[^\n]* )
    | (?P<header>   \#JSGF (?: (?:\s+(?!grammar\b)[^\s;<]+){0,3} \s*; | [^;\n]* ) )
    | (?P<keyword>  grammar | import | public )
    | <(?P<rule>    [^<>]+ )>
    | (?P<stray>    /\*.* | (?: (?!grammar|import|public|//|/\*|\#|<[^<>]+>) [^\n] )+ )
    """,
    re.DOTALL | re.VERBOSE,
)
_INSIDE_A_STATEMENT = re.compile(
    r"""
    [^\S\n]*
    (?: (?P<word>     [^\s=;|*+()\[\]<>{}/"]+ (?: "(?![^"\n]*") [^\s=;|*+()\[\]<>{}/"]* )? )
      | (?P<mark>     [=;|*+()\[\]] )
      | (?P<skip>     \n | \Z | //[^\n]* | /\*.*?\*/ )
      | <(?P<rule>    [^<>]+ )>
      | \{(?P<tag>    (?:\\.|[^\\}])* | [^}]* )\}
      | "(?P<quoted>  (?:\\.|[^\\"\n])* )"
      | /\s*(?P<weight> (?:\d+(?:\.\d*)?|\.\d+) (?:[eE][-+]?\d+)? ) (?:e-|[fFdD])? \s*/
    )
    """,
    re.DOTALL | re.VERBOSE,
)
_UNCLOSED = {"/": "a comment or a weight", "{": "a tag", '"': "a quotation", "<": "a rule's name"}


class Lexeme(NamedTuple):
    kind: str  # word, quoted, rule, tag, weight, keyword, stray, end, or the mark itself, such as `|`
    text: str
    place: str  # `file:line`


def scan(text: str, origin: str, is_in_dictionary: Callable[[str], object]) -> Iterator[Lexeme]:
    """The lexemes of a grammar, without its header and comments. The last is of the kind `end`."""
    pattern = _BETWEEN_STATEMENTS
    position = 0
    line = 1
    place = f"{origin}:{line}"
    starts_line = True
    while position < len(text):
        match = pattern.match(text, position)
        if match is None:
            raise GrammarError(f"{place}: {_why_unreadable(text[position:].lstrip()[0])}")
        kind = str(match.lastgroup)
        content = match[kind]
        position = match.end()

        # Inside a rule `#` is a word to PocketSphinx. A whole line can be a comment where that would not load.
        if kind == "word" and starts_line and content.startswith("#") and not is_in_dictionary(content):
            line_end = text.find("\n", position)
            position = len(text) if line_end < 0 else line_end
            continue

        if kind not in ("skip", "header"):
            yield Lexeme(content if kind == "mark" else kind, content, place)
        if kind in ("keyword", "rule"):
            pattern = _INSIDE_A_STATEMENT
        elif kind == "mark" and content == ";":
            pattern = _BETWEEN_STATEMENTS
        starts_line = content == "\n"
        if "\n" in match[0]:
            line += match[0].count("\n")
            place = f"{origin}:{line}"
    yield Lexeme("end", "", place)


def _why_unreadable(character: str) -> str:
    if character in _UNCLOSED:
        return f"{_UNCLOSED[character]} is not closed"
    return f"a stray `{character}`"
