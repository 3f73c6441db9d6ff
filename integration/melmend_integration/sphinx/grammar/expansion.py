"""A grammar written out as a graph of words, with each rule copied to every place that refers to it."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from melmend_integration.sphinx.grammar.ranges import SpokenRange
from melmend_integration.sphinx.grammar.rules import (
    FINAL,
    MAX_ITEMS,
    NULL,
    START,
    VOID,
    Alternative,
    Grammar,
    GrammarError,
    Graph,
    Group,
    Item,
    Mark,
    NumberRange,
    Reference,
    Repeat,
    Rule,
    RuleError,
    Tagged,
    Token,
    Weighted,
    too_large,
)

COST_PER_NAT = 10_000  # costs are whole numbers, so that equal ones compare equal


def cost_of(chance: float) -> int:
    """The negative logarithm of a chance. Costs add up along a path."""
    return round(-COST_PER_NAT * math.log(chance))


EVEN_ODDS_COST = cost_of(0.5)


class Arc(NamedTuple):
    source: int
    target: int
    cost: int
    word: str = ""  # none on a null arc
    opens: Mark | None = None  # of a rule or a tag whose words start here
    closes: bool = False  # the words of the one that was opened last end here, after this arc's own
    value: Any = None  # of the one that closes, if its mark has none


class _Task(NamedTuple):
    """To join two states by the sentences of an item. No arc may lead back to `source`, or on from `target`."""

    item: Item | Alternative
    source: int
    target: int
    cost: int  # goes on the first arc of each path
    rule: Rule  # in which the item stands
    ends_sequence: bool  # nothing follows it in its own alternative
    followed_count: int  # of the sequences round it in which something follows


class _OpenRule(NamedTuple):
    entry: int
    followed_count: int


class Expansion:
    """The `arcs` from START to FINAL, in the grammar's order, and with the weights that PocketSphinx gives them.

    `with_marks` adds null arcs that say where each rule and tag opens and closes. The search has no use for those.
    """

    def __init__(self, grammar: Grammar, spoken: Callable[[NumberRange], SpokenRange], *, with_marks: bool) -> None:
        self.arcs: list[Arc] = []
        self.state_count = 2
        self.places: dict[str, str] = {}  # where each word is first written
        self.warnings: dict[str, None] = {}  # in order, and each once
        self._origin = grammar.origin
        self._spoken = spoken
        self._with_marks = with_marks
        self._may_recurse = _rules_that_may_recurse(grammar.top_rules)
        self._item_count = 0
        self._open_rules: dict[Rule, _OpenRule] = {}
        # A stack in place of recursion, so that rules may nest to any depth. A Rule on it marks that rule's end.
        self._pending: list[_Task | Rule] = []
        self._expand_top_rules(grammar.top_rules)

    def _expand_top_rules(self, top_rules: list[Rule]) -> None:
        """PocketSphinx works from a rule's last alternative to its first, and keeps those before the first fault.

        So a fault stops the grammar from loading only if it would leave PocketSphinx with no sentence.
        """
        faults: list[RuleError] = []
        would_load = False
        for rule in top_rules:
            entry, end = self._enter(rule, START, FINAL, 0)
            is_sound = True
            for alternative, cost in _with_costs(rule.expansion):
                arc_count = len(self.arcs)
                self._open_rules = {rule: _OpenRule(entry, 0)}
                self._pending = [_Task(alternative, entry, end, cost, rule, True, 0)]
                try:
                    self._work_off_pending()
                    is_sound = True
                except RuleError as fault:
                    del self.arcs[arc_count:]
                    faults.append(fault)
                    is_sound = False
            would_load = would_load or is_sound
        if not would_load:
            raise faults[0]
        for left_out in faults:
            self.warnings[f"{left_out}. The alternative that needs it is left out"] = None

    def _work_off_pending(self) -> None:
        while self._pending:
            task = self._pending.pop()
            if isinstance(task, Rule):
                del self._open_rules[task]
                continue
            item = task.item
            if isinstance(item, Alternative):
                self._expand_sequence(item, task)
            elif isinstance(item, Token):
                self._add_word(item, task.source, task.target, task.cost)
            elif isinstance(item, Weighted):
                if item.weight > 0:
                    self._pending.append(task._replace(item=item.item, cost=task.cost + cost_of(item.weight)))
            else:
                self._count_item()
                if isinstance(item, Group):
                    self._expand_group(item, task)
                elif isinstance(item, Reference):
                    self._expand_reference(item, task)
                elif isinstance(item, Repeat):
                    self._expand_repeat(item, task)
                elif isinstance(item, NumberRange):
                    self._expand_range(item, task)
                elif isinstance(item, Graph):
                    self._expand_graph(item, task)
                else:
                    self._expand_tagged(item, task)

    def _count_item(self) -> None:
        self._item_count += 1
        if self._item_count > MAX_ITEMS:
            raise too_large(self._origin)

    def _new_state(self) -> int:
        self.state_count += 1
        return self.state_count - 1

    def _add_word(self, token: Token, source: int, target: int, cost: int) -> None:
        self._count_item()
        self.places.setdefault(token.text, token.place)
        self.arcs.append(Arc(source, target, cost, token.text))

    def _expand_sequence(self, alternative: Alternative, task: _Task) -> None:
        if not alternative.items:
            self.arcs.append(Arc(task.source, task.target, task.cost))
        source = task.source
        cost = task.cost
        tasks = []
        for position, item in enumerate(alternative.items, 1):
            is_last = position == len(alternative.items)
            target = task.target if is_last else self._new_state()
            if isinstance(item, Token):
                self._add_word(item, source, target, cost)
            elif isinstance(item, Reference) and item.name == VOID:
                break  # what follows is never reached, so it may be faulty
            else:
                followed_count = task.followed_count if is_last else task.followed_count + 1
                tasks.append(_Task(item, source, target, cost, task.rule, is_last, followed_count))
            source = target
            cost = 0
        self._pending += reversed(tasks)

    def _expand_group(self, group: Group, task: _Task) -> None:
        for alternative, cost in reversed(_with_costs(group)):
            self._pending.append(
                _Task(alternative, task.source, task.target, task.cost + cost, task.rule, True, task.followed_count)
            )

    def _expand_repeat(self, repeat: Repeat, task: _Task) -> None:
        """Going on and stopping have even odds each time."""
        before = self._new_state()
        after = self._new_state()
        stop_cost = EVEN_ODDS_COST if repeat.may_be_empty else 0
        self.arcs.append(Arc(task.source, before, task.cost))
        if repeat.may_be_empty:
            self.arcs.append(Arc(task.source, task.target, task.cost + stop_cost))
        self.arcs.append(Arc(after, task.target, stop_cost))
        self.arcs.append(Arc(after, before, 0))
        self._pending.append(
            _Task(repeat.item, before, after, EVEN_ODDS_COST, task.rule, False, task.followed_count + 1)
        )

    def _expand_tagged(self, tagged: Tagged, task: _Task) -> None:
        if self._with_marks:
            source, target = self._mark(tagged.mark, task.source, task.target)
            task = task._replace(source=source, target=target)
        self._pending.append(task._replace(item=tagged.item))

    def _states_for(self, state_count: int, source: int, target: int) -> list[int]:
        """Our number for each state of a network that is copied in: START, FINAL, and then the others."""
        states = [source, target]
        while len(states) < state_count:
            states.append(self._new_state())
        return states

    def _expand_range(self, numbers: NumberRange, task: _Task) -> None:
        """Each number has the same chance, in however many ways it can be said."""
        spoken = self._spoken(numbers)
        source = task.source
        target = task.target
        if self._with_marks:
            source, target = self._mark(Mark(part=None, slot=None, value=numbers), source, target)
        states = self._states_for(len(spoken.network), source, target)
        for state, transitions in enumerate(spoken.network):
            cost = task.cost + cost_of(1 / spoken.count) if state == START else 0
            # Words come first, so that "twenty one" is read as one number where it might be two.
            for word, _, following in sorted(transitions, reverse=True):
                if word:
                    self._add_word(Token(word, numbers.place), states[state], states[following], cost)
                else:
                    self.arcs.append(Arc(states[state], states[following], cost))

    def _expand_graph(self, graph: Graph, task: _Task) -> None:
        states = self._states_for(graph.state_count, task.source, task.target)
        for link in graph.links:
            source = states[link.source]
            target = states[link.target]
            cost = link.cost + task.cost if link.source == START else link.cost
            if isinstance(link.item, NumberRange):
                self._expand_range(link.item, task._replace(source=source, target=target, cost=cost))
                continue
            word = ""
            if link.item:
                self._count_item()
                self.places.setdefault(link.item.text, link.item.place)
                word = link.item.text
            self.arcs.append(Arc(source, target, cost, word, link.opens, link.closes, link.value))

    def _expand_reference(self, reference: Reference, task: _Task) -> None:
        if reference.name == VOID:
            return
        if reference.name == NULL:
            self.arcs.append(Arc(task.source, task.target, task.cost))
            return
        rule = task.rule.targets[reference.name]
        if isinstance(rule, GrammarError):
            raise rule.with_traceback(None)
        if isinstance(rule, NumberRange):
            self._expand_range(rule, task)
            return
        if rule in self._open_rules:
            self._loop_back(self._open_rules[rule], reference, task)
            return
        entry, end = self._enter(rule, task.source, task.target, task.cost)
        cost = task.cost if entry == task.source else 0
        self._open_rules[rule] = _OpenRule(entry, task.followed_count)
        self._pending.append(rule)
        self._expand_group(rule.expansion, _Task(rule.expansion, entry, end, cost, rule, True, task.followed_count))

    def _loop_back(self, open_rule: _OpenRule, reference: Reference, task: _Task) -> None:
        cause = f"{reference.place}: <{reference.name}> may refer to itself only at its very end"
        if not task.ends_sequence:
            raise RuleError(cause)
        if task.followed_count > open_rule.followed_count:
            self.warnings[f"{cause}; as in PocketSphinx, it starts again and what follows it is skipped"] = None
        self.arcs.append(Arc(task.source, open_rule.entry, task.cost))

    def _enter(self, rule: Rule, source: int, target: int, cost: int) -> tuple[int, int]:
        """The states between which a rule's expansion goes. If the first is new, the way to it has the cost."""
        if self._with_marks:
            return self._mark(Mark(part=rule.name, slot=rule.name), source, target, cost)
        if rule not in self._may_recurse:
            return source, target
        entry = self._new_state()  # looping back to `source` would also lead to the rule's neighbours
        self.arcs.append(Arc(source, entry, cost))
        return entry, target

    def _mark(self, mark: Mark, source: int, target: int, cost: int = 0) -> tuple[int, int]:
        opened = self._new_state()
        closing = self._new_state()
        self.arcs.append(Arc(source, opened, cost, opens=mark))
        self.arcs.append(Arc(closing, target, 0, closes=True))
        return opened, closing


def _with_costs(group: Group) -> list[tuple[Alternative, int]]:
    """Each alternative that can be spoken, with its share of the weights. Leaving an optional group out weighs 1."""
    alternatives = [alternative for alternative in group.alternatives if alternative.weight > 0]
    if group.is_optional:
        alternatives.append(Alternative(()))
    if not alternatives:
        return []
    heaviest = max(alternative.weight for alternative in alternatives)
    total_cost = cost_of(heaviest) + cost_of(sum(alternative.weight / heaviest for alternative in alternatives))
    return [(alternative, cost_of(alternative.weight) - total_cost) for alternative in alternatives]


def _rules_that_may_recurse(top_rules: list[Rule]) -> set[Rule]:
    """Those from which references lead into a circle. They remain when rules that refer to none are peeled off."""
    users = defaultdict(list)
    unpeeled_targets: Counter[Rule] = Counter()
    reached = set(top_rules)
    pending = list(top_rules)
    while pending:
        rule = pending.pop()
        for target in rule.targets.values():
            if isinstance(target, Rule):
                users[target].append(rule)
                unpeeled_targets[rule] += 1
                if target not in reached:
                    reached.add(target)
                    pending.append(target)

    peeled = [rule for rule in reached if not unpeeled_targets[rule]]
    for rule in peeled:  # the list grows on the way
        for user in users[rule]:
            unpeeled_targets[user] -= 1
            if not unpeeled_targets[user]:
                peeled.append(user)
    return reached - set(peeled)
