"""`EventTree`: a recorded run of any model, as a forest of events."""

import math
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpa._kernels import event_tree
from fastpa._kernels.checksum import fingerprint
from fastpa._paths.per_customer import PerCustomer, TimesLike, Values
from fastpa._util import validation
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.columns import Column, finite_floats
from fastpa._util.interval import Interval

BLOCK_SIZE = 2**15


class EventTree:
    """Events that each happen a delay after an earlier one: `time[i] = time[parent[i]] + delay[i]`.

    A root has the parent -1, and happens at its delay. The times solve the sample-path linear program of Chan and
    Schruben: minimise their sum, subject to `time[i] >= time[parent[i]] + delay[i]`.

    Parameters
    ----------
    parent
        For each event, the number of the earlier event that caused it, or -1 for a root.
    delay
        For each event, the time since its parent, 0 or more.

    Attributes
    ----------
    events
        For a tree that came from a model, the event numbers of each kind of event, such as "arrival".
    inputs
        For a tree that came from an event graph, the numbers of the events that each of its random delays scheduled,
        in the order in which the values were drawn.

    References
    ----------
    Chan and Schruben, "Response gradient estimation using mathematical programming models of discrete-event system
    sample paths".

    Examples
    --------
    >>> import fastpa as fp
    >>> tree = fp.EventTree(parent=[-1, 0, 0, 1], delay=[1, 2, 5, 1])
    >>> tree.time
    array([1., 3., 6., 4.])
    >>> tree.duals(), tree.critical_path(3)
    (array([4, 2, 1, 1]), array([0, 1, 3]))
    """

    events: Mapping[str, Integers] = MappingProxyType({})
    inputs: Mapping[str, Integers] = MappingProxyType({})
    seed: int | None = None
    version: str | None = None
    _parent: NDArray[Any]
    _borrowed: Floats  # the delays, which may be the caller's own array
    _prints: list[float]  # a checksum of each block of `_borrowed`

    def __init__(self, parent: ArrayLike, delay: TimesLike) -> None:
        parents, delays = _whole_numbers(parent), Column.of("delay", delay)
        if delays.kind == "instant":
            raise TypeError(f"delay must hold durations, got timestamps ({delays.values.dtype})")
        if len(parents) != len(delays):
            raise ValueError(
                f"parent has {len(parents)} entries and delay has {len(delays)}; give one of each per event"
            )
        if delays.values.dtype.kind != "f":
            delays.check(signed=False)
        values = frozen(np.require(delays.seconds(), np.float64, ["C", "A"]))
        own_parents = np.empty(len(parents), np.int32 if len(parents) < 2**31 else np.int64)
        checksums = []
        for start in range(0, len(parents), BLOCK_SIZE):
            block = slice(start, start + BLOCK_SIZE)
            if not event_tree.keep(parents[block], values[block], start, own_parents[block]):
                delays.check(signed=False)
                _refuse_parent(parents, int(((parents < -1) | (parents >= np.arange(len(parents)))).argmax()))
            checksums.append(fingerprint(values[block]))
        vars(self).update(_parent=frozen(own_parents), _borrowed=values, _prints=checksums)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("an EventTree cannot be changed; make a new one")

    def __len__(self) -> int:
        return len(self._parent)

    def __repr__(self) -> str:
        return f"EventTree(events={len(self)}, roots={np.count_nonzero(self._parent < 0)})"

    @cached_property
    def parent(self) -> Integers:
        """The number of each event's parent, or -1 for a root."""
        return frozen(self._parent.astype(np.int64))

    @cached_property
    def delay(self) -> Floats:
        """The time from each event's parent to the event. The caller's array is copied when this is first read."""
        own = frozen(self._borrowed.copy())
        if [fingerprint(own[start : start + BLOCK_SIZE]) for start in range(0, len(own), BLOCK_SIZE)] != self._prints:
            raise ValueError("delay was changed after the tree was made from it; give the tree a copy")
        return own

    @cached_property
    def time(self) -> Floats:
        """The time of each event."""
        return frozen(self._sums_from_root("delay", self.delay))

    def duals(self, weights: PerCustomer | None = None) -> NDArray[Any]:
        """Differentiate `sum(weights * time)` with respect to every delay.

        Parameters
        ----------
        weights
            One for each event, one for all, or `{event: weight}`. By default every weight is 1.

        Returns
        -------
        numpy.ndarray
            For each event, the sum of the weights in its subtree. The default weights give integers.
        """
        if weights is None:
            counts = np.zeros(1 + len(self), np.int64)
            event_tree.gather(self._parent, counts, 1)
            return counts[1:]
        padded = np.append(0.0, self._per_event("weights", weights, checked=False))
        event_tree.gather(self._parent, padded, 0.0)
        sums = padded[1:]
        if not np.isfinite(sums).all():
            self._per_event("weights", weights)  # raises if a weight itself is not finite
            raise ValueError("weights are so large that their sums overflow; scale them down")
        return sums

    def critical_path(self, event: int = -1) -> Integers:
        """Find the chain of events that determines the time of one event.

        Parameters
        ----------
        event
            The event's number. A negative number counts from the end.

        Returns
        -------
        numpy.ndarray
            The events from a root down to this one. Their delays add up to its time.
        """
        number = validation.count("event", event, least=-(2**62))
        if not -len(self) <= number < len(self):
            raise ValueError(f"event is {event}, but there are {len(self)} events, counted from 0")
        number %= len(self)
        chain = np.empty(number + 1, np.int64)  # filled from the end
        first = event_tree.ancestors(self._parent, number, chain)
        return chain[first:].copy()

    def tolerance(self, delay: PerCustomer) -> Interval:
        """Find how far the delays can move along a direction before two events change their order.

        Parameters
        ----------
        delay
            The direction: one number for each event, one for all, or `{event: number}`.

        Returns
        -------
        Interval
            The steps for which `self.delay + step * delay` keeps all events in their order, and no delay is negative.
            Simultaneous events are in the order of their numbers, so at a tie one end is usually 0.
        """
        direction = self._per_event("delay", delay)
        order = np.argsort(self.time, kind="stable")
        margins = np.append(np.diff(self.time[order]), self.delay)
        rates = np.append(np.diff(self._sums_from_root("the direction", direction)[order]), direction)
        with np.errstate(all="ignore"):
            steps = -margins / rates
        low, high = steps[rates > 0].max(initial=-math.inf), steps[rates < 0].min(initial=math.inf)
        return Interval(float(low) + 0.0, float(high) + 0.0)  # adding 0 turns -0.0 into 0.0

    def _sums_from_root(self, name: str, own: Floats) -> Floats:
        """For each event, the sum of `own` over the event and its ancestors."""
        sums = np.empty(len(self))
        event_tree.push(self._parent, frozen(own), sums)
        if not np.isfinite(sums).all():
            raise ValueError(f"{name} is so large that its sums overflow; use a coarser unit")
        return sums

    def _per_event(self, name: str, given: Any, *, checked: bool = True) -> Floats:
        values = Values.of(name, given, len(self), "event")
        if checked or values.column.values.dtype.kind != "f":
            values.check()
            finite_floats(name, values.column.values[:0])  # refuses timestamps
        return np.ascontiguousarray(values.spread(values.column.seconds(), len(self), 0.0))

    def _with_labels(self, events: Mapping[str, Integers], inputs: Mapping[str, Integers]) -> "EventTree":
        """Set `events` and `inputs` on a new tree, and return it."""
        vars(self)["events"] = {name: frozen(numbers) for name, numbers in events.items()}
        vars(self)["inputs"] = {name: frozen(numbers) for name, numbers in inputs.items()}
        return self


def in_any_order(parent: Integers, delay: Floats, events: Mapping[str, Integers]) -> EventTree:
    """Make a tree from events that may come before their parents, by renumbering them in order of time."""
    depth = (parent >= 0).astype(np.int64)
    above = parent.copy()
    while (linked := np.flatnonzero(above >= 0)).size:  # pointer jumping: each round looks twice as far up
        ancestors = above[linked]
        depth[linked], above[linked] = depth[linked] + depth[ancestors], above[ancestors]
    order = np.argsort(depth, kind="stable")
    numbers = np.full(len(order) + 1, -1)  # the extra entry keeps a root's parent at -1
    numbers[order] = np.arange(len(order))
    time = np.empty_like(delay)
    time[order] = EventTree(numbers[parent[order]], delay[order]).time
    order = np.lexsort((depth, time))
    numbers[order] = np.arange(len(order))
    return EventTree(numbers[parent[order]], delay[order])._with_labels(
        {name: numbers[each] for name, each in events.items()}, {}
    )


def _whole_numbers(given: Any) -> Integers:
    column = Column.of("parent", given)
    values = column.values
    if values.dtype.kind not in "iuf":
        raise TypeError(f"parent must hold the numbers of events, got {values.dtype}")
    if values.dtype.kind != "i" and (bad := ~(np.abs(values) < 2**62) | (values != np.floor(values))).any():
        _refuse_parent(values, int(bad.argmax()))
    return frozen(np.require(values, np.int64, ["C", "A"]))


def _refuse_parent(parents: NDArray[Any], index: int) -> NoReturn:
    raise ValueError(
        f"parent[{index}] is {parents[index]}, but must be an earlier event, or -1 for a root; "
        "number the events so that each comes after its parent"
    )
