"""What a JSGF tag says: a slot's name, a value, or both."""

import re
from typing import Any

from melmend_integration.sphinx.grammar.rules import Mark

_NUMBER = re.compile(r"[-+]?(?:\d{1,30}(?:\.\d{1,30})?|\.\d{1,30})", re.ASCII)
_LEADING_ZERO = re.compile(r"[-+]?0\d")  # 007 is a code, which would lose its zeros as a number
# Tags that hold a program for another recognizer, as `out = a + b;` does, stay names.
_ASSIGNMENT = re.compile(r'(?P<slot>[\w-]*)\s*=\s*(?:"(?P<quoted>[^"]*)"|(?P<plain>[^=;"]+))')
_TRUTH_VALUES = {"true": True, "false": False}


def mark_of_tag(tag: str, *, is_on_null: bool) -> Mark:
    """Every tag is a part under its whole text, whatever else it says."""
    if _NUMBER.fullmatch(tag):
        return Mark(part=tag, slot=None, value=_value(tag), is_default=is_on_null)
    assignment = _ASSIGNMENT.fullmatch(tag)
    if assignment is None:
        return Mark(part=tag, slot=tag, is_default=is_on_null)
    value = assignment["quoted"] if assignment["plain"] is None else _value(assignment["plain"])
    return Mark(part=tag, slot=assignment["slot"] or None, value=value, is_default=is_on_null)


def _value(text: str) -> Any:
    if _NUMBER.fullmatch(text) and not _LEADING_ZERO.match(text):
        return float(text) if "." in text else int(text)
    return _TRUTH_VALUES.get(text, text)
