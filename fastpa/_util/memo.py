"""A bounded cache, for values that take more than their key to compute."""

from typing import TypeVar

_Value = TypeVar("_Value")

MOST_ENTRIES = 256


def remember(memo: dict[object, _Value], key: object, value: _Value) -> _Value:
    """Store a value and return it. A full memo starts afresh, which needs no lock."""
    if len(memo) >= MOST_ENTRIES:
        memo.clear()
    memo[key] = value
    return value
