"""`EventTree`: any recorded run, as a forest."""

import math
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels import event_tree
from fastpa._kernels.checksum import fingerprint
from fastpa._paths.per_customer import Values
from fastpa._util import validation
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.columns import Column, finite_floats
from fastpa._util.interval import Interval

BLOCK_SIZE = 2**15


class EventTree:
    """Events that each happen a delay after an earlier one: `time[i] = time[parent[i]] + delay[i]`.

    A root has the parent -1, and happens at its delay. The times solve the sample-path linear program of Chan and
    Schruben: minimise their sum, subject to that equation as an inequality.

    Attributes
    ----------
    events
        If the tree came from a model: for each kind of event, the numbers of its occurrences.
    inputs
        If it came from an event graph: for each delay, the event that each of its values delayed.
    """

    events: Mapping[str, Integers] = MappingProxyType({})
    inputs: Mapping[str, Integers] = MappingProxyType({})
    _parent: NDArray[Any]
    _borrowed: Floats
    _prints: list[float]

    def __init__(self, parent: Any, delay: Any) -> None:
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
        kept, prints = np.empty(len(parents), np.int32 if len(parents) < 2**31 else np.int64), []
        for start in range(0, len(parents), BLOCK_SIZE):
            part = slice(start, start + BLOCK_SIZE)
            if not event_tree.keep(parents[part], values[part], start, kept[part]):
                delays.check(signed=False)
                _refuse(parents, int(((parents < -1) | (parents >= np.arange(len(parents)))).argmax()))
            prints.append(fingerprint(values[part]))
        vars(self).update(_parent=frozen(kept), _borrowed=values, _prints=prints)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("an EventTree cannot be changed; make a new one")

    def __len__(self) -> int:
        return len(self._parent)

    def __repr__(self) -> str:
        return f"EventTree(events={len(self)}, roots={np.count_nonzero(self._parent < 0)})"

    @cached_property
    def parent(self) -> Integers:
        return frozen(self._parent.astype(np.int64))

    @cached_property
    def delay(self) -> Floats:
        """The caller's array is not copied until something needs it."""
        own = frozen(self._borrowed.copy())
        if [fingerprint(own[start : start + BLOCK_SIZE]) for start in range(0, len(own), BLOCK_SIZE)] != self._prints:
            raise ValueError("delay was changed after the tree was made from it; give the tree a copy")
        return own

    @cached_property
    def time(self) -> Floats:
        return frozen(self._pushed("delay", self.delay))

    def duals(self, weights: Any = None) -> NDArray[Any]:
        """The derivative of `sum(weights * time)` in each delay: the sum of the weights in that event's subtree.

        The default weights are 1, which gives integers. Others may be given for all events or as `{event: weight}`.
        """
        if weights is None:
            counts = np.zeros(1 + len(self), np.int64)
            event_tree.gather(self._parent, counts, 1)
            return counts[1:]
        padded = np.append(0.0, self._per_event("weights", weights, checked=False))
        event_tree.gather(self._parent, padded, 0.0)
        sums = padded[1:]
        if not np.isfinite(sums).all():
            self._per_event("weights", weights)
            raise ValueError("weights are so large that their sums overflow; scale them down")
        return sums

    def critical_path(self, event: int = -1) -> Integers:
        """The events from a root to this one, whose delays add up to its time. Numbers below 0 count from the end."""
        number = validation.count("event", event, least=-(2**62))
        if not -len(self) <= number < len(self):
            raise ValueError(f"event is {event}, but there are {len(self)} events, counted from 0")
        room = np.empty(number % len(self) + 1, np.int64)
        return room[event_tree.ancestors(self._parent, len(room) - 1, room) :].copy()

    def tolerance(self, delay: Any) -> Interval:
        """The steps for which `self.delay + step * delay` keeps all events in their order, and no delay is negative.

        The direction is one number for each event, one for all, or `{event: number}`. Events at one time are in the
        order of their numbers, so at a tie one end is usually 0.
        """
        direction = self._per_event("delay", delay)
        order = np.argsort(self.time, kind="stable")
        room = np.append(np.diff(self.time[order]), self.delay)
        rates = np.append(np.diff(self._pushed("the direction", direction)[order]), direction)
        with np.errstate(all="ignore"):
            steps = -room / rates
        return Interval(
            float(steps[rates > 0].max(initial=-math.inf)) + 0.0, float(steps[rates < 0].min(initial=math.inf)) + 0.0
        )

    def _pushed(self, name: str, own: Floats) -> Floats:
        sums = np.empty(len(self))
        event_tree.push(self._parent, frozen(own), sums)
        if not np.isfinite(sums).all():
            raise ValueError(f"{name} is so large that its sums overflow; use a coarser unit")
        return sums

    def _per_event(self, name: str, given: Any, *, checked: bool = True) -> Floats:
        values = Values.of(name, given, len(self), "event")
        if checked or values.column.values.dtype.kind != "f":
            values.check()
            finite_floats(name, values.column.values[:0])
        return np.ascontiguousarray(values.spread(values.column.seconds(), len(self), 0.0))

    def _labelled(self, events: Mapping[str, Integers], inputs: Mapping[str, Integers]) -> "EventTree":
        named = {"events": events, "inputs": inputs}
        vars(self).update({key: {name: frozen(each) for name, each in some.items()} for key, some in named.items()})
        return self


def in_any_order(parent: Integers, delay: Floats, events: Mapping[str, Integers]) -> EventTree:
    """The tree of events whose parents may come after them, renumbered in order of time."""
    depth, time, above = (parent >= 0).astype(np.int64), delay.copy(), parent.copy()
    while (linked := np.flatnonzero(above >= 0)).size:  # each round doubles how far up the sums reach
        ancestors = above[linked]
        depth[linked], above[linked] = depth[linked] + depth[ancestors], above[ancestors]
    order = np.argsort(depth, kind="stable")
    numbers = np.full(len(order) + 1, -1)
    numbers[order] = np.arange(len(order))
    time[order] = EventTree(numbers[parent[order]], delay[order]).time
    order = np.lexsort((depth, time))
    numbers[order] = np.arange(len(order))
    return EventTree(numbers[parent[order]], delay[order])._labelled(
        {name: numbers[each] for name, each in events.items()}, {}
    )


def _whole_numbers(given: Any) -> Integers:
    column = Column.of("parent", given)
    values = column.values
    if values.dtype.kind not in "iuf":
        raise TypeError(f"parent must hold the numbers of events, got {values.dtype}")
    if values.dtype.kind != "i" and (bad := ~(np.abs(values) < 2**62) | (values != np.floor(values))).any():
        _refuse(values, int(bad.argmax()))
    return frozen(np.require(values, np.int64, ["C", "A"]))


def _refuse(parents: NDArray[Any], index: int) -> NoReturn:
    raise ValueError(
        f"parent[{index}] is {parents[index]}, but must be an earlier event, or -1 for a root; "
        "number the events so that each comes after its parent"
    )
