"""The arithmetic of the jackknife, for one run or for many at once.

The last axis of every array here is a *column* of the jackknife: a number for the whole run, and then that number with
each batch left out. Every first call of `simulate` compiles these, so they are plain loops.
"""

import math

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._util.arrays import Floats, Integers


@kernel
def add_up(batches: Floats, whole: Floats) -> None:
    """Add the first sums of each batch to `whole`."""
    for b in range(len(batches)):
        for k in range(whole.size):
            whole[k] += batches[b, k]


@inline
def _standard_error(column: Floats) -> float:
    n, centre, size = column.size - 1, 0.0, 1e-300
    for b in range(1, n + 1):
        spread = column[b] - column[1]
        centre += spread
        size = abs(spread) if abs(spread) > size else size
    centre, squares, shrink = centre / n, 0.0, 1 / size  # so that squares cannot overflow
    for b in range(1, n + 1):
        deviation = (column[b] - column[1] - centre) * shrink
        squares += deviation * deviation
    return size * math.sqrt(squares * (n - 1) / n)


@kernel
def standard_errors(columns: Floats, errors: Floats) -> None:
    """Fill `errors` with the standard error of each of the `columns`."""
    for k in range(len(columns)):
        errors[k] = _standard_error(columns[k])


@kernel
def ratios(batches: Floats, read: Integers, factors: Floats, units: Floats, columns: Floats, errors: Floats) -> bool:
    """Estimate ratios whose jets are linear in a run's sums. Return whether all of them are defined and finite.

    - `batches` (runs * batches, width) has the sums, one run after another. Those at the indices in `read` are used.
    - `factors` (ratios, jet, 2, read) gives each numerator and each denominator as a combination of those.
    - `columns` (runs, ratios, jet, 1 + batches) receives the quotients times their `units`, by the quotient rule.
    - `errors` (runs, ratios, jet) receives their standard errors.
    """
    runs, count, jet, size = columns.shape
    room = np.empty((read.size + 4, size))
    numerator, denominator, base, value = read.size, read.size + 1, read.size + 2, read.size + 3  # rows after the sums
    is_sound = True
    for run in range(runs):
        for k in range(read.size):
            whole = 0.0
            for b in range(size - 1):
                room[k, b + 1] = term = batches[run * (size - 1) + b, read[k]]
                whole += term
            room[k, 0] = 0.0
            for b in range(size):
                room[k, b] = whole - room[k, b]
        for ratio in range(count):
            for d in range(jet):
                for side in range(2):
                    target = numerator + side if d or not side else base
                    for b in range(size):
                        room[target, b] = 0.0
                    for k in range(read.size):
                        factor = factors[ratio, d, side, k]
                        for b in range(size if factor else 0):
                            room[target, b] += factor * room[k, b]
                column, unit = columns[run, ratio, d], units[ratio]
                for b in range(size):
                    if d:
                        column[b] = unit * (
                            (room[numerator, b] - room[value, b] * room[denominator, b]) / room[base, b]
                        )
                    else:
                        room[value, b] = room[numerator, b] / room[base, b]
                        column[b] = unit * room[value, b]
                errors[run, ratio, d] = _standard_error(column)
                is_sound &= room[base, 0] > 0.0 and abs(column[0]) < math.inf
    return is_sound
