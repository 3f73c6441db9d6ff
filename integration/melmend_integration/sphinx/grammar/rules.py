"""What a grammar is made of, once its text has been read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from melmend import ConfigError

# Words, rule references, tags and brackets: in one file, and again once every reference is written out in full.
MAX_ITEMS = 500_000
NULL = "NULL"  # the rule that is matched by saying nothing
VOID = "VOID"  # the rule that is never matched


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


class Tagged(NamedTuple):
    """`item {tag}`."""

    item: Item
    tag: str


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


Item = Token | Reference | Tagged | Repeat | Weighted | Group


@dataclass(eq=False)
class Rule:
    name: str  # without its grammar's name
    expansion: Group
    is_public: bool
    references: list[Reference] = field(default_factory=list)
    # The rule that each reference's name stands for, or why there is none.
    targets: dict[str, Rule | GrammarError] = field(default_factory=dict, repr=False)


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
