"""What a grammar is made of, once its text has been read."""

from __future__ import annotations

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from melmend import ConfigError

# Words, rule references, tags and brackets: in one file, and again once every reference is written out in full.
MAX_ITEMS = 500_000
NULL = "NULL"  # the rule that is matched by saying nothing
VOID = "VOID"  # the rule that is never matched
UNNAMED_SLOT = "value"  # for a value that stands in no slot

START = 0
FINAL = 1
Transition = tuple[str, int, int]  # the word, or "" for a null arc; the cost; the target
Network = list[list[Transition]]  # what leaves each state, from START to FINAL


class GrammarError(ConfigError, RuntimeError, ValueError):
    """A faulty grammar. PocketSphinx raises the last two types for one, so programs catch those."""


class RuleError(GrammarError):
    """A fault that spoils only the alternatives that reach it, such as a reference to a rule that does not exist."""


class Token(NamedTuple):
    """A word to be spoken."""

    text: str
    place: str  # `file:line`, for messages


class Reference(NamedTuple):
    """A rule's name, as it is written in an expansion."""

    name: str
    place: str


class NumberRange(NamedTuple):
    """Any one of some numbers, in the words of the model's language."""

    steps: range  # the numbers, without their decimal point
    decimals: int = 0
    fractions: tuple[Decimal, ...] = (Decimal(0),)  # each of these is added to each step
    multiplier: Decimal = Decimal(1)  # from the number that is said to its value
    is_strict: bool = False  # as for `NumberWords`
    place: str = ""


class Mark(NamedTuple):
    """What the words of a rule, a tag or a range add to a sentence's meaning."""

    part: str | None  # their name among the parts, if they are one
    slot: str | None  # their name among the values. With none, the value goes to the slot round them
    value: Any = None  # a `NumberRange` stands for the number that was said
    is_default: bool = False  # the value needs no words


UNREPORTED = Mark(part=None, slot="")  # keeps a value from the slots round it


class Tagged(NamedTuple):
    """`item {tag}`."""

    item: Item
    mark: Mark


class Repeat(NamedTuple):
    """`item*` or `item+`."""

    item: Item
    may_be_empty: bool


class Weighted(NamedTuple):
    """`/weight/ item` in the middle of a sequence, where PocketSphinx takes the weight as a plain factor."""

    item: Item
    weight: float


class Alternative(NamedTuple):
    """A sequence of items, and its weight beside the other alternatives."""

    items: tuple[Item, ...]
    weight: float = 1.0


class Group(NamedTuple):
    """`(a | b)`, or `[a | b]` if it is optional."""

    alternatives: tuple[Alternative, ...]
    is_optional: bool = False


class Link(NamedTuple):
    """A step in a `Graph`. A mark opens before its word, and closes after it."""

    source: int
    target: int
    cost: int
    item: Token | NumberRange | None = None
    opens: Mark | None = None
    closes: bool = False
    value: Any = None  # of the mark that closes


class Graph(NamedTuple):
    """The paths from START to FINAL, for what brackets could say only at length. It has no loop."""

    links: tuple[Link, ...]
    state_count: int


Item = Token | Reference | NumberRange | Tagged | Repeat | Weighted | Group | Graph


@dataclass(eq=False)
class Rule:
    name: str  # without its grammar's name
    expansion: Group
    is_public: bool
    references: list[Reference] = field(default_factory=list)
    # The rule or range that each reference's name stands for, or why there is none.
    targets: dict[str, Rule | NumberRange | GrammarError] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class Grammar:
    """The rules at which a sentence may start. All that they refer to has been read, so no file is needed again."""

    origin: str  # for messages
    top_rules: list[Rule]


def too_large(origin: str) -> GrammarError:
    """The error for a grammar that is past the limit."""
    return GrammarError(
        f"{origin}: the grammar is too large. With every rule written out where it is used, "
        f"the limit is {MAX_ITEMS:,} words, rule names, tags and brackets; use a language model for more"
    )
