"""A step that moves only a few customers, as new inputs for a few places in the order of service."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa._paths.inputs import Inputs
from fastpa._paths.record import Record
from fastpa._paths.trace import Trace
from fastpa._paths.what_if.direction import Direction, finite, moved_services
from fastpa._util.arrays import Floats, Integers

# Each cluster of places costs about as much as solving this many customers afresh.
_CLUSTER_COST = 50_000
_CLUSTER_GAP = 64


class Edit(NamedTuple):
    """Who now stands at each of the sorted `places`, and their inputs. Arrivals are gaps if the trace's are."""

    places: Integers
    customers: Integers
    arrivals: Floats
    services: Floats

    def within(self, start: int, stop: int) -> "Edit":
        """The part in `[start, stop)`, with places counted from `start`."""
        part = slice(*np.searchsorted(self.places, [start, stop]))
        return Edit(self.places[part] - start, self.customers[part], self.arrivals[part], self.services[part])


class EditedInputs(Inputs):
    """Another path's inputs, which are copied and edited when they are first needed."""

    def __init__(self, base: Record, edit: Edit) -> None:
        old = base.inputs.trace().floats
        order = old.order
        if not np.array_equal(edit.customers, base.customers(edit.places)):
            order = base.customers(np.arange(len(base)))
            order[edit.places] = edit.customers
        super().__init__(replace(old, order=order))
        self.edit: Edit | None = edit

    def trace(self, *, keep: bool = True) -> Trace:
        edit, old = self.edit, self.held
        if edit is not None:  # which does no harm if another thread has just done it
            arrivals = edited(old.arrivals.values, edit.places, edit.arrivals)
            services = edited(old.services.values, edit.places, edit.services)
            self.held, self.edit = Trace.on(old.clock, arrivals, old.has_gaps, services, old.order), None
        return self.held


def edited(values: NDArray[Any], places: Integers, new: NDArray[Any]) -> NDArray[Any]:
    """The values with new ones at some places. They are copied only if that changes them."""
    if np.array_equal(values[places], new):
        return values
    values = values.copy()
    values[places] = new
    return values


def of(record: Record, trace: Trace, direction: Direction, step: float) -> Edit | None:
    """The edit that a step makes, or None if a fresh solve would be as quick."""
    if direction.few is None:
        return None
    moving, by_arrival, by_service = direction.few
    if not step:
        return Edit(moving[:0], moving[:0], by_arrival[:0], by_service[:0])
    if np.count_nonzero(np.diff(moving) > _CLUSTER_GAP) > 16 + len(trace) // _CLUSTER_COST:
        return None
    arrivals, services = trace.arrivals.values, trace.services.values
    with np.errstate(over="ignore"):
        times = finite(arrivals[moving] + step * by_arrival, step)
    shifted = by_arrival != 0
    if trace.has_gaps:
        lows, highs = moving[shifted], np.minimum(moving[shifted] + 2, len(trace))
    else:  # everybody whom a customer passes changes place
        lows = np.minimum(np.searchsorted(arrivals, times[shifted], "left"), moving[shifted])
        highs = np.maximum(np.searchsorted(arrivals, times[shifted], "right"), moving[shifted] + 1)
    if (highs - lows).sum() > 1000 + len(trace) // 4:
        return None
    lengths = highs - lows
    places = np.union1d(moving, np.repeat(lows - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum()))
    at = np.searchsorted(places, moving)
    edit = Edit(places, record.customers(places), arrivals[places], services[places])
    edit.services[at] = moved_services(record, step, services[moving], by_service, moving)
    if trace.has_gaps:
        rates = np.zeros(len(places))
        rates[at] = by_arrival
        with np.errstate(over="ignore"):
            gaps = finite(edit.arrivals + step * np.diff(rates, prepend=0.0), step)
        return edit._replace(arrivals=gaps) if gaps.min(initial=0.0) >= 0 else None
    edit.arrivals[at] = times
    order = np.lexsort((edit.customers, edit.arrivals))
    return Edit(places, edit.customers[order], edit.arrivals[order], edit.services[order])
