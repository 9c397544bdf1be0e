"""Checksums that tell whether a network is in a state that it was in before. Clocks are not part of a state."""

from typing import Any

import numpy as np

from fastpa._kernels.jit import inline
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State
from fastpa._kernels.rng import mix


@inline
def _absorb(checksum: Any, number: int) -> Any:
    return mix(checksum + np.uint64(number + 2))


@inline
def _customer(state: State, event: int) -> Any:
    checksum = _absorb(np.uint64(0), state.events[event, n.CLASS])
    return _absorb(_absorb(checksum, state.events[event, n.STATION]), state.events[event, n.SERVER])


@inline
def outline(state: State) -> Any:
    """Of the number of customers at each station, which is quick."""
    checksum = np.uint64(0)
    for station in range(len(state.stations)):
        checksum = checksum * np.uint64(0x9E3779B97F4A7C15) + np.uint64(state.stations[station, n.PRESENT])
    return checksum


@inline
def identity(state: State) -> Any:
    """Of who is being served, in any order, and of who waits and who is blocked, in theirs."""
    checksum = np.uint64(0)
    for place in range(state.registers[n.HEAP_SIZE]):
        checksum += _customer(state, state.heap[place])
    for station in range(len(state.stations)):
        for level in range(state.lines.shape[1]):
            run = state.lines[station, level, 0] if state.lines[station, level, 1] != NONE else NONE
            while run != NONE:
                checksum = _absorb(_absorb(checksum, state.runs[run, n.CLASS]), state.runs[run, n.SIZE])
                run = state.runs[run, n.LINK]
        event = state.stations[station, n.FIRST_BLOCKED]
        while event != NONE:
            checksum, event = mix(checksum + _customer(state, event)), state.events[event, n.NEXT]
        checksum = _absorb(checksum, NONE)
    return checksum
