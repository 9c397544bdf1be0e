"""The names of what can be measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fastpa import _arguments

DEFAULT = ("wait", "system_time")
TIME_AVERAGES = ("utilization", "queue_length")
BUSY_PERIOD = ("busy_period_customers", "busy_period_length")
NAMES = DEFAULT + TIME_AVERAGES + BUSY_PERIOD


@dataclass(frozen=True)
class Moment:
    """The mean of `measure ** order`, for "wait", "system_time" or a busy-period measure."""

    measure: str
    order: int

    def __post_init__(self) -> None:
        if self.measure not in DEFAULT + BUSY_PERIOD:
            raise ValueError(f"measure must be one of {', '.join(DEFAULT + BUSY_PERIOD)}, got {self.measure!r}")
        object.__setattr__(self, "order", _arguments.count("order", self.order))

    def __str__(self) -> str:
        return f"{self.measure}^{self.order}"


Measure = str | Moment


def base(measure: Measure) -> str:
    return measure.measure if isinstance(measure, Moment) else measure


def order(measure: Measure) -> int:
    return measure.order if isinstance(measure, Moment) else 1


def requested(measures: Iterable[Any], servers: float) -> tuple[Measure, ...]:
    """The default measures and then those asked for, each once."""
    asked = list(measures)
    for index, measure in enumerate(asked):
        if not isinstance(measure, Moment) and not (isinstance(measure, str) and measure in NAMES):
            error = ValueError if isinstance(measure, str) else TypeError
            raise error(f"measures[{index}] is {measure!r}; choose from {', '.join(NAMES)} and Moment(...)")
    if servers == math.inf and "utilization" in asked:
        raise ValueError("utilization is undefined for unlimited servers; leave it out of measures")
    return tuple(dict.fromkeys([*DEFAULT, *asked]))
