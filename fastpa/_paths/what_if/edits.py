"""A step that moves only a few customers, as new inputs at a few positions in the order of service."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa._paths.inputs import Inputs
from fastpa._paths.record import Record
from fastpa._paths.trace import Trace
from fastpa._paths.what_if.direction import Direction, checked_finite, services_after_step
from fastpa._util.arrays import Floats, Integers

# Patching one cluster of edited customers takes about as long as solving this many customers from scratch.
_CLUSTER_COST = 50_000
_CLUSTER_GAP = 64  # edited customers further apart than this are in different clusters


class Edit(NamedTuple):
    """The customer who stands at each of the sorted `positions` after the step, and their inputs."""

    positions: Integers
    customers: Integers  # indices in the input
    arrivals: Floats  # interarrival times, if the trace holds those
    services: Floats

    def within(self, start: int, stop: int) -> "Edit":
        """The edits in `[start, stop)`, with positions counted from `start`."""
        kept = slice(*np.searchsorted(self.positions, [start, stop]))
        return Edit(self.positions[kept] - start, self.customers[kept], self.arrivals[kept], self.services[kept])


class EditedInputs(Inputs):
    """Another path's inputs, which are copied and edited when they are first needed."""

    def __init__(self, base: Record, edit: Edit) -> None:
        old = base.inputs.trace().floats
        order = old.order
        if not np.array_equal(edit.customers, base.indices(edit.positions)):
            order = base.indices(np.arange(len(base)))
            order[edit.positions] = edit.customers
        super().__init__(replace(old, order=order))
        self.edit: Edit | None = edit

    def trace(self, *, keep: bool = True) -> Trace:
        edit, old = self.edit, self.held
        if edit is not None:  # two threads may both get here, and applying an edit twice does no harm
            arrivals = edited(old.arrivals.values, edit.positions, edit.arrivals)
            services = edited(old.services.values, edit.positions, edit.services)
            self.held, self.edit = Trace.on(old.clock, arrivals, old.has_gaps, services, old.order), None
        return self.held


def edited(values: NDArray[Any], positions: Integers, new: NDArray[Any]) -> NDArray[Any]:
    """Return `values` with `new` at the positions. The array is copied only if that changes it."""
    if np.array_equal(values[positions], new):
        return values
    values = values.copy()
    values[positions] = new
    return values


def for_step(record: Record, trace: Trace, direction: Direction, step: float) -> Edit | None:
    """The edit that a step makes, or None if solving the whole path again would be as quick."""
    if direction.sparse is None:
        return None
    moving, by_arrival, by_service = direction.sparse
    if not step:
        return Edit(moving[:0], moving[:0], by_arrival[:0], by_service[:0])
    if np.count_nonzero(np.diff(moving) > _CLUSTER_GAP) > 16 + len(trace) // _CLUSTER_COST:
        return None
    arrivals, services = trace.arrivals.values, trace.services.values
    with np.errstate(over="ignore"):
        times = checked_finite(arrivals[moving] + record.clock.change(step, by_arrival), step)
    shifted = by_arrival != 0
    # Each shifted arrival affects the positions in one range [low, high).
    if trace.has_gaps:  # the interarrival times before and after it change
        lows, highs = moving[shifted], np.minimum(moving[shifted] + 2, len(trace))
    else:  # every customer whom it passes changes position
        lows = np.minimum(np.searchsorted(arrivals, times[shifted], "left"), moving[shifted])
        highs = np.maximum(np.searchsorted(arrivals, times[shifted], "right"), moving[shifted] + 1)
    if (highs - lows).sum() > 1000 + len(trace) // 4:
        return None
    lengths = highs - lows
    in_ranges = np.repeat(lows - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    positions = np.union1d(moving, in_ranges)
    at = np.searchsorted(positions, moving)
    edit = Edit(positions, record.indices(positions), arrivals[positions], services[positions])
    edit.services[at] = services_after_step(record, step, services[moving], by_service, moving)
    if trace.has_gaps:
        rates = np.zeros(len(positions))
        rates[at] = by_arrival
        with np.errstate(over="ignore"):
            gaps = checked_finite(edit.arrivals + record.clock.change(step, np.diff(rates, prepend=0.0)), step)
        return edit._replace(arrivals=gaps) if gaps.min(initial=0.0) >= 0 else None
    edit.arrivals[at] = times
    order = np.lexsort((edit.customers, edit.arrivals))
    return Edit(positions, edit.customers[order], edit.arrivals[order], edit.services[order])
