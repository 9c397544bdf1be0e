"""Checks of scalar arguments. Each returns the value in the form that the rest of the code uses."""

import math
import numbers
from typing import Any, Literal

import numpy as np

from fastpa._util.arrays import Words

Ties = Literal["join", "split"]

MOST_SERVERS = 2**24


def real(name: str, value: Any) -> float:
    """Check for a finite number."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, got {value}")
    return number


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, got {value}")
    return number


def count(name: str, value: Any, least: int = 1) -> int:
    """Check for a whole number, which may be written as a float such as 1e7."""
    number = real(name, value)
    if not number.is_integer() or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value}")
    return int(value)


def server_count(value: Any) -> int | float:
    """Check for a whole number of servers, or `math.inf`."""
    if isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    try:
        return count("servers", value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"servers must be a whole number of at least 1, or math.inf for unlimited, got {value!r}"
        ) from None


def tie_rule(value: Any) -> Ties:
    if not isinstance(value, str) or value not in ("join", "split"):
        raise ValueError(f"ties must be 'join' or 'split', got {value!r}")
    return "join" if value == "join" else "split"


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def generator(rng: Any) -> np.random.Generator:
    """Make a generator from anything that `numpy.random.default_rng` takes."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a seed of 0 or more, or a NumPy Generator, got {rng!r}") from None


def stream_key(rng: Any) -> Words:
    """Draw the 256-bit key of a run's random streams."""
    return generator(rng).integers(0, 2**64, size=4, dtype=np.uint64)


def places(name: str, value: Any) -> int | float:
    """Check a buffer's size: a whole number, or unlimited. None and `math.inf` both give `math.inf`."""
    if value is None or (isinstance(value, numbers.Real) and value == math.inf):
        return math.inf
    return count(name, value, least=0)
