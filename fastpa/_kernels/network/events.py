"""A queueing network, event by event, with IPA.

Whatever an event sets off happens at that event's time, and so inherits its derivatives. That one rule covers idle
periods that end, unblocking, and chains of unblocking.

Three optional parts extend the loop. With `Weights`, the jets hold weighted times in place of derivatives. With
`Customers`, individuals are followed. With `Controls`, the sums for control variates are kept. Each is compiled out
where it is None.
"""

import numpy as np

from fastpa._kernels import event_list, jets
from fastpa._kernels.jit import inline, kernel_in_place
from fastpa._kernels.network import blocks as borders
from fastpa._kernels.network import controls as controlling
from fastpa._kernels.network import customers as following
from fastpa._kernels.network import state as n
from fastpa._kernels.network import weights as weighting
from fastpa._kernels.network.blocks import Blocks
from fastpa._kernels.network.controls import Controls
from fastpa._kernels.network.customers import Customers
from fastpa._kernels.network.state import NONE, State, Tables
from fastpa._kernels.network.weights import Weights
from fastpa._kernels.queue.block import is_tie
from fastpa._kernels.references import direct_reference
from fastpa._util.arrays import Integers

FINISHED, PAUSED, NEEDS_SUPPLIES, NEEDS_ROOM, DEADLOCK, OVERFLOW = range(6)
EVENT_WORK = 24  # an event takes about as long as this many more places in its jets would
_WORK_AT_ONCE = 2**26  # or Ctrl-C would wait
_LEAVES, _IS_LOST = -1, -2  # targets that are no station


@inline
def _take(state: State, source: int) -> int:
    """Return the column of an input's next variate."""
    column = state.used[source]
    state.used[source] = column + 1
    if column >= state.last[source]:
        state.registers[n.NEEDS_CARE] = 1
    return int(column)


@inline
def _schedule(
    tables: Tables,
    state: State,
    weights: Weights | None,
    controls: Controls | None,
    event: int,
    source: int,
    server: int,
) -> None:
    """Schedule an event after an input's next variate, divided by the server's speed unless `server` is NONE."""
    column, row, times = _take(state, source), tables.inputs[source, n.ROW], state.event_jets
    slowness = 1.0 if server == NONE else 1.0 / tables.speeds[server]
    delay = state.variates[row, column] * slowness
    if controls is not None:
        controlling.drawn(state, controls, event, source, delay)
    if weights is None:
        jets.copy(times, event, state.now, 0, state.now.size)
    times[event, 0] = time = state.now[0] + delay
    first = tables.inputs[source, n.DIRECTION]
    if weights is not None:
        weighting.started(tables, state, weights, source, column, server)
    elif first != NONE:
        times[event, first] += delay
        times[event, first + 1] += slowness
        for k in range(tables.inputs[source, n.SHAPES]):
            times[event, first + 2 + k] += state.variates[row + 1 + k, column] * slowness
        if server != NONE and tables.speed_places[server] != NONE:
            times[event, tables.speed_places[server]] -= delay * slowness
    # Arrivals have the lowest event numbers.
    event_list.insert(state.pending, state.registers[n.PENDING], time, tables.tie_order * event, event)
    state.registers[n.PENDING] += 1


@inline
def _start_service(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    customer: int,
    kind: int,
    station: int,
) -> None:
    event, server, first = state.registers[n.FREE_EVENT], NONE, tables.stations[station, n.FIRST_SPEED]
    state.registers[n.FREE_EVENT] = state.events[event, n.NEXT]
    if first != NONE:  # take the fastest free server
        for other in range(first, first + tables.stations[station, n.SERVERS]):
            if not state.speed_taken[other] and (server == NONE or tables.speeds[other] > tables.speeds[server]):
                server = other
        state.speed_taken[server] = 1
    state.events[event, n.CLASS], state.events[event, n.STATION], state.events[event, n.SERVER] = kind, station, server
    state.stations[station, n.ON_SERVERS] += 1
    if customers is not None:
        following.start_service(state, customers, customer, event)
    _schedule(tables, state, weights, controls, event, tables.visits[kind, station, n.SERVICE], server)


@inline
def _integrate_station(tables: Tables, state: State, station: int) -> None:
    """Bring a station's time integrals up to now, before its state changes."""
    row = tables.stations[station, n.OBSERVED]
    if row != NONE:
        serving, blocked = state.stations[station, n.ON_SERVERS], state.stations[station, n.BLOCKED]
        waiting, at = state.stations[station, n.PRESENT] - serving, n.STATION_JETS * row
        for area, level in (n.BUSY_AREA, serving - blocked), (n.BLOCKED_AREA, blocked), (n.QUEUE_AREA, waiting):
            jets.integrate(state.station_jets, at + n.CHANGED, at + area, level, state.now, state.now.size)
        jets.copy(state.station_jets, at + n.CHANGED, state.now, 0, state.now.size)


@inline
def _change_class(state: State, kind: int, column: int, changed: int, area: int, change: int) -> None:
    """Change one of a class's numbers of customers, after bringing the area under it up to now."""
    at, width = n.CLASS_JETS * kind, state.now.size
    jets.integrate(state.class_jets, at + changed, at + area, state.classes[kind, column], state.now, width)
    jets.copy(state.class_jets, at + changed, state.now, 0, width)
    state.classes[kind, column] += change


@inline
def _change_waiting(tables: Tables, state: State, kind: int, change: int) -> None:
    if tables.classes[kind, n.WAIT_OBSERVED]:
        _change_class(state, kind, n.WAITING, n.WAITING_CHANGED, n.WAITING_AREA, change)


@inline
def _count_outcome(state: State, weights: Weights | None, kind: int, outcome: int, change: int) -> None:
    """A customer is DONE, LOST or REFUSED, which changes their class's number inside by `change`."""
    _change_class(state, kind, n.INSIDE, n.CHANGED, n.INSIDE_AREA, change)
    state.classes[kind, outcome] += 1
    state.registers[n.COUNTED] += 1
    if weights is not None:
        jets.add(weights.outcomes, n.CLASS_COLUMNS * kind + outcome, weights.current, 0, state.now.size)
    if outcome == n.DONE:
        jets.copy(state.class_jets, n.CLASS_JETS * kind + n.EXITED, state.now, 0, state.now.size)


@inline
def _enter_network(tables: Tables, state: State, customers: Customers | None, kind: int) -> int:
    """Return the new customer's record, or NONE if customers are not followed."""
    _change_class(state, kind, n.INSIDE, n.CHANGED, n.INSIDE_AREA, 1)
    if customers is None:
        return NONE
    return following.enter(tables, state, customers)


@inline
def _is_full(tables: Tables, state: State, station: int, source: int) -> bool:
    """A customer who comes back to the same station keeps their place."""
    return bool(station != source and state.stations[station, n.PRESENT] >= tables.stations[station, n.CAPACITY])


@inline
def _route(
    tables: Tables, state: State, weights: Weights | None, controls: Controls | None, kind: int, station: int
) -> int:
    """Return the station that a customer goes to next, or `_LEAVES`."""
    choice, source = tables.visits[kind, station, n.FIRST_CHOICE], tables.visits[kind, station, n.UNIFORMS]
    if source != NONE:
        uniform = state.variates[tables.inputs[source, n.ROW], _take(state, source)]
        while uniform > tables.thresholds[choice]:
            choice += 1
        if weights is not None:
            weighting.routed(tables, weights, tables.visits[kind, station, n.FIRST_CHOICE], choice)
        if controls is not None:
            controlling.routed(controls, choice)
    best, fewest = _LEAVES, 2 * n.UNLIMITED - 1
    for k in range(tables.first_target[choice], tables.first_target[choice + 1]):
        target = tables.targets[k]
        size = state.stations[target, n.PRESENT] - (target == station)
        size += n.UNLIMITED * _is_full(tables, state, target, station)
        if size < fewest:
            best, fewest = target, size
    return best


@inline
def _join_line(
    tables: Tables, state: State, customers: Customers | None, customer: int, kind: int, station: int
) -> None:
    n.join_line(state, station, tables.classes[kind, n.PRIORITY], kind)
    _change_waiting(tables, state, kind, 1)
    if customers is not None:
        following.join_line(customers, station, tables.classes[kind, n.PRIORITY], customer)


@inline
def _serve_next(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    station: int,
) -> None:
    kind, customer = n.leave_line(state, station), NONE
    _change_waiting(tables, state, kind, -1)
    if customers is not None:
        customer = following.leave_line(customers, station, tables.classes[kind, n.PRIORITY])
    _start_service(tables, state, weights, customers, controls, customer, kind, station)


@inline
def _arrive(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    customer: int,
    kind: int,
    station: int,
) -> None:
    _integrate_station(tables, state, station)
    if customers is not None:
        following.arrive(state, customers, customer)
    present, serving = state.stations[station, n.PRESENT], state.stations[station, n.ON_SERVERS]
    state.stations[station, n.PRESENT] = present + 1
    if weights is not None:
        weighting.moved(weights, station, 1)
    if controls is not None:
        controlling.moved(tables, state, controls, station, 1, present + 1)
    if present == serving < tables.stations[station, n.SERVERS]:
        _start_service(tables, state, weights, customers, controls, customer, kind, station)
    else:
        _join_line(tables, state, customers, customer, kind, station)


@inline
def _feed(tables: Tables, state: State, customers: Customers | None, kind: int, station: int) -> None:
    """Put a new customer in line at a saturated station."""
    customer = _enter_network(tables, state, customers, kind)
    if customers is not None:
        following.arrive(state, customers, customer)
    state.stations[station, n.PRESENT] += 1
    _join_line(tables, state, customers, customer, kind, station)


@inline
def _depart(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    event: int,
    target: int,
) -> None:
    """A customer leaves their server for a target. Each place that this frees goes to whoever was blocked longest."""
    while event != NONE:
        kind, station = state.events[event, n.CLASS], state.events[event, n.STATION]
        server, customer = state.events[event, n.SERVER], NONE
        state.events[event, n.NEXT], state.registers[n.FREE_EVENT] = state.registers[n.FREE_EVENT], event
        state.stations[station, n.PRESENT] -= 1
        state.stations[station, n.ON_SERVERS] -= 1
        state.stations[station, n.DEPARTED] += 1
        if server != NONE:
            state.speed_taken[server] = 0
        if weights is not None:
            if not tables.stations[station, n.SATURATED]:
                weighting.moved(weights, station, -1)
            if tables.stations[station, n.OBSERVED] != NONE:
                jets.add(weights.departures, tables.stations[station, n.OBSERVED], weights.current, 0, state.now.size)
        if customers is not None:
            customer = following.depart(tables, state, customers, event, station)
        if target < 0 or station == tables.classes[kind, n.HOME]:
            _count_outcome(state, weights, kind, n.LOST if target == _IS_LOST else n.DONE, -int(target < 0))
            if customers is not None:
                following.end_stay(tables, state, customers, customer, kind, target < 0)
        if target >= 0:
            _arrive(tables, state, weights, customers, controls, customer, kind, target)
        if tables.stations[station, n.SATURATED]:
            _feed(tables, state, customers, kind, station)
        if state.stations[station, n.PRESENT] > state.stations[station, n.ON_SERVERS]:
            _serve_next(tables, state, weights, customers, controls, station)
        event = NONE if target == station else state.stations[station, n.FIRST_BLOCKED]
        target = station
        if event != NONE:
            state.stations[station, n.FIRST_BLOCKED] = state.events[event, n.NEXT]
            _integrate_station(tables, state, state.events[event, n.STATION])
            state.stations[state.events[event, n.STATION], n.BLOCKED] -= 1


@inline
def _block(tables: Tables, state: State, event: int, target: int, deadlocked: Integers) -> bool:
    """Hold a customer on their server. Return whether that makes a deadlock, whose stations `deadlocked` flags."""
    station = state.events[event, n.STATION]
    state.events[event, n.NEXT] = NONE
    if state.stations[target, n.FIRST_BLOCKED] == NONE:
        state.stations[target, n.FIRST_BLOCKED] = event
    else:
        state.events[state.stations[target, n.LAST_BLOCKED], n.NEXT] = event
    state.stations[target, n.LAST_BLOCKED] = event
    state.stations[station, n.BLOCKED] += 1
    for each in station, target:
        if state.stations[each, n.BLOCKED] < tables.stations[each, n.SERVERS]:
            return False
    # Grow the set of stations that this one waits for, until it has one that can move or there are no more.
    for other in range(deadlocked.size):
        deadlocked[other] = other == station
    grown = True
    while grown:
        grown = False
        for other in range(deadlocked.size):
            blocked = NONE if deadlocked[other] else state.stations[other, n.FIRST_BLOCKED]
            while blocked != NONE and not deadlocked[state.events[blocked, n.STATION]]:
                blocked = state.events[blocked, n.NEXT]
            if blocked != NONE:
                if state.stations[other, n.BLOCKED] < tables.stations[other, n.SERVERS]:
                    return False
                deadlocked[other], grown = 1, True
    return True


@inline
def _run_block(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    goal: int,
    deadlocked: Integers,
) -> int:
    """Run until `goal` customers have been counted, or until something else needs the caller. Return which it is."""
    registers, outside, left = state.registers, len(tables.stations), _WORK_AT_ONCE
    while registers[n.COUNTED] < goal:
        left -= EVENT_WORK + state.now.size
        if left < 0:
            return PAUSED
        if registers[n.NEEDS_CARE]:
            return NEEDS_SUPPLIES
        if registers[n.FREE_EVENT] == NONE or registers[n.FREE_GROUPS] < tables.margin:
            return NEEDS_ROOM
        row = registers[n.PLACING]
        if row < len(tables.placement):  # the initial state
            registers[n.PLACED] += 1
            if registers[n.PLACED] == tables.placement[row, 2]:
                registers[n.PLACING], registers[n.PLACED] = row + 1, 0
            kind, target = tables.placement[row, 0], tables.placement[row, 1]
            if target == NONE:
                _schedule(tables, state, weights, controls, kind, tables.classes[kind, n.ARRIVALS], NONE)
                continue
        else:
            previous, time, event = state.now[0], state.pending.times[0], state.pending.slots[0]
            if weights is not None:
                weighting.before_event(tables, state, weights)
            registers[n.PENDING] -= 1
            event_list.remove_first(state.pending, registers[n.PENDING])
            kind, station = state.events[event, n.CLASS], state.events[event, n.STATION]
            if not time < np.inf:
                return OVERFLOW
            if registers[n.PENDING]:
                registers[n.TIES] += is_tie(state.pending.times[0] - time, time - previous)
            if weights is None:
                jets.copy(state.now, 0, state.event_jets, event, state.now.size)
            if controls is not None and station != NONE:  # nothing blocks, so the customer is as good as gone
                controlling.moved(tables, state, controls, station, -1, state.stations[station, n.PRESENT] - 1)
            target = _route(tables, state, weights, controls, kind, outside if station == NONE else station)
            full = target >= 0 and _is_full(tables, state, target, station)
            if station != NONE:  # the end of a service
                _integrate_station(tables, state, station)
                if not full or tables.stations[target, n.LOSES]:
                    _depart(tables, state, weights, customers, controls, event, _IS_LOST if full else target)
                elif _block(tables, state, event, target, deadlocked):
                    return DEADLOCK
                continue
            _schedule(tables, state, weights, controls, event, tables.classes[kind, n.ARRIVALS], NONE)
            if full:
                _count_outcome(state, weights, kind, n.REFUSED, 0)
                continue
        _arrive(
            tables, state, weights, customers, controls, _enter_network(tables, state, customers, kind), kind, target
        )
    return FINISHED


@inline
def _run_blocks(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    blocks: Blocks,
    stop: int,
    deadlocked: Integers,
) -> int:
    while blocks.borders[0] < 2 * stop:
        block = blocks.borders[0] >> 1
        if not blocks.borders[0] & 1:
            borders.begin(tables, state, customers, blocks, block)
        status = _run_block(
            tables, state, weights, customers, controls, blocks.plan[block, borders.CUSTOMERS], deadlocked
        )
        if status != FINISHED:
            return status
        borders.end(state, weights, customers, controls, blocks, block)
    return FINISHED


@kernel_in_place
def advance(
    tables: Tables,
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    blocks: Blocks,
    stop: int,
    deadlocked: Integers,
) -> int:
    """Run the blocks before `stop`, or until something needs the caller. Return which it is."""
    return _run_blocks(
        direct_reference(tables),
        direct_reference(state),
        direct_reference(weights),
        direct_reference(customers),
        direct_reference(controls),
        direct_reference(blocks),
        stop,
        deadlocked,
    )
