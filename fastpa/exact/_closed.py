"""Closed product-form networks.

Both algorithms take the service `demands`, with a row for each class and a column for each station.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from fastpa.exact._chains import Complexes


class ClosedSolution(NamedTuple):
    """Each class's rounds per unit of time, and each station's mean number of customers."""

    throughputs: Complexes
    present: Complexes


def mean_value_analysis(populations: list[int], demands: Complexes, servers: list[int | float]) -> ClosedSolution:
    """For stations with one server, or with unlimited ones (Reiser and Lavenberg)."""
    shape = _lattice(populations, 10**6)
    single_server = np.equal(servers, 1)
    present = np.zeros((*shape, len(servers)), complex)
    rates = np.zeros(len(populations), complex)
    for point in np.ndindex(shape):
        for kind in np.flatnonzero(point):
            # By the arrival theorem, an arriving customer sees the steady state of the network without them.
            seen = present[(*point[:kind], point[kind] - 1, *point[kind + 1 :])]
            residence_times = demands[kind] * (1 + single_server * seen)
            rates[kind] = point[kind] / residence_times.sum()
            present[point] += rates[kind] * residence_times
    return ClosedSolution(rates, present[tuple(populations)])


def convolution(populations: list[int], demands: Complexes, servers: list[int | float]) -> ClosedSolution:
    """For stations with several servers, where mean value analysis would lose its digits to subtraction."""
    counts = np.indices(_lattice(populations, 10**4))
    totals = counts.sum(axis=0)
    sizes = np.arange(1, sum(populations) + 1)
    # Each class's unit of time is about the time between its rounds. The terms that matter are then each station's
    # largest, and do not underflow.
    units = np.maximum((demands.real / servers).max(axis=1), demands.real.sum(axis=1) / populations)
    stations = []
    for demand, count in zip((demands / units[:, None]).T, servers, strict=True):
        logs = np.append(0, np.cumsum(np.log(sizes / np.minimum(sizes, count))))[totals].astype(complex)
        for own, number in zip(demand, counts, strict=True):
            logs += number * np.log(own) - special.gammaln(number + 1) if own else np.where(number, -math.inf, 0)
        stations.append(logs)

    def convolved(factors: list[Complexes]) -> Complexes:
        inside = tuple(map(slice, totals.shape))
        return functools.reduce(lambda a, b: signal.convolve(a, b, method="direct")[inside], factors)

    with np.errstate(all="ignore"):
        terms = [np.exp(logs - logs.real.max()) for logs in stations]
        constants = convolved(terms)  # the normalising constant G for each vector of populations
        full = tuple(populations)
        one_fewer = np.array(populations) - np.eye(len(populations), dtype=int)
        rates = np.array([constants[tuple(fewer)] for fewer in one_fewer]) / constants[full]
        present = [convolved([*terms[:k], totals * terms[k], *terms[k + 1 :]])[full] for k in range(len(terms))]
        found = ClosedSolution(rates / units, np.array(present) / constants[full])
    if not abs(constants[full]) > 1e-250:
        raise ValueError("the populations are too large for the range of floats; use simulate")
    return found


def _lattice(populations: list[int], most: int) -> tuple[int, ...]:
    """The shape of an array with an entry for each vector of populations up to these."""
    shape = tuple(population + 1 for population in populations)
    if math.prod(shape) > most:
        raise ValueError(
            f"the populations have {math.prod(shape):,} combinations, and the limit is {most:,}; use simulate"
        )
    return shape
