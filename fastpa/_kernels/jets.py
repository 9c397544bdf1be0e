"""Arithmetic on jets. A jet is a value followed by its derivatives, padded to a multiple of `LANES` floats.

An array of jets is addressed as if it were flat, and a place in it counts whole jets.
"""

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers

LANES = 4


def padded(size: int) -> int:
    """Return the width of a jet that holds `size` numbers."""
    return -(-size // LANES) * LANES


@inline
def copy(target: Floats, at: int, source: Floats, start: int, width: int) -> None:
    """`target[at] = source[start]`"""
    for k in range(0, width, LANES):
        store(target, at * width + k, load(source, start * width + k, LANES))


@inline
def add(target: Floats, at: int, source: Floats, start: int, width: int) -> None:
    """`target[at] += source[start]`"""
    for k in range(0, width, LANES):
        store(target, at * width + k, load(target, at * width + k, LANES) + load(source, start * width + k, LANES))


@inline
def set_back(target: Floats, at: int, now: Floats) -> None:
    """`target[at] -= now`"""
    for k in range(0, now.size, LANES):
        store(target, at * now.size + k, load(target, at * now.size + k, LANES) - load(now, k, LANES))


@inline
def elapsed(target: Floats, at: int, now: Floats, source: Floats, since: int) -> None:
    """`target[at] = now - source[since]`"""
    for k in range(0, now.size, LANES):
        store(target, at * now.size + k, load(now, k, LANES) - load(source, since * now.size + k, LANES))


@inline
def integrate(jets: Floats, since: int, area: int, level: float, now: Floats, width: int) -> None:
    """`jets[area] += level * (now - jets[since])`"""
    for k in range(0, width, LANES):
        passed = load(now, k, LANES) - load(jets, since * width + k, LANES)
        store(jets, area * width + k, multiply_add(passed, float(level), load(jets, area * width + k, LANES)))


@kernel
def add_rows(target: Floats, places: Integers, rows: Floats, width: int) -> None:
    """`target[places[k], :width] += rows[k, :width]` in order, for each place that is not negative."""
    for k in range(len(rows)):
        if places[k] >= 0:
            for column in range(width):
                target[places[k], column] += rows[k, column]
