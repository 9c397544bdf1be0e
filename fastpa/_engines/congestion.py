"""How slowly a busy station forgets its past, from the model alone.

A run's own congestion is no guide: one that happens to come out low also looks as if it forgot quickly.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Law

_Station = TypeVar("_Station")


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


def noise_of(load: float, service: Law) -> float:
    """Return a station's rough part in the noise of the sojourn time."""
    return load * (1 + service.squared_variation) / max(1 - load, 1e-9) ** 2


def pooled(noise: Mapping[_Station, float], most: int) -> dict[_Station, int]:
    """Put the stations into sections in order of congestion, so that each has about the same share of the noise."""
    count, sections = min(len(noise), most), {}
    section, held, left = 0, 0.0, sum(noise.values())
    for place, station in enumerate(sorted(noise, key=noise.__getitem__, reverse=True), 1):
        sections[station], held, later = section, held + noise[station], count - 1 - section
        if later and (held * (later + 1) >= left or len(noise) - place == later):
            section, held, left = section + 1, 0.0, left - held
    return sections
