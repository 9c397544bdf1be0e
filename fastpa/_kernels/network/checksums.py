"""Checksums that tell whether a network is in a state that it was in before. Clocks are not part of a state."""

from typing import Any

import numpy as np

from fastpa._kernels.jit import inline
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State
from fastpa._kernels.rng import mix
from fastpa._util.arrays import Words


@inline
def _absorb(checksum: Any, number: int) -> Any:
    return mix(checksum + np.uint64(number + 2))


@inline
def _customer(state: State, event: int) -> Any:
    checksum = _absorb(np.uint64(0), state.events[event, n.CLASS])
    return _absorb(_absorb(checksum, state.events[event, n.STATION]), state.events[event, n.SERVER])


def multipliers(stations: int) -> Words:
    """The quick checksum of the numbers of customers is the sum of each times its station's multiplier."""
    powers = np.cumprod(np.array([1] + [0x9E3779B97F4A7C15] * (stations - 1), np.uint64))
    return np.array(powers[::-1], np.uint64)


@inline
def of_state(state: State) -> Any:
    """A checksum of who is being served, in any order, and of who waits and who is blocked, in their order."""
    checksum = np.uint64(0)
    for place in range(state.registers[n.PENDING]):
        checksum += _customer(state, state.pending.slots[place])
    for station in range(len(state.stations)):
        for priority in range(state.lines.shape[1]):
            group = state.lines[station, priority, 0] if state.lines[station, priority, 1] != NONE else NONE
            while group != NONE:
                checksum = _absorb(_absorb(checksum, state.groups[group, n.CLASS]), state.groups[group, n.SIZE])
                group = state.groups[group, n.LINK]
        event = state.stations[station, n.FIRST_BLOCKED]
        while event != NONE:
            checksum, event = mix(checksum + _customer(state, event)), state.events[event, n.NEXT]
        checksum = _absorb(checksum, NONE)
    return checksum
