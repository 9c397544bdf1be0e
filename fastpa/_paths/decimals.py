"""Recognize times that were kept to a few decimals, so that a path can count them as whole numbers.

Floats break the ties of such times, since 0.1 + 0.2 is not 0.3. Sums of whole numbers are exact.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from math import frexp
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._util.arrays import Flags, Floats
from fastpa._util.columns import ROUNDING, Column

_POWERS = 10.0 ** np.arange(19)
_MOST_UNITS = 2.0**45  # in one time. Beyond that, too many floats are within rounding of a whole number.
_LARGEST = 1e100  # so that no time overflows when it is scaled
_BLOCK_SIZE = 2**14
_SEARCHED = 64  # the values, of those that are not whole yet, that are tried at every scale
_SHORT = 1024  # a column whose every value can be looked at, at little cost
_LONG = 2**17  # a column whose solution takes much longer than a look at 16 values
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, in a fraction of the time of `%`
_SQUARED_MARGIN = (2 * ROUNDING) ** 2
_LOWEST_BYTES = (0, 1) if sys.byteorder == "little" else (7, 6)
# By a float's binary exponent: the largest power of ten that can leave it under `_MOST_UNITS`.
_FINEST = {e: 10.0 ** min(math.floor((46 - e) * math.log10(2)), 18) for e in range(-1074, 1025)}


def may_be_decimal(arrivals: NDArray[Any], services: NDArray[Any]) -> bool:
    """Look at a few values of two float arrays that are not empty. False means that counting would gain nothing.

    An arrival ties with a departure only if neither input is continuous, and binary fractions are exact as they are.
    """
    return (
        _has_few_digits(services) and _has_few_digits(arrivals) and not (_is_binary(services) and _is_binary(arrivals))
    )


def is_continuous(columns: Sequence[Column]) -> bool:
    """Whether any of the columns, by its first values, holds floats that use all their digits."""
    for column in reversed(columns):
        values = column.values
        if values.dtype.kind == "f" and values.size and not _has_few_digits(values):
            return True
    return False


def recognized(arrivals: Column, services: Sequence[Column], *, has_gaps: bool) -> list[Column]:
    """Return the arrivals and then the services, with a `scale` on those that hold decimal fractions."""
    given = [arrivals, *services]
    if is_continuous(given):
        return given
    floats = [each for each in given if each.values.dtype.kind == "f" and len(each)]
    inexact = [each for each in floats if not _is_binary(each.values)]
    if not inexact or any(max(each.values.max(), -each.values.min()) > np.float64(_LARGEST) for each in floats):
        return given
    return [scaled(each, is_running=each is arrivals and not has_gaps) if each in inexact else each for each in given]


@np.errstate(all="ignore")  # a bad value stays as it is, and is refused later
def scaled(column: Column, *, is_running: bool = False) -> Column:
    """Return a column of floats with the least `scale` that makes its decimal values whole, if it has any.

    A column that `is_running` may be a cumulative sum, whose rounding errors add up.
    """
    scale, all_whole = 1, True
    for start in range(0, len(column), _BLOCK_SIZE):
        before = min(start, 1)
        values = np.asarray(column.values[start - before : start + _BLOCK_SIZE], np.float64)
        while (rest := values[before:][~_are_whole(values * scale, start if is_running else None)[before:]]).size:
            finer = _likeliest_scale(rest[:_SEARCHED], np.abs(rest[:_SEARCHED]), scale)
            if finer == scale:
                if scale == 1 and not start and 2 * rest.size > values.size:
                    return column
                all_whole = False
                break
            scale = finer
    return replace(column, scale=scale, all_whole=all_whole) if scale > 1 or all_whole else column


@np.errstate(all="ignore")
def scale_of_gaps(times: Floats, scale: int) -> int:
    """The least power of ten, from `scale` on, that makes the decimal differences of these times whole."""
    gaps, sizes = np.diff(times), np.abs(times[1:]) + np.abs(times[:-1])
    while (rest := np.flatnonzero(_errors(gaps * scale) > ROUNDING * scale * sizes)[:_SEARCHED]).size:
        finer = _likeliest_scale(gaps[rest], sizes[rest], scale)
        if finer == scale:
            break
        scale = finer
    return scale


def _errors(units: Floats) -> Floats:
    return np.abs(units - np.rint(units))


def _are_whole(units: Floats, terms: int | None) -> Flags:
    """Which values are whole to within rounding. `terms` is the number that a cumulative sum had before these."""
    errors, margins = units - np.rint(units), ROUNDING * np.abs(units)
    whole: Flags = np.abs(errors) <= margins
    if terms is not None and not whole.all():
        steps_are_whole = np.abs(np.diff(errors)) <= 2 * margins[1:]
        drifts = np.minimum(margins[1:] * np.arange(terms + 2, terms + len(units) + 1), 0.25)
        whole[1:] |= steps_are_whole & (np.abs(errors[1:]) <= drifts)
    return whole


def _likeliest_scale(values: Floats, sizes: Floats, scale: int) -> int:
    """The power of ten above `scale` at which so many values are whole that chance cannot explain it, or `scale`.

    The values have the rounding errors of numbers of these `sizes`.
    """
    units = sizes * _POWERS[:, None]
    units[~(units <= _MOST_UNITS)] = np.nan
    hits = (_errors(values * _POWERS[:, None]) <= ROUNDING * units).sum(axis=1)
    expected = 2 * ROUNDING * np.nansum(units, axis=1)
    chance = hits * np.log(math.e * expected / hits)  # the logarithm of Chernoff's bound for so many hits
    unexplained = (chance < np.where(hits == len(values), math.log(1e-2), math.log(1e-6))) & (scale < _POWERS)
    return int(_POWERS[np.where(unexplained, chance, 0.0).argmin()]) if unexplained.any() else scale


def _has_few_digits(values: NDArray[Any]) -> bool:
    """Whether one of a few early values is a decimal of up to about 10 digits, or most are of up to about 13.

    Short continuous inputs pay for this, so it looks at just two of their values.
    """
    size, long_ones = values.size, 0
    indices = range(size) if size < 3 else (1, 2) if size < _LONG else range(16)
    for index in indices:
        value = values.item(index)
        units = value * _FINEST[frexp(value)[1]]
        error = units + _ROUNDER - _ROUNDER - units
        if error * error <= _SQUARED_MARGIN * units * units:
            if abs(math.remainder(units, 1000.0)) <= 2 * ROUNDING * abs(units):
                return True
            long_ones += 1
    return long_ones > 0 and 2 * long_ones > len(indices)


def _is_binary(values: NDArray[Any]) -> bool:
    """Whether the last 16 bits of each float are 0. A long array is judged by 16 runs of 64 values.

    Floats of another size are never taken for decimals.
    """
    if values.itemsize != 8:
        return True
    if values.size > _SHORT:
        flat, step = np.asarray(values).reshape(-1), (values.size - 64) // 15
        data = b"".join([flat[start : start + 64].tobytes() for start in range(0, 16 * step, step)])
    else:
        data = values.tobytes()
    lowest, second = _LOWEST_BYTES
    return data[lowest::8] == data[second::8] == bytes(len(data) // 8)
