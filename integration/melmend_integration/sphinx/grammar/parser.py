"""One JSGF file's statements: its name, its imports and its rules."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from melmend_integration.sphinx.grammar.rules import (
    MAX_ITEMS,
    NULL,
    Alternative,
    GrammarError,
    Group,
    Item,
    Reference,
    Repeat,
    Rule,
    Tagged,
    Token,
    Weighted,
    too_large,
)
from melmend_integration.sphinx.grammar.scanner import Lexeme, scan
from melmend_integration.sphinx.grammar.tags import mark_of_tag

log = logging.getLogger("melmend")
_CLOSING_BRACKETS = {"(": ")", "[": "]"}
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
_ESCAPED = re.compile(r'\\(["\\])')


@dataclass(eq=False)
class Statements:
    """What a file says. Its references are not resolved yet."""

    name: str = "grammar"
    imports: list[Reference] = field(default_factory=list)
    rules: dict[str, Rule] = field(default_factory=dict)  # by their names as written


@dataclass
class _OpenGroup:
    """A rule's expansion, or a bracket in it, that is still being read."""

    closing_mark: str
    alternatives: list[Alternative] = field(default_factory=list)
    items: list[Item] = field(default_factory=list)  # of the alternative that is being read
    weights: dict[int, Lexeme] = field(default_factory=dict)  # by the position in `items` that each stands before

    @property
    def needs_an_item(self) -> bool:
        return not self.items or len(self.items) in self.weights

    def end_alternative(self) -> None:
        own_weight = 1.0
        for position, lexeme in self.weights.items():
            weight = float(lexeme.text)
            if math.isinf(weight):
                raise GrammarError(f"{lexeme.place}: the weight {lexeme.text} is too large")
            if position == 0:
                own_weight = weight
            elif weight > 1 and not _is_one_word(self.items[position]):
                raise GrammarError(f"{lexeme.place}: a weight over 1 must start an alternative or stand before a word")
            else:
                self.items[position] = Weighted(self.items[position], weight)
        self.alternatives.append(Alternative(tuple(self.items), own_weight))
        self.items = []
        self.weights = {}


def parse(text: str, origin: str, is_in_dictionary: Callable[[str], object]) -> Statements:
    """Reads a JSGF text. `origin` names it in messages."""
    return _Parser(text, origin, is_in_dictionary).statements()


class _Parser:
    def __init__(self, text: str, origin: str, is_in_dictionary: Callable[[str], object]) -> None:
        self._origin = origin
        self._lexemes = scan(text, origin, is_in_dictionary)
        self._is_in_dictionary = is_in_dictionary
        self._item_count = 0

    def statements(self) -> Statements:
        found = Statements()
        first_stray = None
        for lexeme in self._lexemes:
            if lexeme.kind == "stray":
                first_stray = first_stray or lexeme
            elif lexeme.kind == "rule":
                self._define(found, lexeme, is_public=False)
            elif lexeme.text == "public":
                self._define(found, self._expect(("rule",), "a rule's <name>"), is_public=True)
            elif lexeme.text == "grammar":
                name = self._expect(("word", "quoted"), "the grammar's name")
                self._expect_semicolon(name)
                found.name = name.text
            elif lexeme.text == "import":
                name = self._expect(("rule",), "<grammar.rule>")
                self._expect_semicolon(name)
                found.imports.append(Reference(_readable(name.text), name.place))

        if first_stray:
            start = _readable(first_stray.text.split()[0])
            cause = f"{first_stray.place}: expected `<rule> = …;`, not `{start}`"
            if not found.rules:
                raise GrammarError(f"{cause}; --commands takes plain phrases")
            log.warning("%s; text outside the rules is ignored", cause)
        return found

    def _expect(self, kinds: tuple[str, ...], wanted: str) -> Lexeme:
        lexeme = next(self._lexemes)
        if lexeme.kind not in kinds:
            raise _unexpected(lexeme, wanted)
        return lexeme

    def _expect_semicolon(self, after: Lexeme) -> None:
        if next(self._lexemes).kind != ";":
            raise GrammarError(f"{after.place}: a `;` is missing")

    def _define(self, found: Statements, lexeme: Lexeme, *, is_public: bool) -> None:
        name = _readable(lexeme.text)
        self._expect(("=",), f"`=` after <{name}>")
        references: list[Reference] = []
        expansion = self._expansion(lexeme, references)
        name = name.removeprefix(f"{found.name}.")
        if name in found.rules:
            log.warning("%s: the rule <%s> is defined twice; the first definition counts", lexeme.place, name)
        else:
            found.rules[name] = Rule(name.rpartition(".")[2], expansion, is_public, references)

    def _expansion(self, rule_name: Lexeme, references: list[Reference]) -> Group:
        """Reads up to the `;`, and adds the references that it meets to the list."""
        open_groups = [_OpenGroup(";")]  # a stack, so that brackets may nest to any depth
        recent = [rule_name]
        while True:
            lexeme = next(self._lexemes)
            group = open_groups[-1]
            if lexeme.kind in ("word", "quoted"):
                self._add(group, self._words(lexeme))
            elif lexeme.kind == "rule":
                references.append(Reference(_readable(lexeme.text), lexeme.place))
                self._add(group, references[-1])
            elif lexeme.kind in _CLOSING_BRACKETS:
                self._count_item()
                open_groups.append(_OpenGroup(_CLOSING_BRACKETS[lexeme.kind]))
            elif lexeme.kind == "weight" and len(group.items) not in group.weights:
                group.weights[len(group.items)] = lexeme
            elif group.needs_an_item:
                raise _unexpected(lexeme, "a word or a <rule>")
            elif lexeme.kind == "|":
                group.end_alternative()
            elif lexeme.kind in ("*", "+"):
                self._add(group, Repeat(group.items.pop(), may_be_empty=lexeme.kind == "*"))
            elif lexeme.kind == "tag":
                self._add(group, _tagged(group.items.pop(), lexeme))
            elif lexeme.kind == group.closing_mark:
                group.end_alternative()
                closed = Group(tuple(group.alternatives), is_optional=lexeme.kind == "]")
                open_groups.pop()
                if not open_groups:
                    return closed
                open_groups[-1].items.append(closed)
            else:
                raise _not_closed(group.closing_mark, lexeme, recent)
            recent = [*recent[-2:], lexeme]

    def _add(self, group: _OpenGroup, item: Item) -> None:
        self._count_item()
        group.items.append(item)

    def _count_item(self) -> None:
        self._item_count += 1
        if self._item_count > MAX_ITEMS:
            raise too_large(self._origin)

    def _words(self, lexeme: Lexeme) -> Item:
        if not lexeme.text.isascii() and _UNDECODED_BYTE.search(lexeme.text):
            raise GrammarError(
                f"{lexeme.place}: the word `{_readable(lexeme.text)}` is not UTF-8; save the file as UTF-8, "
                "or name its encoding in the header, as in `#JSGF V1.0 ISO8859-15;`"
            )
        if lexeme.kind == "quoted":
            words = _ESCAPED.sub(r"\1", lexeme.text).split()
            return Group((Alternative(tuple(Token(word, lexeme.place) for word in words)),))
        if lexeme.text.startswith("#") and not self._is_in_dictionary(lexeme.text):
            log.warning("%s: inside a rule `%s` is a word; a comment there starts with `//`", lexeme.place, lexeme.text)
        return Token(lexeme.text, lexeme.place)


def _tagged(item: Item, tag: Lexeme) -> Tagged:
    is_on_null = isinstance(item, Reference) and item.name == NULL
    if isinstance(item, Tagged):  # as in `<NULL> {room=all} {level=1}`
        is_on_null = item.mark.is_default
    return Tagged(item, mark_of_tag(_readable(tag.text.strip()), is_on_null=is_on_null))


def _is_one_word(item: Item) -> bool:
    while isinstance(item, Tagged):
        item = item.item
    return isinstance(item, Token)


def _readable(text: str) -> str:
    """A name or a tag, with any bytes of an undeclared encoding read as Latin-1."""
    if text.isascii() or not _UNDECODED_BYTE.search(text):
        return text
    return text.encode("utf-8", "surrogateescape").decode("latin-1")


def _unexpected(lexeme: Lexeme, wanted: str) -> GrammarError:
    found = f"`{_readable(lexeme.text)}`" if lexeme.text else "the end"
    return GrammarError(f"{lexeme.place}: expected {wanted}, not {found}")


def _not_closed(closing_mark: str, lexeme: Lexeme, recent: list[Lexeme]) -> GrammarError:
    """The error for a lexeme that cannot follow the `recent` ones."""
    if lexeme.kind == "=" and recent[-1].kind == "rule":
        # The next rule has begun, so the mark belongs before its `public <name> =`.
        before = recent[:-1]
        if len(before) > 1 and before[-1].text == "public":
            before.pop()
        return GrammarError(f"{before[-1].place}: a `{closing_mark}` is missing")
    if lexeme.kind == "=" or (closing_mark == ";" and lexeme.kind != "end"):
        return GrammarError(f"{lexeme.place}: a stray `{lexeme.text}`")
    return GrammarError(f"{recent[-1].place}: a `{closing_mark}` is missing")
