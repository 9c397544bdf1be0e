"""Lower a tilted input to the kernel's table, and find where its density jumps or has a pole."""

import functools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Law, Slope
from fastpa._kernels.queue.tilted_walk import Table
from fastpa._methods.importance_sampling.tilt import TiltedInput
from fastpa._util.arrays import Floats, frozen

_WIDE_ZONE = 4  # times the narrow one
_MOST_TERMS = 50
_ROULETTE = 2  # a term is evaluated with this times the root of the tilted probability beyond it


def table_of(tilted: TiltedInput, slopes: Sequence[Slope], zone: float) -> Table:
    """The density is flattened within `zone` of a pole, since its samples could have infinite variance."""
    masses, sign = tilted.cells.masses, math.copysign(1.0, tilted.rate)
    curves = [tilted.cells.curves[:, 0], *(sign * slope_curve(tilted, each) for each in slopes)]
    cumulative = np.cumsum(np.append(0.0, tilted.probabilities))
    cumulative /= cumulative[-1]
    size = 1 << min(8 * len(masses), 2**18).bit_length()
    guide = np.searchsorted(cumulative, np.arange(size) / size, "right").astype(np.int32) - 1
    with np.errstate(divide="ignore"):  # for a cell that is never drawn
        log_ratios = np.log(masses) - np.log(np.diff(cumulative))
    beyond = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
    kept = np.minimum(_ROULETTE * np.sqrt(np.cumsum(tilted.probabilities[::-1])[::-1]), 1.0)
    flat = np.column_stack([_flattened(tilted, zone), _flattened(tilted, _WIDE_ZONE * zone)])
    return Table(np.stack(curves, axis=1), cumulative, guide, log_ratios, tilted.edges, masses, beyond, kept, flat)


def read_only(arrays: Iterable[Any]) -> Table:
    """Return a table in the one form that the kernel is compiled for."""
    return Table._make(frozen(np.ascontiguousarray(each)) for each in arrays)


def slope_curve(tilted: TiltedInput, slope: Slope) -> Floats:
    """Return each cell's polynomial for the derivative of the time in a parameter."""
    curves = tilted.cells.curves
    found = slope._replace(constant=0.0).rates(curves[:, 0], curves[:, 1:].swapaxes(0, 1))
    found[:, 0] += slope.constant
    return found


@functools.lru_cache(maxsize=64)
def has_sound_slopes(tilted: TiltedInput, given: Distribution, name: str) -> bool:
    """Whether the quantiles' derivatives in a shape are right where they matter. SciPy's can be wild far out.

    A time that moves with its derivative must keep its tail probability.
    """
    slope, value = tilted.law.slopes[name], given.parameters[name]
    assert slope.shape is not None
    times, rates, step = tilted.cells.at(0.0), slope_curve(tilted, slope)[:, 0], 1e-7 * (abs(value) or 1.0)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            moved = given._with({name: value + step})._law
        except ValueError:
            step, moved = -step, given._with({name: value - step})._law
        tails = tilted.law.tail(times)
        allowed = 0.05 * np.abs(moved.tail(times) - tails) + 1e-10 * tails
        is_right = np.abs(moved.tail(times + step * rates) - tails) <= allowed
    sizes = tilted.probabilities * np.abs(rates)
    error = sizes[~is_right].sum() + abs(slope.weight) * tilted.fit_error(1 + slope.shape)
    return bool(error <= 1e-5 * sizes[is_right].sum())


def tilted_means(table: Table) -> Floats:
    """Return the exact mean of each curve, as the kernel draws it."""
    powers = np.arange(table.curves.shape[2])
    moments = np.where(powers % 2, 0.0, 0.5**powers / (powers + 1))
    by_cell = (table.curves * moments).sum(axis=2).T * np.diff(table.cumulative)
    return np.array([math.fsum(each) for each in by_cell.tolist()])


def terms_with_a_jump(law: Law, end: int) -> int:
    """Return the most variates whose sum has a density that does not fall to 0 at the first or last end."""
    return int(min(_sharpness(law, end) + 0.2, _MOST_TERMS))


def _sharpness(law: Law, end: int) -> float:
    """Return 1 / a, where the probability within d of an end goes as d^a. Above 1, the density has a pole there."""
    bound = law.highest if end else law.lowest
    if bound == math.inf:
        return 0.0
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        at, near = np.abs(law.family.curves(2.0 ** np.array([-30, -8]), bool(end))[0] - (bound - law.shift) / law.scale)
    return math.log2(near / at) / 22 if at > 1e-300 else math.inf


def _flattened(tilted: TiltedInput, zone: float) -> Floats:
    edges, masses = tilted.edges, tilted.cells.masses
    flat = np.zeros_like(masses)
    for end in () if tilted.law.has_atoms else (0, -1):
        if _sharpness(tilted.law, end) > 1.05:
            inside = np.flatnonzero(edges[:-1] >= edges[-1] - zone if end else edges[1:] <= edges[0] + zone)
            if width := edges[inside[-1] + 1] - edges[inside[0]]:
                flat[inside] = masses[inside].sum() / width
    return flat
