"""The graph that PocketSphinx searches: a grammar's sentences and weights, in few states and arcs.

PocketSphinx visits every state in every frame, and keeps a tree of phones for the words that leave each one.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable

from melmend_integration.sphinx.grammar.rules import FINAL, MAX_ITEMS, START, GrammarError, Network, Transition

Subset = tuple[tuple[int, int], ...]  # states, each with its cost above the cheapest one's

# Determinising can take exponential time, so it is given up after this many steps.
FREE_STEPS = 100_000
STEPS_PER_ARC = 4
SMALL_NETWORK_ARCS = 2_000  # up to here, a deterministic network is preferred even if it is the larger
# A null arc copies each path that ends a word before it, in every frame, so it costs the search far more than a word.
ARCS_PER_NULL_ARC = 30
MOST_ARCS_FOR_NULL_ARCS = 200_000  # bounds the time and memory that are spent on getting rid of them
# PocketSphinx's time to add the arcs of one state grows with the square of their number.
MAX_WORDS_PER_STATE = 2_000


def search_network(network: Network, origin: str) -> Network:
    """A network with the same sentences and weights, in which no path needs two null arcs in a row."""
    network = _merge_equal_futures(_without_dead_ends(network))
    effort = _search_effort(network)
    deterministic = _determinise(network, FREE_STEPS + STEPS_PER_ARC * effort)
    if deterministic is not None:
        deterministic = _merge_equal_futures(deterministic)
        if _search_effort(deterministic) <= max(effort, SMALL_NETWORK_ARCS):
            network = deterministic
    return _close_null_arcs(_spread_crowded_states(network), origin)


def _search_effort(network: Network) -> int:
    """In arcs with a word."""
    arc_count = sum(map(len, network))
    null_count = sum(not word for transitions in network for word, _, _ in transitions)
    return arc_count + min(ARCS_PER_NULL_ARC * null_count, MOST_ARCS_FOR_NULL_ARCS)


def _without_dead_ends(network: Network) -> Network:
    """Drops the arcs after which no sentence can be finished."""
    sources: list[list[int]] = [[] for _ in network]
    for state, transitions in enumerate(network):
        for _, _, target in transitions:
            sources[target].append(state)
    can_finish = {FINAL}
    pending = [FINAL]
    while pending:
        for source in sources[pending.pop()]:
            if source not in can_finish:
                can_finish.add(source)
                pending.append(source)
    if len(can_finish) == len(network):
        return network
    return [[(word, cost, target) for word, cost, target in row if target in can_finish] for row in network]


def _targets_first(network: Network) -> list[int]:
    """The states that START reaches, each after its targets, except where a loop leads back."""
    order = []
    seen = {START}
    path = [(START, iter(network[START]))]
    while path:
        state, transitions = path[-1]
        for _, _, target in transitions:
            if target not in seen:
                seen.add(target)
                path.append((target, iter(network[target])))
                break
        else:
            order.append(state)
            path.pop()
    return order


def _merge_equal_futures(network: Network) -> Network:
    """Makes one state of all that have the same transitions, and drops those that START does not reach."""
    itself = -1
    merged_into = list(range(len(network)))
    by_future: dict[frozenset[Transition], int] = {}
    kept = [START, FINAL]
    for state in _targets_first(network):
        if state in (START, FINAL):
            continue
        future = frozenset(
            (word, cost, itself if target == state else merged_into[target]) for word, cost, target in network[state]
        )
        if future == {("", 0, FINAL)}:
            merged_into[state] = FINAL
        elif future in by_future:
            merged_into[state] = by_future[future]
        else:
            by_future[future] = state
            kept.append(state)

    numbers = {state: number for number, state in enumerate(kept)}
    merged = []
    for state in kept:
        transitions = {(word, cost, numbers[merged_into[target]]) for word, cost, target in network[state]}
        merged.append(sorted(transitions))
    return merged


def _null_closure(null_arcs: dict[int, list[tuple[int, int]]], starts: Iterable[tuple[int, int]]) -> dict[int, int]:
    """The least cost of each state that null arcs reach from `starts`, which are states with their own costs."""
    costs: dict[int, int] = {}
    queue = [(cost, state) for state, cost in starts]
    heapq.heapify(queue)
    while queue:
        cost, state = heapq.heappop(queue)
        if state not in costs:
            costs[state] = cost
            for target, arc_cost in null_arcs.get(state, ()):
                heapq.heappush(queue, (cost + arc_cost, target))
    return costs


def _null_arcs(network: Network) -> dict[int, list[tuple[int, int]]]:
    """The targets and costs of the null arcs, for each state that has any."""
    null_arcs = defaultdict(list)
    for state, transitions in enumerate(network):
        for word, cost, target in transitions:
            if not word:
                null_arcs[state].append((target, cost))
    return null_arcs


def _determinise(network: Network, max_steps: int) -> Network | None:
    """A network in which each word leaves a state once, and null arcs only lead to FINAL. None if it takes too long.

    This is the weighted subset construction: a word costs what its cheapest path does, and the rest is carried on.
    """
    null_arcs = _null_arcs(network)
    subsets: list[Subset] = [((START, 0),), ((FINAL, 0),)]
    numbers = {subset: number for number, subset in enumerate(subsets)}
    result: Network = []
    steps = 0
    for subset in subsets:  # the list grows on the way
        reached = _null_closure(null_arcs, subset)
        costs_by_word: defaultdict[str, dict[int, int]] = defaultdict(dict)
        for state, cost_so_far in reached.items():
            steps += len(network[state])
            for word, cost, target in network[state]:
                if word:
                    costs = costs_by_word[word]
                    total = cost_so_far + cost
                    costs[target] = min(total, costs.get(target, total))
        if steps > max_steps:
            return None

        transitions = []
        if FINAL in reached and len(result) != FINAL:
            transitions.append(("", reached[FINAL], FINAL))
        for word, costs in costs_by_word.items():
            least = min(costs.values())
            following = tuple(sorted((target, cost - least) for target, cost in costs.items()))
            if following not in numbers:
                numbers[following] = len(subsets)
                subsets.append(following)
            transitions.append((word, least, numbers[following]))
        result.append(transitions)
    return result


def _spread_crowded_states(network: Network) -> Network:
    """Moves the words of a state that has too many to new states, behind free null arcs."""
    spread = list(network)
    for state, transitions in enumerate(network):
        if len(transitions) <= MAX_WORDS_PER_STATE:
            continue
        words = [(word, cost, target) for word, cost, target in transitions if word]  # sorted, so like stays with like
        spread[state] = [(word, cost, target) for word, cost, target in transitions if not word]
        for first in range(0, len(words), MAX_WORDS_PER_STATE):
            spread[state].append(("", 0, len(spread)))
            spread.append(words[first : first + MAX_WORDS_PER_STATE])
    return spread


def _close_null_arcs(network: Network, origin: str) -> Network:
    """Gives each state a null arc to all that a run of them reaches, since PocketSphinx follows only one at a time."""
    null_arcs = _null_arcs(network)
    closed = list(network)
    null_count = 0
    for state in null_arcs:
        reached = _null_closure(null_arcs, [(state, 0)])
        del reached[state]
        null_count += len(reached)
        if null_count > MAX_ITEMS:
            raise GrammarError(
                f"{origin}: too many optional parts follow each other: there are over {MAX_ITEMS:,} ways to skip them"
            )
        closed[state] = [(word, cost, target) for word, cost, target in network[state] if word]
        closed[state] += [("", cost, target) for target, cost in reached.items()]
    return closed
