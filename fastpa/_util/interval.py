"""The one kind of result that unpacks."""

from typing import NamedTuple


class Interval(NamedTuple):
    low: float
    high: float
