"""The borders between a network's blocks and between its replications, which one call of the kernel passes by itself.

All of a replication's state that has a fixed size lies in one piece of `memory`. A replication starts by overwriting
that. The front of it is logged as each block begins and ends, and the caller reads the block's sums from those two.
"""

from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastpa._kernels import jets
from fastpa._kernels.jit import inline
from fastpa._kernels.network import customers as following
from fastpa._kernels.network import state as n
from fastpa._kernels.network.controls import Controls
from fastpa._kernels.network.customers import Customers
from fastpa._kernels.network.state import NONE, State, Tables
from fastpa._kernels.network.weights import Weights
from fastpa._util.arrays import Integers

CUSTOMERS, START, IS_MEASURED = range(3)  # `Blocks.plan`; START is a row of `initial`, or NONE to go on as it stands


class Blocks(NamedTuple):
    plan: Integers
    memory: Integers
    initial: Integers  # by replication, the `memory` that it starts with
    log: Integers  # a row for the beginning and one for the end of each block
    borders: Integers  # the number of rows that `log` has so far


def _data(context: Any, builder: Any, signature: Any, values: Any, argument: int) -> Any:
    """The address of the flat index that follows an array among the arguments."""
    array = context.make_array(signature.args[argument])(context, builder, values[argument])
    return builder.gep(array.data, [values[argument + 1]])


@intrinsic
def _copy(typing: Any, target: Any, at: Any, source: Any, start: Any, size: Any) -> Any:
    """`target.flat[at : at + size] = source.flat[start : start + size]`, which as a loop is slow to compile."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, origin = (_data(context, builder, signature, values, argument) for argument in (0, 2))
        cgutils.raw_memcpy(builder, to, origin, values[4], 8)

    return types.void(target, types.int64, source, types.int64, types.int64), lower


@intrinsic
def _clear(typing: Any, target: Any, at: Any, size: Any) -> Any:
    """`target.flat[at : at + size] = 0`"""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        size = builder.mul(values[2], values[2].type(8))
        cgutils.memset(builder, _data(context, builder, signature, values, 0), size, 0)

    return types.void(target, types.int64, types.int64), lower


@inline
def _log(blocks: Blocks) -> None:
    size = blocks.log.shape[1]
    _copy(blocks.log, blocks.borders[0] * size, blocks.memory, 0, size)
    blocks.borders[0] += 1


@inline
def _link(table: Integers, first: int, column: int) -> int:
    """Make a list of the rows from `first` on, and return its head. Their order decides ties between events."""
    row, head = len(table), NONE
    while row > first:
        row -= 1
        table[row, column], head = head, row
    return head


@inline
def begin(tables: Tables, state: State, customers: Customers | None, blocks: Blocks, block: int) -> None:
    start = blocks.plan[block, START]
    if start != NONE:
        _copy(blocks.memory, 0, blocks.initial, start * blocks.memory.size, blocks.memory.size)
        state.registers[n.FREE_EVENT] = _link(state.events, tables.open_classes, n.NEXT)
        state.registers[n.FREE_GROUP], state.registers[n.FREE_GROUPS] = (
            _link(state.groups, 0, n.LINK),
            len(state.groups),
        )
        if customers is not None:
            customers.registers[following.FIRST_FREE] = _link(customers.links, 0, 0)
            customers.registers[following.FREE] = len(customers.links)
    if customers is not None:
        customers.registers[following.MEASURING] = blocks.plan[block, IS_MEASURED]
    _log(blocks)


@inline
def _start_anew(rows: Any, moments: int, now: Any) -> None:
    """Set back the first `moments` jets of each row, and clear the areas that follow them."""
    for row in range(len(rows)):
        first = row * rows.shape[1]
        for at in range(first, first + moments):
            jets.set_back(rows, at, now)
        _clear(rows, (first + moments) * now.size, (rows.shape[1] - moments) * now.size)


@inline
def end(
    state: State,
    weights: Weights | None,
    customers: Customers | None,
    controls: Controls | None,
    blocks: Blocks,
    block: int,
) -> None:
    """Clear the block's jets of sums, and set the clock back to 0."""
    _log(blocks)
    now, pending = state.now, state.pending
    state.registers[n.COUNTED] -= blocks.plan[block, CUSTOMERS]  # a chain of unblocking can count more than one at once
    _start_anew(state.class_jets, n.INSIDE_AREA, now)
    _start_anew(state.station_jets, n.BUSY_AREA, now)
    for place in range(state.registers[n.PENDING]):
        pending.times[place] -= now[0]
        if weights is None:
            jets.set_back(state.event_jets, pending.slots[place], now)
    if weights is not None:
        _clear(weights.outcomes, 0, weights.outcomes.size)
        _clear(weights.departures, 0, weights.departures.size)
    if customers is not None:
        for record in range(len(customers.records)):
            jets.set_back(customers.records, following.JETS * record + following.ENTERED, now)
            jets.set_back(customers.records, following.JETS * record + following.ARRIVED, now)
    if controls is not None:
        _clear(controls.products, 0, controls.products.size)
        _clear(controls.scalars, 0, controls.scalars.size)
    _clear(now, 0, now.size)
