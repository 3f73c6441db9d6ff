"""What a path through a grammar means: its parts, and the values of its slots."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from melmend import Meaning
from melmend_integration.sphinx.grammar.expansion import Arc
from melmend_integration.sphinx.grammar.rules import UNNAMED_SLOT, UNREPORTED, Mark, NumberRange

NumberReader = Callable[[NumberRange, Sequence[str]], int | float]


@dataclass
class _Match:
    """A marked item, and the words that it has taken."""

    mark: Mark
    start: int
    end: int = 0
    values: list[Any] = field(default_factory=list)  # its own, or those that the items inside it have given it
    valued_slot: "_Match | None" = None  # the last one inside it that has a value

    @property
    def has_words(self) -> bool:
        return self.end > self.start


def meaning_of_path(
    path: list[Arc], words: Sequence[str], confidences: Sequence[float], read_number: NumberReader
) -> Meaning:
    """`confidences` has one for each word, or is empty."""
    sentence, *matches = _matches(path, read_number)
    parts = [match for match in matches if match.mark.part is not None and match.has_words]
    slots = _by_slot(matches)
    if sentence.values:
        slots[UNNAMED_SLOT] = [sentence, *slots.get(UNNAMED_SLOT, [])]

    least_confidences: dict[str, float] = {}
    if confidences:
        named = [(str(match.mark.part), match) for match in parts]
        named += [(name, match) for name, same in slots.items() for match in same]
        for name, match in named:
            # A value that no word stands for follows from the whole sentence.
            least = min(confidences[match.start : match.end] or confidences)
            least_confidences[name] = min(least, least_confidences.get(name, least))

    return Meaning(
        intent=str(sentence.mark.part),
        parts=tuple((str(match.mark.part), _text(match, words)) for match in parts),
        values={name: _value(same, words) for name, same in slots.items()},
        confidences=least_confidences,
        spans=tuple((match.start, match.end) for match in parts),
    )


def _matches(path: list[Arc], read_number: NumberReader) -> list[_Match]:
    """In the order in which they open. The first is the whole sentence."""
    matches: list[_Match] = []
    still_open: list[_Match] = []
    written: list[str] = []
    for arc in path:
        if arc.opens is not None:
            matches.append(_Match(arc.opens, start=len(written)))
            still_open.append(matches[-1])
        if arc.word:
            written.append(arc.word)
        if arc.closes:
            _close(still_open, arc.value, written, read_number)
    while still_open:  # a rule that starts again has skipped the ends of these
        _close(still_open, None, written, read_number)
    return matches


def _close(still_open: list[_Match], value: Any, written: list[str], read_number: NumberReader) -> None:
    """Ends the innermost match after the words so far, and settles its values."""
    match = still_open.pop()
    match.end = len(written)
    mark = match.mark
    if value is None:
        value = mark.value
    if isinstance(value, NumberRange):
        value = read_number(value, written[match.start :])

    inner = match.valued_slot
    if value is not None:
        # `[loud] {volume=10}` must not set the volume when nobody has said "loud".
        match.values = [value] if match.has_words or mark.is_default else []
    elif inner and not match.values and (inner.start, inner.end) == (match.start, match.end):
        match.values = list(inner.values)  # as in `<number> {minutes}`

    if not (still_open and match.values):
        return
    enclosing = next(outer for outer in reversed(still_open) if outer.mark.slot is not None)
    if mark.slot is None:
        enclosing.values += match.values
    elif enclosing is not still_open[0] and (match.has_words or enclosing.valued_slot is None):
        enclosing.valued_slot = match


def _by_slot(matches: list[_Match]) -> dict[str, list[_Match]]:
    """A value without words is a default: it counts only if no words have filled that slot."""
    spoken = defaultdict(list)
    defaults = {}
    for match in matches:
        if match.mark.slot is None or match.mark == UNREPORTED:
            continue
        if match.has_words:
            spoken[match.mark.slot].append(match)
        elif match.values:
            defaults[match.mark.slot] = [match]
    return defaults | spoken


def _text(match: _Match, words: Sequence[str]) -> str:
    return " ".join(words[match.start : match.end])


def _value(matches: list[_Match], words: Sequence[str]) -> Any:
    """Of one slot. Several values make a list. It is a copy, which a program may change."""
    if not any(match.values for match in matches):
        return " ".join(_text(match, words) for match in matches)
    values = []
    for match in matches:
        values += match.values or [_text(match, words)]
    return deepcopy(values[0] if len(values) == 1 else values)
