"""Distributions and measures as they are written on the command line and in model files."""

import inspect
from typing import Any

from fastpa._measures import Measure, Moment
from fastpa._models import distributions
from fastpa._models.distribution import Distribution

KINDS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (
        distributions.Exponential,
        distributions.Deterministic,
        distributions.Uniform,
        distributions.Gamma,
        distributions.Erlang,
        distributions.Weibull,
        distributions.Lognormal,
        distributions.Pareto,
        distributions.Hyperexponential,
        distributions.Empirical,
    )
}
_LISTS = ("probabilities", "means", "rates", "values")


def distribution(option: str, text: str) -> Distribution:
    """`name:key=value,...`, where a list is `0.9/0.1`. With `shift=` the rest is an `Affine`'s base."""
    try:
        name, _, rest = text.partition(":")
        kind = KINDS.get(name.strip().lower())
        if kind is None:
            raise ValueError(f"there is no distribution {name!r}; choose from {', '.join(KINDS)}")
        keys = [*(key for key in inspect.signature(kind).parameters if key != "unnamed"), "shift"]
        arguments: dict[str, Any] = {}
        for item in filter(str.strip, rest.split(",")):
            key, equals, value = (part.strip() for part in item.partition("="))
            if not equals or key not in keys or key in arguments:
                raise ValueError(f"cannot use {item!r}; write key=value, once each, with keys from {', '.join(keys)}")
            arguments[key] = [_number(key, each) for each in value.split("/")] if key in _LISTS else _number(key, value)
        shift = arguments.pop("shift", None)
        inspect.signature(kind).bind(**arguments)
        made: Distribution = kind(**arguments)
        return made if shift is None else distributions.Affine(made, shift=shift)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{option} {text}: {error}") from None


def _number(key: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{key} must be a number, got {text!r}") from None


def measure(text: str) -> Measure:
    """A measure's name, or `name^order` for a moment."""
    name, caret, order = text.strip().partition("^")
    return Moment(name, _number("order", order)) if caret else name  # type: ignore[arg-type]
