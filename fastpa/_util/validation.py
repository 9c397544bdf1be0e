"""Checks of scalar arguments. Each returns the value in the form that the rest of the code uses."""

import itertools
import math
import numbers
import secrets
from collections.abc import Iterable, Iterator, Sized
from fractions import Fraction
from typing import Any, Literal, TypeVar

import numpy as np

from fastpa._util.arrays import Words

Ties = Literal["join", "split"]

_Item = TypeVar("_Item")

MOST_SERVERS = 2**24
MOST_ITEMS = 10**6  # in a list that is an argument

_KEY_BYTES = 32
_KEYS_FOLLOW = b"fpak"  # the leading bytes of a seed that holds keys; any other number seeds NumPy as usual


def shown(value: Any) -> str:
    """Return a value for a message. Python refuses to print a whole number with thousands of digits."""
    if isinstance(value, int | Fraction) and abs(whole := int(value)) >= 10**30:
        return f"about {'-' if whole < 0 else ''}10^{math.log10(abs(whole)):.0f}"
    return repr(value)


def past_limit(name: str, value: Any, most: int, advice: str = "") -> ValueError:
    size = f"{value:,}" if isinstance(value, int) and value < 10**30 else shown(value)
    return ValueError(f"{name} is {size}, past the limit of {most:,}{advice and '; '}{advice}")


def real(name: str, value: Any) -> float:
    """Check for a finite number."""
    if type(value) is not float and (isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real)):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        is_finite = math.isfinite(value)
    except OverflowError:
        raise ValueError(f"{name} is {shown(value)}, past the range of floats") from None
    if not is_finite:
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


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Check for a whole number, which may be written as a float such as 1e7."""
    if type(value) is int and least <= value <= (most or 2**63):
        return value
    if most is not None and type(value) is int and value > most:  # even if no float holds it
        raise past_limit(name, value, most)
    number = real(name, value)
    if not number.is_integer() or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value}")
    if most is not None and number > most:
        raise past_limit(name, int(value), most)
    return int(value)


def bounded(name: str, items: Iterable[_Item], most: int = MOST_ITEMS) -> Iterator[_Item]:
    """Yield the items, of which there may be endlessly many. Too many are refused at once if their number is known."""
    try:
        is_too_long = isinstance(items, Sized) and len(items) > most
    except OverflowError:  # of a very long range
        is_too_long = True
    if not is_too_long:
        rest = iter(items)
        yield from itertools.islice(rest, most)
        is_too_long = any(True for _ in rest)
    if is_too_long:
        raise ValueError(f"{name} has more entries than the limit of {most:,}")


def server_count(value: Any) -> int | float:
    """Check for a whole number of servers, or `math.inf`."""
    if type(value) is not int and isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    try:
        return count("servers", value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"servers must be a whole number of at least 1, or math.inf for unlimited, got {shown(value)}"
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


def seed(rng: Any, keys: int = 1) -> int:
    """Return a whole number that stands for `rng`, in a call that draws so many stream keys.

    None gives a fresh one that a double holds exactly. No number may seed NumPy as a generator or an array does, so
    for those the keys are drawn now, and the number holds them.
    """
    if rng is None:
        return secrets.randbits(53)
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    return seed_holding(stream_keys(rng, keys))


def seed_holding(keys: Words) -> int:
    """Return the seed from which `stream_keys` reads these keys back."""
    return int.from_bytes(_KEYS_FOLLOW + keys.astype(">u8").tobytes(), "big")


def stream_keys(rng: Any, keys: int) -> Words:
    """Draw a row of 256 bits for each of several independent runs. Those that a seed holds come first."""
    if type(rng) is int and 0 <= rng < 2**64:  # the same words as below, in half the time
        return np.random.PCG64(rng).random_raw((keys, 4))
    drawn = generator(rng).integers(0, 2**64, size=(keys, 4), dtype=np.uint64)
    if isinstance(rng, int):
        digits = rng.to_bytes((rng.bit_length() + 7) // 8, "big")
        if digits.startswith(_KEYS_FOLLOW) and len(digits) % _KEY_BYTES == len(_KEYS_FOLLOW):
            held = np.frombuffer(digits.removeprefix(_KEYS_FOLLOW), ">u8").reshape(-1, 4)[:keys]
            drawn[: len(held)] = held
    return drawn


def stream_key(rng: Any) -> Words:
    """Draw the 256-bit key of a run's random streams."""
    return stream_keys(rng, 1).reshape(4)


def places(name: str, value: Any) -> int | float:
    """Check a buffer's size: a whole number, or unlimited. None and `math.inf` both give `math.inf`."""
    if value is None or (isinstance(value, numbers.Real) and value == math.inf):
        return math.inf
    return count(name, value, least=0)
