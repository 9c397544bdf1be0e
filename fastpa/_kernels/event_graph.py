"""An event relationship graph, event by event, with IPA.

Whatever is plain data, such as the amounts that an event adds to variables, comes from tables. The model's own
functions are in C routines: one for each event's change and conditions, and one for the costs. A routine takes the
variables, leaves its values among them, and returns 0 unless it failed. Calling it by its address lets this kernel be
compiled once for all graphs.

A scheduled event's jet is that of the event that scheduled it, plus its delay's: the forest, pushed down as it grows.
Indices are unsigned in the loop, which spares Numba's test for one that counts from the end. Short loops read their
bound anew in each turn, which keeps LLVM from unrolling them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastpa._kernels import event_list, jets
from fastpa._kernels.event_list import EventList
from fastpa._kernels.jets import LANES
from fastpa._kernels.jit import inline, kernel_in_place
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers

NONE = -1
FINISHED, NEEDS_CARE, EMPTY, FAILED, OVERTAKEN = range(5)
TARGET, INPUT, RANK, CONDITION = range(4)  # `Tables.edges`
ROW, SHAPES, SLOPES = range(3)  # `Tables.inputs`
PENDING, SCHEDULED, FIRED, COUNTED, LAST_MOVED, CURRENT = range(6)  # `State.registers`
SINCE, AREA = range(2)  # `State.level_jets`
NUMBER_BITS = 48  # of an event's key, below its priority's rank
MOST_IN_A_CALL = 2**20

u = np.uint64


class Amounts(NamedTuple):
    """What each event adds, and to which places of an array."""

    first: Integers  # by event
    places: Integers
    values: Floats


class Tables(NamedTuple):
    """The edges that start a run are those of one more event, after the last."""

    routines: int  # where their addresses are, with 0 for none
    changes: Amounts  # of variables
    steps: Amounts  # of the levels that count what has started and not ended
    first_edge: Integers
    edges: Integers
    constants: Floats  # the delay of each edge that has no input
    inputs: Integers
    slopes: Floats  # for each input, the jet that a delay multiplies, one that is added, and one for each shape
    draws: Integers  # for each event and each variable that is drawn anew: its place and its input
    counted: Integers
    costs: Integers  # the place among the variables of each level that is a cost; those levels come first
    margin: int  # more variates of one input, and more events, than one event can use


class State(NamedTuple):
    variables: Floats  # the model's own, and then the routines' values
    held: Floats  # the levels, as far as they have been measured
    level_jets: Floats
    counts: Integers
    last_jets: Floats  # of each event's latest occurrence
    pending: EventList  # its places past the pending events hold the free slots
    events: Integers  # by slot
    event_jets: Floats  # by slot
    variates: Floats  # a negative one ends its input
    used: Integers
    registers: Integers
    now: Floats
    log: Integers  # if it has rows, by an event's number: its parent, its edge, and its place among those fired
    log_delays: Floats


@intrinsic
def _fails(typing: Any, routines: Any, number: Any, variables: Any) -> Any:
    """Call a routine, if there is one of that number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(variables)(context, builder, values[2]).data
        pointer = ir.FunctionType(ir.IntType(64), [data.type]).as_pointer()
        routine = builder.load(builder.gep(builder.inttoptr(values[0], pointer.as_pointer()), [values[1]]))
        failed = cgutils.alloca_once_value(builder, cgutils.false_bit)
        with builder.if_then(cgutils.is_not_null(builder, routine)):
            builder.store(cgutils.is_not_null(builder, builder.call(routine, [data])), failed)
        return builder.load(failed)

    return types.boolean(types.int64, types.int64, variables), lower


@inline
def _take(state: State, source: int, last: int) -> tuple[int, bool]:
    """The column of an input's next variate, and whether it is past the `last` that leaves a margin."""
    column = state.used[u(source)]
    state.used[u(source)] = column + 1
    return column, column >= last


@inline
def _delayed(tables: Tables, state: State, source: int, column: int, slot: int, width: int) -> float:
    """Write the jet of an event that an input's variate delays, and return that variate."""
    row, first = tables.inputs[u(source), ROW], tables.inputs[u(source), SLOPES]
    delay = state.variates[u(row), u(column)]
    for k in range(0, width, LANES):
        jet = load(state.now, k, LANES) + load(tables.slopes, (first + 1) * width + k, LANES)
        jet = multiply_add(load(tables.slopes, first * width + k, LANES), delay, jet)
        store(state.event_jets, slot * width + k, jet)
    shape = 0
    while shape < tables.inputs[u(source), SHAPES]:
        slope = state.variates[u(row + 1 + shape), u(column)]
        for k in range(0, width, LANES):
            weights = load(tables.slopes, (first + 2 + shape) * width + k, LANES)
            jet = multiply_add(weights, slope, load(state.event_jets, slot * width + k, LANES))
            store(state.event_jets, slot * width + k, jet)
        shape += 1
    return float(delay)


@inline
def _change(tables: Tables, state: State, event: int) -> bool:
    """Apply an event to the variables, and evaluate its conditions and the costs. Return whether that failed."""
    k, last = tables.changes.first[u(event)], len(tables.counted)
    while k < tables.changes.first[u(event + 1)]:
        state.variables[u(tables.changes.places[u(k)])] += tables.changes.values[u(k)]
        k += 1
    return bool(_fails(tables.routines, event, state.variables) or _fails(tables.routines, last, state.variables))


@inline
def _set_level(state: State, level: int, value: float, width: int) -> None:
    jets.integrate(state.level_jets, 2 * level + SINCE, 2 * level + AREA, state.held[u(level)], state.now, width)
    jets.copy(state.level_jets, 2 * level + SINCE, state.now, 0, width)
    state.held[u(level)] = value


@inline
def _measure(tables: Tables, state: State, event: int, width: int) -> int:
    """Integrate each level that has changed, so that unrelated events leave no trace in it.

    Returns FAILED for a cost that is not finite, and OVERTAKEN if a count of what has started was negative for a time.
    """
    for level in range(tables.costs.size):
        value = state.variables[u(tables.costs[level])]
        if value != state.held[level]:
            if not math.isfinite(value):
                return FAILED
            _set_level(state, level, value, width)
    k = tables.steps.first[u(event)]
    while k < tables.steps.first[u(event + 1)]:
        level = tables.steps.places[u(k)]
        if state.held[u(level)] < 0.0 and state.now[0] > state.level_jets[u(level), SINCE, 0]:
            return OVERTAKEN
        _set_level(state, level, state.held[u(level)] + tables.steps.values[u(k)], width)
        k += 1
    return FINISHED


@kernel_in_place
def advance(tables: Tables, state: State, goal: int, narrow: bool | None) -> int:
    """Run until `goal` events have been counted, or until something else needs the caller.

    Unless `narrow` is None, a jet is one vector, and the loops over it fold away.
    """
    width, registers = state.now.size if narrow is None else LANES, state.registers
    pending, scheduled, fired, counted = registers[PENDING], registers[SCHEDULED], registers[FIRED], registers[COUNTED]
    last_column = state.variates.shape[1] - tables.margin - 3
    room, logs = state.pending.slots.size - tables.margin, len(state.log)
    log_room = logs - tables.margin if logs else 2**NUMBER_BITS
    # An event that is `due` at once need not pass through the event list. The run's start is one, and has no key.
    due, key, now = NONE if fired else len(tables.counted) - 1, NONE, state.now[0]
    status, low, pause = FINISHED, False, fired + MOST_IN_A_CALL
    while True:
        stops = counted >= goal or low or fired >= pause or pending > room or scheduled > log_room
        if due != NONE and key != NONE and (stops or (pending and not event_list.precedes(state.pending, now, key, 0))):
            slot = state.pending.slots[u(pending)]
            jets.copy(state.event_jets, slot, state.now, 0, width)
            state.events[u(slot)], due = due, NONE
            event_list.insert(state.pending, pending, now, key, slot)
            pending += 1
        if stops:
            status = FINISHED if counted >= goal else NEEDS_CARE
            break
        event, due = due, NONE
        if event == NONE:
            if not pending:
                status = EMPTY
                break
            time, key, slot = state.pending.times[0], state.pending.keys[0], state.pending.slots[0]
            if time > now:
                registers[LAST_MOVED] = fired
            event, now, pending = state.events[u(slot)], time, pending - 1
            jets.copy(state.now, 0, state.event_jets, slot, width)
            event_list.remove_first(state.pending, pending)
        parent = NONE if key == NONE else key & (2**NUMBER_BITS - 1)
        if logs and parent != NONE:
            state.log[parent, 2] = fired
        for k in range(tables.draws.shape[1]):
            place, source = tables.draws[u(event), k, 0], tables.draws[u(event), k, 1]
            column, scarce = _take(state, source, last_column)
            state.variables[u(place)] = state.variates[u(tables.inputs[u(source), ROW]), u(column)]
            low = low or scarce
        status = FAILED if _change(tables, state, event) else _measure(tables, state, event, width)
        if status != FINISHED:
            registers[CURRENT] = event
            break
        jets.copy(state.last_jets, event, state.now, 0, width)
        state.counts[u(event)] += 1
        fired, counted = fired + 1, counted + tables.counted[u(event)]

        for edge in range(u(tables.first_edge[u(event)]), u(tables.first_edge[u(event + 1)])):
            condition = tables.edges[edge, CONDITION]
            if condition != NONE and not state.variables[u(condition)]:
                continue
            source, delay, slot = tables.edges[edge, INPUT], tables.constants[edge], state.pending.slots[u(pending)]
            own = tables.edges[edge, RANK] << NUMBER_BITS | scheduled
            if source != NONE:
                column, scarce = _take(state, source, last_column)
                delay, low = _delayed(tables, state, source, column, slot, width), low or scarce
                if delay < 0.0:
                    continue
            if logs:
                at = u(scheduled)
                state.log[at, 0], state.log[at, 1], state.log_delays[at] = parent, edge, delay
            scheduled += 1
            if source == NONE:
                if delay == 0.0 and due == NONE:
                    due, key = tables.edges[edge, TARGET], own
                    continue
                jets.copy(state.event_jets, slot, state.now, 0, width)
                state.event_jets[u(slot), 0] = now + delay
            state.events[u(slot)] = tables.edges[edge, TARGET]
            event_list.insert(state.pending, pending, now + delay, own, slot)
            pending += 1
    registers[PENDING], registers[SCHEDULED], registers[FIRED], registers[COUNTED] = pending, scheduled, fired, counted
    return status
