"""How slowly a busy station forgets its past, from the model alone.

A run's own congestion is no guide: one that happens to come out low also looks as if it forgot quickly.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fastpa._distributions.base import Distribution


class Flow(NamedTuple):
    """One open class at one station."""

    arrival: Distribution  # from outside
    visits: float  # to the station, by each customer
    service: Distribution


def spells_per_visit(flows: Sequence[Flow], load: float, places: float = math.inf) -> float | None:
    """Return the rate of independent spells of congestion at a station, or None if it has little congestion.

    In heavy traffic a station's memory is v / (1 - load)^2 arrivals, where v is the mean of the squared coefficients
    of variation of the interarrival times and the service times. About a share `load` of the arrivals wait.
    With a limited number of `places` the queue is a random walk between empty and full. Its memory at a load of 1 is
    then places^2 / (4 pi^2 v) arrivals, and above 1 the free places behave as a queue with the reciprocal load.
    """
    if places < math.inf and load > 1:
        load = 1 / load
    if load <= 0.5 or (load >= 1 and places == math.inf):
        return None
    rates = [flow.visits / flow.arrival.mean for flow in flows]
    shares = [rate / sum(rates) for rate in rates]
    mean = sum(share * flow.service.mean for share, flow in zip(shares, flows, strict=True))
    variability = -0.5
    for share, flow in zip(shares, flows, strict=True):
        kept = min(flow.visits, 1.0)  # random thinning brings a stream nearer to Poisson
        of_arrivals = kept * flow.arrival._law.squared_variation + 1 - kept
        second_moment = (flow.service.mean / mean) ** 2 * (1 + flow.service._law.squared_variation)
        variability += share * (of_arrivals + second_moment) / 2
    if not 1e-9 < variability < math.inf:
        return None
    return load * ((1 - load) ** 2 / variability + variability * (2 * math.pi / places) ** 2)
