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
    """The change in ticks per unit of step: of all customers in order of service, or of those at `positions`."""

    rates: Floats
    positions: Integers | None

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
            return cls(record.in_service_order(rates), None)
        positions = record.positions(values.customers)
        order = np.argsort(positions)
        return cls(rates[order], positions[order])

    def at(self, positions: Integers) -> Floats:
        """The rates at sorted positions, which must include every customer whose rate is not 0."""
        if self.positions is None:
            return self.rates[positions]
        rates = np.zeros(len(positions))
        moving = self.rates != 0
        rates[np.searchsorted(positions, self.positions[moving])] = self.rates[moving]
        return rates


class SparseDirection(NamedTuple):
    """The sorted positions of the customers who move, and the rates of their arrival and service times."""

    positions: Integers
    arrival: Floats
    service: Floats


@dataclass(frozen=True, eq=False)
class Direction:
    """The rates are in order of service and in ticks of the path's clock. None means that an input does not move."""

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
    def sparse(self) -> SparseDirection | None:
        """The direction as a list of the customers who move, or None if many do."""
        moving = np.zeros(0, np.int64)
        for given in self._arrival, self._service:
            if given is None:
                continue
            moves = given.rates != 0
            if np.count_nonzero(moves) > 16 + self.size // 8:
                return None
            moving = np.union1d(moving, np.flatnonzero(moves) if given.positions is None else given.positions[moves])
        arrival = np.zeros(len(moving)) if self._arrival is None else self._arrival.at(moving)
        service = np.zeros(len(moving)) if self._service is None else self._service.at(moving)
        return SparseDirection(moving, arrival, service)

    def _dense(self, given: _Rates | None) -> Floats | None:
        if given is None:
            return None
        if given.positions is None:
            return given.rates
        rates = np.zeros(self.size)
        rates[given.positions] = given.rates
        return frozen(rates)


def services_after_step(
    record: Record, step: float, services: Floats, rates: Floats, positions: Integers | None
) -> Floats:
    """Return `services + step * rates`. A result below zero raises, unless it is only rounding, which gives zero."""
    with np.errstate(over="ignore"):
        moved: Floats = services + record.clock.change(step, rates)
    if moved.min(initial=0.0) < 0:
        negative = np.flatnonzero(moved < -(2.0**-50) * services)
        if negative.size:
            k = negative[np.argmin(services[negative] / np.abs(rates[negative]))]
            customer = record.indices(k if positions is None else positions[k])
            raise ValueError(
                f"a step of {step} makes the service time of customer {customer} negative "
                f"({moved[k] / record.clock.ticks:.6g}); keep the step at or {'above' if step < 0 else 'below'} "
                f"{0.0 - services[k] / rates[k]}"
            )
        np.maximum(moved, 0.0, out=moved)
    return checked_finite(moved, step)


def checked_finite(moved: Floats, step: float) -> Floats:
    if not np.isfinite(moved).all():
        raise ValueError(f"a step of {step} makes the times overflow; take a smaller one")
    return moved
