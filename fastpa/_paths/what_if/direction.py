"""A direction in which a path's inputs move: `services + step * service`, `arrivals + step * arrival`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastpa._kernels.queue.tolerance import magnitude
from fastpa._paths.per_customer import Values
from fastpa._paths.record import Record
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.clock import Clock


class _Rates(NamedTuple):
    """Ticks per unit of step: for everybody in order of service, or for those at `places`."""

    rates: Floats
    places: Integers | None

    @classmethod
    def of(cls, name: str, given: Any, record: Record) -> "_Rates":
        values = Values.of(name, given, len(record))
        if values.column.kind == "instant":
            raise TypeError(f"{name} must hold numbers or durations, got timestamps; path.arrival has them as numbers")
        if values.column.kind == "duration":
            values.check()
        with np.errstate(over="ignore"):
            rates = frozen(np.require(Clock(record.clock.ticks).read(values.column), requirements=["C", "A"]))
        if not math.isfinite(4 * len(record) * magnitude(rates)):
            values.check()
            raise ValueError(f"{name} is so large that its sums overflow; scale it down, and the step up")
        if values.customers is None:
            return cls(record.as_served(rates), None)
        places = record.places(values.customers)
        order = np.argsort(places)
        return cls(rates[order], places[order])

    def at(self, places: Integers) -> Floats:
        """The rates at sorted places, among which are all that move."""
        if self.places is None:
            return self.rates[places]
        rates, moving = np.zeros(len(places)), self.rates != 0
        rates[np.searchsorted(places, self.places[moving])] = self.rates[moving]
        return rates


@dataclass(frozen=True, eq=False)
class Direction:
    """The arrays are in order of service and in ticks of the path's clock. None is a column that stays put."""

    size: int
    _service: _Rates | None
    _arrival: _Rates | None

    @classmethod
    def of(cls, record: Record, service: Any, arrival: Any) -> "Direction":
        if service is None and arrival is None:
            raise TypeError("give a direction: service=, arrival= or both, such as service=path.service to scale them")
        return cls(
            len(record),
            None if service is None else _Rates.of("service", service, record),
            None if arrival is None else _Rates.of("arrival", arrival, record),
        )

    @cached_property
    def service(self) -> Floats | None:
        return self._dense(self._service)

    @cached_property
    def arrival(self) -> Floats | None:
        return self._dense(self._arrival)

    def filled(self) -> tuple[Floats, Floats]:
        """`arrival` and `service`, with zeros for None."""
        zeros = frozen(np.zeros(self.size))
        return zeros if self.arrival is None else self.arrival, zeros if self.service is None else self.service

    @cached_property
    def few(self) -> tuple[Integers, Floats, Floats] | None:
        """The places of those who move and the rates of their arrivals and services, unless they are many."""
        moving = np.zeros(0, np.int64)
        for part in filter(None, (self._arrival, self._service)):
            moves = part.rates != 0
            if np.count_nonzero(moves) > 16 + self.size // 8:
                return None
            moving = np.union1d(moving, np.flatnonzero(moves) if part.places is None else part.places[moves])
        arrival, service = (
            np.zeros(len(moving)) if part is None else part.at(moving) for part in (self._arrival, self._service)
        )
        return moving, arrival, service

    def _dense(self, part: _Rates | None) -> Floats | None:
        if part is None or part.places is None:
            return None if part is None else part.rates
        rates = np.zeros(self.size)
        rates[part.places] = part.rates
        return frozen(rates)


def moved_services(record: Record, step: float, services: Floats, rates: Floats, places: Integers | None) -> Floats:
    """Service times after a step. One that only rounding takes below zero is zero."""
    with np.errstate(over="ignore"):
        moved: Floats = services + step * rates
    if moved.min(initial=0.0) < 0:
        negative = np.flatnonzero(moved < -(2.0**-50) * services)
        if negative.size:
            k = negative[np.argmin(services[negative] / np.abs(rates[negative]))]
            customer = record.customers(k if places is None else places[k])
            raise ValueError(
                f"a step of {step} makes the service time of customer {customer} negative "
                f"({moved[k] / record.clock.ticks:.6g}); keep the step at or {'above' if step < 0 else 'below'} "
                f"{0.0 - services[k] / rates[k]}"
            )
        np.maximum(moved, 0.0, out=moved)
    return finite(moved, step)


def finite(moved: Floats, step: float) -> Floats:
    if not np.isfinite(moved).all():
        raise ValueError(f"a step of {step} makes the times overflow; take a smaller one")
    return moved
