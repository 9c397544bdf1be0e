"""The future event list of networks and event graphs: a binary heap, ordered by time and then by key.

The caller keeps the list's size, and whatever else it knows about an event under that event's `slot`. Indices are
unsigned, which spares Numba's test for one that counts from the end.
"""

from typing import NamedTuple

import numpy as np

from fastpa._kernels.jit import inline
from fastpa._util.arrays import Floats, Integers

u = np.uint64


class EventList(NamedTuple):
    """The next event is at place 0."""

    times: Floats
    keys: Integers  # of events at one time, the one with the lowest key is first
    slots: Integers

    @classmethod
    def empty(cls, capacity: int = 0) -> "EventList":
        return cls(np.zeros(capacity), np.zeros(capacity, np.int64), np.arange(capacity))

    def enlarged(self, more: int) -> "EventList":
        """Return this list with room for `more` events. The places past its size hold the unused slots."""
        new_slots = len(self.slots) + np.arange(more)
        return EventList(np.pad(self.times, (0, more)), np.pad(self.keys, (0, more)), np.append(self.slots, new_slots))


@inline
def precedes(events: EventList, time: float, key: int, place: int) -> bool:
    """Whether an event with this time and key comes before the one at a place in the list."""
    other = events.times[u(place)]
    return bool(time < other or (time == other and key < events.keys[u(place)]))


@inline
def _put(events: EventList, place: int, time: float, key: int, slot: int) -> None:
    events.times[u(place)], events.keys[u(place)], events.slots[u(place)] = time, key, slot


@inline
def _move(events: EventList, place: int, source: int) -> None:
    _put(events, place, events.times[u(source)], events.keys[u(source)], events.slots[u(source)])


@inline
def insert(events: EventList, size: int, time: float, key: int, slot: int) -> None:
    """Add an event to a list that holds `size` events."""
    place = size
    while place and precedes(events, time, key, (place - 1) >> 1):
        _move(events, place, (place - 1) >> 1)
        place = (place - 1) >> 1
    _put(events, place, time, key, slot)


@inline
def remove_first(events: EventList, size: int) -> None:
    """Remove the next event, which leaves `size` events. Its slot goes to the first unused place."""
    first, place, child = events.slots[0], 0, 1
    time, key, slot = events.times[u(size)], events.keys[u(size)], events.slots[u(size)]
    while child < size:
        if child + 1 < size:
            child += precedes(events, events.times[u(child + 1)], events.keys[u(child + 1)], child)
        if precedes(events, time, key, child):
            break
        _move(events, place, child)
        place, child = child, 2 * child + 1
    _put(events, place, time, key, slot)
    events.slots[u(size)] = first
