"""Distributions and measures as they are written on the command line and in model files."""

import inspect
import re
from typing import Any

from fastpa._distributions import named
from fastpa._distributions.base import Distribution
from fastpa._measures.names import Derivative, Measure, Moment, Quantile, Tail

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
    """`name:key=value,...`, where a list is `0.9/0.1`. With `shift=` the rest is an `Affine`'s base."""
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
        made: Distribution = kind(**arguments)
        return made if shift is None else named.Affine(made, shift=shift)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{option} {text}: {error}") from None


def _number(key: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{key} must be a number, got {text!r}") from None


def measure(text: str) -> Measure:
    """What a measure prints as: a name, `wait^2`, `wait:tail=1`, `wait:quantile=0.99` or `wait:derivative=NAME`."""
    name, caret, order = text.strip().partition("^")
    if caret:
        return Moment(name, _number("order", order))  # type: ignore[arg-type]
    found = re.fullmatch(r"(\w+):(\w+)=(.*)", name)
    if found is None:
        return name
    name, kind, value = found.groups()
    if kind not in ("tail", "quantile", "derivative"):
        raise ValueError(f"the measure {text} has {kind!r}, where tail, quantile or derivative belongs")
    return (
        Derivative(name, value)
        if kind == "derivative"
        else (Tail if kind == "tail" else Quantile)(name, _number(kind, value))
    )
