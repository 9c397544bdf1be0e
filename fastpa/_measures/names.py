"""The names of what can be measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fastpa._util import validation

DEFAULT = ("wait", "system_time")
TIME_AVERAGES = ("utilization", "queue_length")
BUSY_PERIOD = ("busy_period_customers", "busy_period_length")
NAMES = DEFAULT + TIME_AVERAGES + BUSY_PERIOD


def _check(measure: Any, known: tuple[str, ...]) -> None:
    if measure not in known:
        raise ValueError(f"measure must be one of {', '.join(known)}, got {measure!r}")


def _text(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


@dataclass(frozen=True)
class Moment:
    """The mean of `measure ** order`, for "wait", "system_time" or a busy-period measure."""

    measure: str
    order: int

    def __post_init__(self) -> None:
        _check(self.measure, DEFAULT + BUSY_PERIOD)
        object.__setattr__(self, "order", validation.count("order", self.order))

    def __str__(self) -> str:
        return f"{self.measure}^{self.order}"


@dataclass(frozen=True)
class Tail:
    """The share of customers whose "wait" or "system_time" is above `threshold`.

    `Tail("wait", 0)` is the probability of waiting.
    """

    measure: str
    threshold: float

    def __post_init__(self) -> None:
        _check(self.measure, DEFAULT)
        object.__setattr__(self, "threshold", validation.non_negative("threshold", self.threshold))

    def __str__(self) -> str:
        return f"{self.measure}:tail={_text(self.threshold)}"


@dataclass(frozen=True)
class Quantile:
    """The least time that the "wait" or "system_time" of a share `probability` of the customers does not pass."""

    measure: str
    probability: float

    def __post_init__(self) -> None:
        _check(self.measure, DEFAULT)
        if not 0 < validation.real("probability", self.probability) < 1:
            raise ValueError(f"probability must lie between 0 and 1, such as 0.99, got {self.probability}")
        object.__setattr__(self, "probability", float(self.probability))

    def __str__(self) -> str:
        return f"{self.measure}:quantile={_text(self.probability)}"


@dataclass(frozen=True)
class Derivative:
    """The derivative of the mean "wait" or "system_time" in a parameter. Its gradient holds second derivatives."""

    measure: str
    parameter: str

    def __post_init__(self) -> None:
        _check(self.measure, DEFAULT)
        if not isinstance(self.parameter, str):
            raise TypeError(f"parameter must be a name such as 'service.mean', got {self.parameter!r}")

    def __str__(self) -> str:
        return f"{self.measure}:derivative={self.parameter}"


Derived = Moment | Tail | Quantile | Derivative
Measure = str | Derived


def base(measure: Measure) -> str:
    return measure if isinstance(measure, str) else measure.measure


def order(measure: Measure) -> int:
    """The order of the moment of its base that a measure needs."""
    return measure.order if isinstance(measure, Moment) else 0 if isinstance(measure, Tail | Quantile) else 1


def is_smooth(measure: Measure) -> bool:
    """Whether a queue's measure is a mean of something continuous, which is what IPA needs."""
    return isinstance(measure, str | Moment) and base(measure) not in BUSY_PERIOD


def requested(measures: Iterable[Any], servers: float) -> tuple[Measure, ...]:
    """The default measures and then those asked for, each once."""
    asked = list(measures)
    for index, measure in enumerate(asked):
        if not isinstance(measure, Derived) and not (isinstance(measure, str) and measure in NAMES):
            error = ValueError if isinstance(measure, str) else TypeError
            raise error(
                f"measures[{index}] is {measure!r}; choose from {', '.join(NAMES)}, "
                "Moment(...), Tail(...), Quantile(...) and Derivative(...)"
            )
    if servers == math.inf and "utilization" in asked:
        raise ValueError("utilization is undefined for unlimited servers; leave it out of measures")
    return tuple(dict.fromkeys([*DEFAULT, *asked]))
