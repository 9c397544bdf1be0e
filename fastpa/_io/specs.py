"""Distributions and measures as they are written on the command line and in model files."""

import inspect
import re
from typing import Any, NamedTuple

from fastpa._distributions import named
from fastpa._distributions.base import Distribution
from fastpa._measures import Derivative, Measure, Moment, Quantile, Tail

DISTRIBUTIONS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (
        named.Exponential,
        named.Deterministic,
        named.Uniform,
        named.Gamma,
        named.Erlang,
        named.Weibull,
        named.Lognormal,
        named.Pareto,
        named.Hyperexponential,
        named.Empirical,
    )
}
_LIST_KEYS = ("probabilities", "means", "rates", "values")


def distribution(option: str, text: str) -> Distribution:
    """Parse `name:key=value,...`, where a list is written `0.9/0.1` and `shift=` adds a constant.

    `option` is the flag or the key that the text came from, for error messages.
    """
    try:
        name, _, rest = text.partition(":")
        kind = DISTRIBUTIONS.get(name.strip().lower())
        if kind is None:
            raise ValueError(f"there is no distribution {name!r}; choose from {', '.join(DISTRIBUTIONS)}")
        keys = [*(key for key in inspect.signature(kind).parameters if key != "unnamed"), "shift"]
        arguments: dict[str, Any] = {}
        for item in filter(str.strip, rest.split(",")):
            key, equals, value = (part.strip() for part in item.partition("="))
            if not equals or key not in keys or key in arguments:
                raise ValueError(f"cannot use {item!r}; write key=value, once each, with keys from {', '.join(keys)}")
            arguments[key] = (
                [_number(key, each) for each in value.split("/")] if key in _LIST_KEYS else _number(key, value)
            )
        shift = arguments.pop("shift", None)
        inspect.signature(kind).bind(**arguments)
        base: Distribution = kind(**arguments)
        return base if shift is None else named.Affine(base, shift=shift)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{option} {text}: {error}") from None


def _number(key: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{key} must be a number, got {text!r}") from None


class MeasureText(NamedTuple):
    """The parts of `wait[cpu]:tail=1`. A bare name has the statistic "mean", and `wait^2` has "moment"."""

    observable: str
    statistic: str = "mean"
    argument: str = ""


def split_measure(text: str) -> MeasureText:
    """Split a measure after its closing bracket, since a station's or a class's name may hold ":" and "="."""
    name, caret, order = text.strip().partition("^")  # no name holds a caret
    if caret:
        return MeasureText(name, "moment", order)
    match = re.fullmatch(r"(\w+(?:\[[^\]]*\])?):(\w+)=(.*)", name)
    if match is None:
        return MeasureText(name)
    if match[2] not in ("tail", "quantile", "derivative"):
        raise ValueError(f"the measure {text} has {match[2]!r} after its colon; write tail, quantile or derivative")
    return MeasureText(*match.groups())


def measure(text: str) -> Measure:
    """Parse a measure as it prints: `wait`, `wait[cpu]^2`, `wait:tail=1`, `wait:quantile=0.99` and so on."""
    observable, statistic, argument = split_measure(text)
    if statistic == "moment":
        return Moment(observable, _number("order", argument))  # type: ignore[arg-type]
    if statistic == "tail":
        return Tail(observable, _number("tail", argument))
    if statistic == "quantile":
        return Quantile(observable, _number("quantile", argument))
    if statistic == "derivative":
        return Derivative(observable, argument)
    return observable
