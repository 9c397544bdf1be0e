"""A queueing network, event by event, with IPA.

Whatever an event sets off happens at that event's time, and so inherits its derivatives. That one rule
covers idle periods that end, unblocking, and chains of it. Given `Weights`, the lanes hold those instead.
"""

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.network import state as n
from fastpa._kernels.network import weights
from fastpa._kernels.network.state import NONE, State, Tables
from fastpa._kernels.network.weights import Weights
from fastpa._kernels.queue.block import is_tie
from fastpa._util.arrays import Integers

FINISHED, NEEDS_VARIATES, NEEDS_ROOM, DEADLOCK, OVERFLOW = range(5)
_LEAVES, _IS_LOST = -1, -2


@inline
def _take(tables: Tables, state: State, source: int) -> int:
    """The column of an input's next variate."""
    column = state.used[source]
    state.used[source] = column + 1
    if column + tables.margin + 3 >= state.variates.shape[1]:  # the last three are padding
        state.registers[n.RUNNING_LOW] = 1
    return int(column)


@inline
def _schedule(tables: Tables, state: State, w: Weights | None, event: int, source: int, server: int) -> None:
    """An event after an input's next variate, divided by a server's speed unless that is NONE."""
    column, row, jets = _take(tables, state, source), tables.inputs[source, n.ROW], state.event_jets
    slowness = 1.0 if server == NONE else 1.0 / tables.speeds[server]
    delay = state.variates[row, column] * slowness
    if w is None:
        n.copy_jet(jets, event, state.now, 0, state.now.size)
    jets[event, 0] = state.now[0] + delay
    first = tables.inputs[source, n.DIRECTION]
    if w is not None:
        weights.started(tables, state, w, source, column, server)
    elif first != NONE:
        jets[event, first] += delay
        jets[event, first + 1] += slowness
        for k in range(tables.inputs[source, n.SHAPES]):
            jets[event, first + 2 + k] += state.variates[row + 1 + k, column] * slowness
        if server != NONE:
            jets[event, tables.speed_direction + server] -= delay * slowness
    n.push_event(tables, state, event)


@inline
def _start(tables: Tables, state: State, w: Weights | None, kind: int, station: int) -> None:
    event, server, first = state.registers[n.FREE_EVENT], NONE, tables.stations[station, n.FIRST_SPEED]
    state.registers[n.FREE_EVENT] = state.events[event, n.NEXT]
    if first != NONE:
        for other in range(first, first + tables.stations[station, n.SERVERS]):
            if not state.speed_taken[other] and (server == NONE or tables.speeds[other] > tables.speeds[server]):
                server = other
        state.speed_taken[server] = 1
    state.events[event, n.CLASS], state.events[event, n.STATION], state.events[event, n.SERVER] = kind, station, server
    state.stations[station, n.SERVING] += 1
    _schedule(tables, state, w, event, tables.visits[kind, station, n.SERVICE], server)


@inline
def _watch(tables: Tables, state: State, station: int) -> None:
    """Bring a station's time integrals up to now, before it changes."""
    if tables.stations[station, n.WATCHED]:
        serving, stuck, at = state.stations[station, n.SERVING], state.stations[station, n.STUCK], 4 * station
        waiting = state.stations[station, n.PRESENT] - serving
        for total, level in (n.BUSY, serving - stuck), (n.BLOCKED, stuck), (n.WAITING, waiting):
            n.integrate(state.station_jets, at + n.CHANGED, at + total, level, state.now)
        n.copy_jet(state.station_jets, at + n.CHANGED, state.now, 0, state.now.size)


@inline
def _count(state: State, w: Weights | None, kind: int, change: int, outcome: int) -> None:
    """A class gains or loses a customer, or completes a round."""
    n.integrate(state.class_jets, 3 * kind + n.CHANGED, 3 * kind + n.AREA, state.classes[kind, n.INSIDE], state.now)
    n.copy_jet(state.class_jets, 3 * kind + n.CHANGED, state.now, 0, state.now.size)
    state.classes[kind, n.INSIDE] += change
    if outcome != NONE:
        state.classes[kind, outcome] += 1
        state.registers[n.COUNTED] += 1
        if w is not None:
            weights.counted(w, kind, outcome)
    if outcome == n.DONE:
        n.copy_jet(state.class_jets, 3 * kind + n.EXITED, state.now, 0, state.now.size)


@inline
def _is_full(tables: Tables, state: State, station: int, source: int) -> bool:
    """A customer who comes back to the same station keeps their place."""
    return bool(station != source and state.stations[station, n.PRESENT] >= tables.stations[station, n.CAPACITY])


@inline
def _route(tables: Tables, state: State, w: Weights | None, kind: int, station: int) -> int:
    choice, source = tables.visits[kind, station, n.FIRST_CHOICE], tables.visits[kind, station, n.UNIFORMS]
    if source != NONE:
        uniform = state.variates[tables.inputs[source, n.ROW], _take(tables, state, source)]
        while uniform > tables.thresholds[choice]:
            choice += 1
        if w is not None:
            weights.routed(tables, w, tables.visits[kind, station, n.FIRST_CHOICE], choice)
    best, fewest = _LEAVES, 2 * n.UNLIMITED - 1
    for k in range(tables.first_target[choice], tables.first_target[choice + 1]):
        target = tables.targets[k]
        size = state.stations[target, n.PRESENT] - (target == station)
        size += n.UNLIMITED * _is_full(tables, state, target, station)
        if size < fewest:
            best, fewest = target, size
    return best


@inline
def _enter(tables: Tables, state: State, w: Weights | None, kind: int, station: int) -> None:
    _watch(tables, state, station)
    present, serving = state.stations[station, n.PRESENT], state.stations[station, n.SERVING]
    state.stations[station, n.PRESENT] = present + 1
    if present == serving < tables.stations[station, n.SERVERS]:
        _start(tables, state, w, kind, station)
    else:
        n.join_line(state, station, tables.classes[kind, n.LEVEL], kind)


@inline
def _move(tables: Tables, state: State, w: Weights | None, event: int, target: int) -> None:
    """A customer leaves their server. Each place that this frees goes to the longest blocked."""
    while event != NONE:
        kind, station, server = (
            state.events[event, n.CLASS],
            state.events[event, n.STATION],
            state.events[event, n.SERVER],
        )
        state.events[event, n.NEXT], state.registers[n.FREE_EVENT] = state.registers[n.FREE_EVENT], event
        state.stations[station, n.PRESENT] -= 1
        state.stations[station, n.SERVING] -= 1
        if server != NONE:
            state.speed_taken[server] = 0
        if target < 0 or station == tables.classes[kind, n.HOME]:
            _count(state, w, kind, -int(target < 0), n.LOST if target == _IS_LOST else n.DONE)
        if target >= 0:
            _enter(tables, state, w, kind, target)
        if state.stations[station, n.PRESENT] > state.stations[station, n.SERVING]:
            _start(tables, state, w, n.leave_line(state, station), station)
        event, target = NONE if target == station else state.stations[station, n.FIRST_BLOCKED], station
        if event != NONE:
            state.stations[station, n.FIRST_BLOCKED] = state.events[event, n.NEXT]
            _watch(tables, state, state.events[event, n.STATION])
            state.stations[state.events[event, n.STATION], n.STUCK] -= 1


@inline
def _block(tables: Tables, state: State, event: int, target: int, knot: Integers) -> bool:
    """Hold a customer on their server. Returns whether that leaves the stations flagged in `knot` deadlocked."""
    station = state.events[event, n.STATION]
    state.events[event, n.NEXT] = NONE
    if state.stations[target, n.FIRST_BLOCKED] == NONE:
        state.stations[target, n.FIRST_BLOCKED] = event
    else:
        state.events[state.stations[target, n.LAST_BLOCKED], n.NEXT] = event
    state.stations[target, n.LAST_BLOCKED] = event
    state.stations[station, n.STUCK] += 1
    for each in station, target:
        if state.stations[each, n.STUCK] < tables.stations[each, n.SERVERS]:
            return False
    # Grow the set of stations that this one waits for, until it has one that can move or no more.
    for other in range(knot.size):
        knot[other] = other == station
    grown = True
    while grown:
        grown = False
        for other in range(knot.size):
            blocked = NONE if knot[other] else state.stations[other, n.FIRST_BLOCKED]
            while blocked != NONE and not knot[state.events[blocked, n.STATION]]:
                blocked = state.events[blocked, n.NEXT]
            if blocked != NONE:
                if state.stations[other, n.STUCK] < tables.stations[other, n.SERVERS]:
                    return False
                knot[other], grown = 1, True
    return True


@kernel
def advance(tables: Tables, state: State, w: Weights | None, goal: int, knot: Integers) -> int:
    """Run until `goal` customers have been counted, or until something else needs the caller."""
    registers, stations = state.registers, len(tables.stations)
    while registers[n.COUNTED] < goal:
        if registers[n.RUNNING_LOW]:
            return NEEDS_VARIATES
        if registers[n.FREE_EVENT] == NONE or registers[n.FREE_RUNS] < tables.margin:
            return NEEDS_ROOM
        if len(tables.placement) and registers[n.PLACED] < tables.placement[-1, 2]:
            row = np.searchsorted(tables.placement[:, 2], registers[n.PLACED], "right")
            registers[n.PLACED] += 1
            registers[n.RUNNING_LOW] = registers[n.PLACED] % 2**20 == 0  # or Ctrl-C would wait for a large population
            kind, target = tables.placement[row, 0], tables.placement[row, 1]
            if target == NONE:
                _schedule(tables, state, w, kind, tables.classes[kind, n.ARRIVALS], NONE)
                continue
        else:
            latest = state.now[0]
            if w is not None:
                weights.before_event(tables, state, w)
            event = n.pop_event(tables, state)
            kind, station, time = (
                state.events[event, n.CLASS],
                state.events[event, n.STATION],
                state.event_jets[event, 0],
            )
            if not time < np.inf:
                return OVERFLOW
            if registers[n.HEAP_SIZE]:
                registers[n.TIES] += is_tie(state.heap_times[0] - time, time - latest)
            if w is None:
                n.copy_jet(state.now, 0, state.event_jets, event, state.now.size)
            target = _route(tables, state, w, kind, stations if station == NONE else station)
            full = target >= 0 and _is_full(tables, state, target, station)
            if station != NONE:
                _watch(tables, state, station)
                if not full or tables.stations[target, n.LOSES]:
                    _move(tables, state, w, event, _IS_LOST if full else target)
                elif _block(tables, state, event, target, knot):
                    return DEADLOCK
                continue
            _schedule(tables, state, w, event, tables.classes[kind, n.ARRIVALS], NONE)
            if full:
                _count(state, w, kind, 0, n.REFUSED)
                continue
        _count(state, w, kind, 1, NONE)
        _enter(tables, state, w, kind, target)
    return FINISHED
