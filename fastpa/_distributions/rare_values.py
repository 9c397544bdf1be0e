"""Whether a number of draws shows enough of a distribution's tail to estimate a moment with a sound interval."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fastpa._distributions.families import Family
from fastpa._distributions.law import TAIL_PROBABILITIES, Law, Slope, upper_quantiles
from fastpa._distributions.sampling import Sampler
from fastpa._util.arrays import Floats

_LARGEST_UNSEEN_BIAS = 0.75  # in standard errors; a 95% interval then covers about 88% of the time
_FEWEST_CARRIERS = 30  # the sum of so many draws has a skewness of 1 / sqrt(30)


class _Tail(NamedTuple):
    """Points of the upper half of a distribution."""

    values: Floats
    beyond: Floats  # the probability of that value or a higher one
    weights: Floats  # the probability that each point stands for


def rests_on_rare_values(law: Law, order: int, draws: int, slope: Slope | None = None) -> bool:
    """Whether the mean of X ** order over so many draws rests on values that occur only a few times, or not at all.

    With a `slope` in a shape parameter, it is the derivative of that mean.
    """
    is_scale_free = slope is None and not law.shift and 0 < law.scale < math.inf
    return _rests(law.family, law.shift, 1.0 if is_scale_free else law.scale, order, draws, slope)


@functools.lru_cache(maxsize=64)
def _rests(family: Family, shift: float, scale: float, order: int, draws: int, slope: Slope | None) -> bool:
    law = Law(family, scale, math.nan, shift=shift)
    tail = _tail(law)
    seen = tail.beyond * draws >= 1
    if not seen.any():
        return False
    with np.errstate(all="ignore"):
        scaled = tail.values / (tail.values[seen].max() or 1.0)
        if slope is None:
            terms = scaled**order
        else:
            rates = np.abs(slope.rates(tail.values, _shape_slopes(family)))
            terms = scaled ** (order - 1) * rates / np.nanmax(rates[seen])
        # The moments about 0 of the upper half stand in for the central ones.
        second, third = (np.nansum((terms**power * tail.weights)[seen]) for power in (2, 3))
        unseen_bias = np.nansum((terms * tail.weights)[~seen]) / np.sqrt(second / draws)
        return bool(unseen_bias > _LARGEST_UNSEEN_BIAS or draws * second**3 / third**2 < _FEWEST_CARRIERS)


@functools.lru_cache(maxsize=8)
def _shape_slopes(family: Family) -> Floats:
    """Return a row for each shape, with the derivatives of the quantiles at `TAIL_PROBABILITIES`."""
    return Sampler.of(Law(family, 1.0, math.nan)).at(TAIL_PROBABILITIES)[1:]


def _tail(law: Law) -> _Tail:
    if not law.has_atoms:
        values = law.shift + law.scale * upper_quantiles(law.family)
        return _Tail(values, TAIL_PROBABILITIES, TAIL_PROBABILITIES * np.log(10) / 8)
    atoms = law.unit_atoms
    ranks = np.unique(np.ceil(len(atoms) * np.append(TAIL_PROBABILITIES, 1.0))).astype(np.int64)  # from the top
    return _Tail(law.shift + law.scale * atoms[-ranks], ranks / len(atoms), np.diff(ranks, prepend=0) / len(atoms))
