"""Closed product-form networks. `demands` has a row for each class and a column for each station.

Both algorithms give each class's rounds per unit of time, and each station's mean number of customers.
"""

import functools
import math

import numpy as np
from scipy import signal, special

from fastpa.exact._chains import Complexes


def mean_value_analysis(
    populations: list[int], demands: Complexes, servers: list[int | float]
) -> tuple[Complexes, Complexes]:
    """For stations with one server, or with unlimited ones (Reiser and Lavenberg)."""
    shape, queues = _lattice(populations, 10**6), np.equal(servers, 1)
    present, rates = np.zeros((*shape, len(servers)), complex), np.zeros(len(populations), complex)
    for point in np.ndindex(shape):
        for kind in np.flatnonzero(point):
            # Whoever arrives sees the network as it would be without them.
            stays = demands[kind] * (1 + queues * present[(*point[:kind], point[kind] - 1, *point[kind + 1 :])])
            rates[kind] = point[kind] / stays.sum()
            present[point] += rates[kind] * stays
    return rates, present[tuple(populations)]


def convolution(populations: list[int], demands: Complexes, servers: list[int | float]) -> tuple[Complexes, Complexes]:
    """For any numbers of servers, where mean value analysis would lose its digits to subtraction."""
    counts = np.indices(_lattice(populations, 10**4))
    totals, sizes = counts.sum(axis=0), np.arange(1, sum(populations) + 1)
    # About the time between a class's rounds. In that unit the terms that matter are each station's largest.
    units = np.maximum((demands.real / servers).max(axis=1), demands.real.sum(axis=1) / populations)
    stations = []
    for demand, count in zip((demands / units[:, None]).T, servers, strict=True):
        logs = np.append(0, np.cumsum(np.log(sizes / np.minimum(sizes, count))))[totals].astype(complex)
        for own, number in zip(demand, counts, strict=True):
            logs += number * np.log(own) - special.gammaln(number + 1) if own else np.where(number, -math.inf, 0)
        stations.append(logs)

    def combined(parts: list[Complexes]) -> Complexes:
        inside = tuple(map(slice, totals.shape))
        return functools.reduce(lambda a, b: signal.convolve(a, b, method="direct")[inside], parts)

    with np.errstate(all="ignore"):
        terms = [np.exp(logs - logs.real.max()) for logs in stations]
        whole, full = combined(terms), np.array(populations)
        rates = np.array([whole[tuple(fewer)] for fewer in full - np.eye(len(full), dtype=int)]) / whole[tuple(full)]
        present = [combined([*terms[:k], totals * terms[k], *terms[k + 1 :]])[tuple(full)] for k in range(len(terms))]
        found = rates / units, np.array(present) / whole[tuple(full)]
    if not abs(whole[tuple(full)]) > 1e-250:
        raise ValueError("the populations are too large for the range of floats; use simulate")
    return found


def _lattice(populations: list[int], most: int) -> tuple[int, ...]:
    shape = tuple(population + 1 for population in populations)
    if math.prod(shape) > most:
        raise ValueError(
            f"the populations have {math.prod(shape):,} combinations, and the limit is {most:,}; use simulate"
        )
    return shape
