"""One of hassil's parsed templates as a graph of words.

A template is made of letters, not words: `light[s]` and `day[ ]light` choose inside one. So each path through it
carries the letters of its unfinished word along, and the paths meet again at the next space.
"""

import re
from decimal import Decimal
from itertools import combinations
from operator import itemgetter
from typing import Any, NamedTuple

import hassil.expression as syntax
from hassil.intents import RangeSlotList, TextSlotList
from hassil.util import check_excluded_context, check_required_context

from melmend import ConfigError, readings_of
from melmend_integration.sphinx.grammar.expansion import cost_of
from melmend_integration.sphinx.grammar.number_words import NumberWords
from melmend_integration.sphinx.grammar.ranges import RANGE, parse_range
from melmend_integration.sphinx.grammar.rules import (
    FINAL,
    MAX_ITEMS,
    START,
    UNREPORTED,
    GrammarError,
    Graph,
    Link,
    Mark,
    NumberRange,
    Token,
    too_large,
)
from melmend_integration.sphinx.grammar.written_words import words_in

_SPACE_OR_LETTERS = re.compile(r"\s+|\S+")
_UNIT_SIGN = re.compile(r"^[%°]")
_ELISION = re.compile(r"(?:\w+')+")  # as in French, whose dictionaries have `l'`
_MINUS = "\u2212"
_FRACTIONS_OF_ONE = {"halves": 2, "tenths": 10}
MAX_STEPS = 10 * MAX_ITEMS  # a step takes one path over one piece of a template


class _Path(NamedTuple):
    """The open end of a path."""

    state: int
    letters: str = ""  # of a word that may go on
    closes: tuple[int, ...] = ()  # the indices of the values of the slots that end with that word, innermost first
    rank: int = 0  # the step at which the word began


_Paths = dict[_Path, int]  # each with the cost that its next link must bear


class TemplateReader:
    """Reads the templates of a `hassil.Intents`."""

    def __init__(self, intents: Any, origin: str) -> None:
        self._intents = intents
        self._origin = origin
        self._link_count = 0  # of all templates
        self._step_count = 0
        self._values: list[Any] = []  # a path holds a value's index, since a value may be a list

    def read(self, expression: Any, block: Any, place: str) -> tuple[Graph | None, list[str]]:
        """The graph, or None if no sentence is left. Also the causes for which something was left out."""
        self._block = block
        self._place = place
        self._links: list[tuple[int, Link]] = []  # each with its rank
        self._state_count = 2
        self._causes: dict[str, None] = {}
        self._open_names: list[str] = []

        state = START
        for slot, value in block.slots.items():
            mark = Mark(part=None, slot=slot, value=value, is_default=True)
            state = self._link(state, self._new_state(), opens=mark, closes=True)
        try:
            paths = self._end_word(self._walk(expression, {_Path(state): 0}))
        except RecursionError:
            raise GrammarError(f"{place}: the template's brackets and rules are nested too deeply") from None
        for path, cost in paths.items():
            self._link(path.state, FINAL, cost)
        # Of two ways to read a sentence the first counts, so the links must be in the template's order.
        self._links.sort(key=itemgetter(0))
        links = tuple(link for _, link in self._links)
        graph = Graph(links, self._state_count) if paths else None
        return graph, list(self._causes)

    def _new_state(self) -> int:
        self._state_count += 1
        return self._state_count - 1

    def _link(self, source: int, target: int, cost: int = 0, rank: int = 0, **label: Any) -> int:
        self._link_count += 1
        if self._link_count > MAX_ITEMS:
            raise too_large(self._origin)
        self._links.append((rank or self._step_count, Link(source, target, cost, **label)))
        return target

    def _leave_out(self, cause: str) -> _Paths:
        self._causes[cause] = None
        return {}

    def _walk(self, expression: Any, paths: _Paths) -> _Paths:
        """Takes the paths on through an expression. None comes out if it cannot be spoken."""
        self._step_count += 1 + len(paths)
        if self._step_count > MAX_STEPS or len(paths) > MAX_ITEMS:
            raise too_large(self._origin)
        if isinstance(expression, syntax.TextChunk):
            return self._text(expression.text, paths)
        if isinstance(expression, syntax.Alternative):
            return self._choice(expression.items, paths)
        if isinstance(expression, syntax.Permutation):
            return self._permutation(expression.items, paths)
        if isinstance(expression, syntax.RuleReference):
            return self._rule(expression.rule_name, paths)
        if isinstance(expression, syntax.ListReference):
            return self._list(expression, paths)
        for item in expression.items:
            paths = self._walk(item, paths)
        return paths

    def _text(self, text: str, paths: _Paths) -> _Paths:
        for piece in _SPACE_OR_LETTERS.findall(text):
            if piece.isspace():
                paths = self._end_word(paths)
            else:
                paths = {self._with_letters(path, piece): cost for path, cost in paths.items()}
        if self._intents.settings.ignore_whitespace:  # in a script without spaces, a sentence would be one word
            return self._end_word(paths)
        return paths

    def _with_letters(self, path: _Path, letters: str) -> _Path:
        return path._replace(letters=path.letters + letters, rank=path.rank or self._step_count)

    def _spoken_words(self, letters: str) -> list[str]:
        """A unit's sign becomes its word. Else `(%| percent)` would be two words that sound the same."""
        if letters == _MINUS:
            return list(NumberWords(self._intents.language).minus()[0])
        if _ELISION.fullmatch(letters):
            return [letters]
        sign = _UNIT_SIGN.match(letters)
        if sign is None:
            return words_in(letters)
        try:
            unit = readings_of(sign[0], language=self._intents.language)[0]
        except ConfigError:  # the language is unknown
            unit = []
        return unit + words_in(letters[sign.end() :])

    def _end_word(self, paths: _Paths) -> _Paths:
        """Links each path's word to one state, where all go on together."""
        if len(paths) <= 1 and not any(path.letters or path.closes for path in paths):
            return paths
        joint = self._new_state()
        for path, cost in paths.items():
            *first_labels, last_label = self._labels(path)
            state = path.state
            for label in first_labels:
                state = self._link(state, self._new_state(), 0, path.rank, **label)
            self._link(state, joint, cost, path.rank, **last_label)
        return {_Path(joint): 0}

    def _labels(self, path: _Path) -> list[dict[str, Any]]:
        """For each link that ends a path's word, what it says and what it closes. There is at least one."""
        labels: list[dict[str, Any]] = []
        for word in self._spoken_words(path.letters):
            labels.append({"item": Token(word, self._place)})
        if not labels:
            labels.append({})
        for value_index in path.closes:
            if "closes" in labels[-1]:  # a link closes only one slot
                labels.append({})
            labels[-1] |= {"closes": True, "value": self._values[value_index]}
        return labels

    def _options(self, options: list[Any], paths: _Paths) -> list[tuple[int, _Paths]]:
        """The number and the paths of each option that can be spoken. These share the chance equally."""
        spoken = []
        for number, option in enumerate(options):
            link_count = len(self._links)
            ends = self._walk(option, paths)
            if ends:
                spoken.append((number, ends))
            else:
                del self._links[link_count:]
        if not spoken:
            return []
        share_cost = cost_of(1 / len(spoken))
        return [(number, {path: cost + share_cost for path, cost in ends.items()}) for number, ends in spoken]

    def _choice(self, options: list[Any], paths: _Paths) -> _Paths:
        joined: _Paths = {}
        for _, ends in self._options(options, paths):
            _join(joined, ends)
        return joined

    def _permutation(self, items: list[Any], paths: _Paths) -> _Paths:
        """Orders that have used the same items go on together, so n items need 2^n states, and not n! of them."""
        numbers = range(len(items))
        after: dict[frozenset[int], _Paths] = {frozenset(): paths}
        for used_count in numbers:
            share_cost = cost_of(1 / (len(items) - used_count))
            for used in map(frozenset, combinations(numbers, used_count)):
                starts = self._end_word(after.pop(used))
                for number in numbers:
                    if number not in used:
                        ends = self._walk(items[number], starts)
                        _join(after.setdefault(used | {number}, {}), ends, share_cost)
        return after[frozenset(numbers)]

    def _rule(self, name: str, paths: _Paths) -> _Paths:
        rule = self._block.expansion_rules.get(name) or self._intents.expansion_rules.get(name)
        if rule is None:
            return self._leave_out(f"the expansion rule <{name}> is not defined")
        if f"<{name}>" in self._open_names:
            return self._leave_out(f"the expansion rule <{name}> refers to itself")
        self._open_names.append(f"<{name}>")
        paths = self._walk(rule.expression, paths)
        self._open_names.pop()
        return paths

    def _list(self, reference: Any, paths: _Paths) -> _Paths:
        name = reference.list_name
        # hassil keeps a capture for the spoken response, and gives the intent no slot for it.
        slot = None if reference.is_capture else reference.slot_name
        slot_list = self._block.slot_lists.get(name) or self._intents.slot_lists.get(name)
        if slot_list is None and RANGE.fullmatch(name):
            return self._range(parse_range(name, self._place), slot, paths)
        if slot_list is None:
            return self._leave_out(f"the list {{{name}}} is not defined")
        if isinstance(slot_list, RangeSlotList):
            return self._range(self._numbers(slot_list), slot, paths)
        if not isinstance(slot_list, TextSlotList):
            return self._leave_out(f"the list {{{name}}} is a wildcard")
        if f"{{{name}}}" in self._open_names:
            return self._leave_out(f"the list {{{name}}} refers to itself")

        values = [value for value in slot_list.values if _has_letters(value) and self._fits_context(value)]
        if not any(map(_has_letters, slot_list.values)):
            return self._leave_out(f"the list {{{name}}} is empty")
        self._open_names.append(f"{{{name}}}")
        paths = self._values_of_slot(values, slot, paths)
        self._open_names.pop()
        return paths

    def _fits_context(self, value: Any) -> bool:
        """A lamp's name does not fit a template for locks. What a value's context does not say is taken to fit."""
        if not value.context:
            return True
        is_as_required = check_required_context(self._block.requires_context, value.context, allow_missing_keys=True)
        return is_as_required and check_excluded_context(self._block.excludes_context, value.context)

    def _values_of_slot(self, values: list[Any], slot: str | None, paths: _Paths) -> _Paths:
        options = [value.text_in for value in values]
        if slot is None:
            return self._choice(options, paths)
        joined: _Paths = {}
        for number, ends in self._options(options, self._open_slot(slot, paths)):
            value_index = len(self._values)
            self._values.append(values[number].value_out)
            _join(joined, {path._replace(closes=(*path.closes, value_index)): cost for path, cost in ends.items()})
        return joined

    def _open_slot(self, slot: str, paths: _Paths) -> _Paths:
        """A slot that starts inside a word has all of that word. Two slots cannot share one, so they part it."""
        if any(path.closes for path in paths):
            paths = self._end_word(paths)
        opened: dict[str, int] = {}  # a state for each unfinished word
        for path, cost in paths.items():
            if path.letters not in opened:
                opened[path.letters] = self._new_state()
            self._link(path.state, opened[path.letters], cost, opens=Mark(part=slot, slot=slot))
        return {_Path(state, letters): 0 for letters, state in opened.items()}

    def _numbers(self, slot_list: Any) -> NumberRange:
        fraction_count = 1
        if slot_list.fraction_type:
            fraction_count = _FRACTIONS_OF_ONE[slot_list.fraction_type.value]
        return NumberRange(
            range(slot_list.start, slot_list.stop + 1, slot_list.step),
            fractions=tuple(Decimal(number) / fraction_count for number in range(fraction_count)),
            multiplier=Decimal(1 if slot_list.multiplier is None else str(slot_list.multiplier)),
            place=self._place,
        )

    def _range(self, numbers: NumberRange, slot: str | None, paths: _Paths) -> _Paths:
        """A number's words stand apart, even where its digits would not, as in `{minutes}min`."""
        numbers = numbers._replace(is_strict=True)
        # In `-{degrees}` the hyphen is a sign, which must be said.
        paths = {path._replace(letters=_MINUS) if path.letters == "-" else path: cost for path, cost in paths.items()}
        mark = UNREPORTED if slot is None else Mark(part=slot, slot=slot)
        end = self._new_state()
        for path, cost in self._end_word(paths).items():
            opened = self._link(path.state, self._new_state(), cost, opens=mark)
            said = self._link(opened, self._new_state(), item=numbers)
            self._link(said, end, closes=True)
        return {_Path(end): 0} if paths else {}


def _has_letters(value: Any) -> bool:
    return not isinstance(value.text_in, syntax.TextChunk) or bool(words_in(value.text_in.text))


def _join(joined: _Paths, paths: _Paths, extra_cost: int = 0) -> None:
    """Adds paths to others. Of two that are the same, the cheaper counts."""
    for path, cost in paths.items():
        total = cost + extra_cost
        joined[path] = min(total, joined.get(path, total))
