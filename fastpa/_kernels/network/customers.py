"""Follow each customer through a network, and write out waiting times and sojourn times as jets.

The event loop calls these only when it is given `Customers`. Otherwise they are not even compiled.
"""

from typing import NamedTuple

from fastpa._kernels import jets
from fastpa._kernels.jit import inline
from fastpa._kernels.network.state import NEEDS_CARE, NONE, State, Tables
from fastpa._util.arrays import Floats, Integers

# A customer's jets: when they entered the network and their station, their wait there, and their wait in all.
ENTERED, ARRIVED, WAIT_HERE, WAIT_IN_ALL = range(4)
JETS = 4
WAIT, SOJOURN = range(2)  # the columns of `station_series` and `class_series`
FIRST_FREE, FREE, MEASURING = range(3)  # `Customers.registers`; the times of a warm-up are not kept


class Customers(NamedTuple):
    records: Floats  # the jets of each customer in the network
    links: Integers  # by record, in one column: the next in the same waiting line, or the next that is free
    lines: Integers  # by station and priority, the first and the last record
    on_server: Integers  # by event, the record
    station_series: Integers  # by station, the row of `output` for each time, or NONE
    class_series: Integers
    output: Floats  # by series and observation, a jet
    written: Integers  # by series, the observations in `output`
    registers: Integers


@inline
def _begin_stay(state: State, customers: Customers, customer: int) -> None:
    jets.copy(customers.records, JETS * customer + ENTERED, state.now, 0, state.now.size)
    jets.elapsed(customers.records, JETS * customer + WAIT_IN_ALL, state.now, state.now, 0)


@inline
def enter(tables: Tables, state: State, customers: Customers) -> int:
    """Open the record of a customer who enters the network, and return its number."""
    customer = customers.registers[FIRST_FREE]
    customers.registers[FIRST_FREE] = customers.links[customer, 0]
    customers.registers[FREE] -= 1
    if customers.registers[FREE] < tables.margin:
        state.registers[NEEDS_CARE] = 1
    _begin_stay(state, customers, customer)
    return int(customer)


@inline
def arrive(state: State, customers: Customers, customer: int) -> None:
    jets.copy(customers.records, JETS * customer + ARRIVED, state.now, 0, state.now.size)


@inline
def join_line(customers: Customers, station: int, priority: int, customer: int) -> None:
    if customers.lines[station, priority, 0] == NONE:
        customers.lines[station, priority, 0] = customer
    else:
        customers.links[customers.lines[station, priority, 1], 0] = customer
    customers.lines[station, priority, 1], customers.links[customer, 0] = customer, NONE


@inline
def leave_line(customers: Customers, station: int, priority: int) -> int:
    customer = customers.lines[station, priority, 0]
    customers.lines[station, priority, 0] = customers.links[customer, 0]
    return int(customer)


@inline
def start_service(state: State, customers: Customers, customer: int, event: int) -> None:
    records, first = customers.records, JETS * customer
    customers.on_server[event] = customer
    jets.elapsed(records, first + WAIT_HERE, state.now, records, first + ARRIVED)
    jets.add(records, first + WAIT_IN_ALL, records, first + WAIT_HERE, state.now.size)


@inline
def _next_place(tables: Tables, state: State, customers: Customers, series: int) -> int:
    """Take the place in `output` of a series' next observation."""
    written, capacity = customers.written[series], customers.output.shape[1]
    customers.written[series] = written + customers.registers[MEASURING]
    if written + tables.margin >= capacity:
        state.registers[NEEDS_CARE] = 1
    return int(series * capacity + written)


@inline
def _write(
    tables: Tables, state: State, customers: Customers, series: Integers, owner: int, wait: int, since: int
) -> None:
    """Write a station's or a class's two times: the jet at place `wait`, and the time since the jet at `since`."""
    if series[owner, WAIT] != NONE:
        place = _next_place(tables, state, customers, series[owner, WAIT])
        jets.copy(customers.output, place, customers.records, wait, state.now.size)
    if series[owner, SOJOURN] != NONE:
        place = _next_place(tables, state, customers, series[owner, SOJOURN])
        jets.elapsed(customers.output, place, state.now, customers.records, since)


@inline
def depart(tables: Tables, state: State, customers: Customers, event: int, station: int) -> int:
    """End the visit of the customer who is on a server, and return their record."""
    customer = customers.on_server[event]
    first = JETS * customer
    _write(tables, state, customers, customers.station_series, station, first + WAIT_HERE, first + ARRIVED)
    return int(customer)


@inline
def end_stay(tables: Tables, state: State, customers: Customers, customer: int, kind: int, leaves: bool) -> None:
    """A customer leaves the network, or completes a round and begins the next."""
    first = JETS * customer
    _write(tables, state, customers, customers.class_series, kind, first + WAIT_IN_ALL, first + ENTERED)
    if leaves:
        customers.links[customer, 0], customers.registers[FIRST_FREE] = customers.registers[FIRST_FREE], customer
        customers.registers[FREE] += 1
    else:
        _begin_stay(state, customers, customer)
