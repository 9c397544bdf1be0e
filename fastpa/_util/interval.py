"""An interval of numbers."""

from typing import NamedTuple


class Interval(NamedTuple):
    """An interval, such as a confidence interval or a range of steps. It unpacks as `low, high`.

    Attributes
    ----------
    low, high
        The lower and the upper end. Either may be infinite.
    """

    low: float
    high: float
