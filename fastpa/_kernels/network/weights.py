"""A network's path with weights, in the lanes that IPA uses for derivatives.

A lane of `State.now` is the integral of its weight over time, so every time average comes out weighted. Counts are
weighted here. There are two kinds of weights.

*Scores* give the likelihood-ratio method. A lane's weight is the derivative of the log likelihood of the path since
it last regenerated. A memoryless clock adds to that as it runs, so that it need not be fresh at a regeneration.
Any other clock adds its whole score when it is drawn.

*Splices* give extended perturbation analysis. A lane is the path of a model in which one input has another rate. It
shares the events of this path, but rejects each at the odds that make up the difference in rates. It then has weight
0 until this path is back in the state that it stayed in.
"""

from typing import NamedTuple

import numpy as np

from fastpa._kernels.jit import inline
from fastpa._kernels.network import state as n
from fastpa._kernels.network.checksums import identity, outline
from fastpa._kernels.network.state import LANES, NONE, State, Tables
from fastpa._kernels.rng import uniform_at
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers, Words

EVENTS, CYCLES, AGING, FRESH, LOGGED = range(5)  # `Weights.registers`; the clocks counted are those with a memory
OUTLINE, IDENTITY = range(2)


class Weights(NamedTuple):
    spliced: bool
    rates: Floats  # of each input that is memoryless, and 0 for the others
    first_choice: int  # the lane that scores the first choice of a route, or NONE
    inputs: Integers  # for each splice, the input that differs
    factors: Floats  # and the factor on its rate
    seed: Words
    weights: Floats
    drift: Floats  # how fast the scores grow
    pending: Floats  # the scores of what the latest event drew
    counts: Floats  # shaped as `State.classes`, with a lane more
    running: Integers  # the clocks of each input
    taken: Integers  # in the lane of each choice of a route, how often it was made
    registers: Integers
    awaited: Words  # the state that regenerates, or for each splice the state that it stayed in
    log: Words  # receives the first states that could regenerate


@inline
def _run_clock(tables: Tables, w: Weights, source: int, server: int, sign: int) -> None:
    """A clock starts or stops. A speed acts as the inverse of a factor on the times."""
    w.running[source] += sign
    first, rate = tables.inputs[source, n.DIRECTION], w.rates[source]
    if not rate:
        w.registers[AGING] += sign
    elif first != NONE:
        speed = 1.0 if server == NONE else tables.speeds[server]
        w.drift[first] += sign * rate * speed
        w.weights[first] -= sign < 0
        if server != NONE:
            w.drift[tables.speed_direction + server] -= sign * rate
            w.weights[tables.speed_direction + server] += (sign < 0) / speed


@inline
def started(tables: Tables, state: State, w: Weights, source: int, column: int, server: int) -> None:
    """The rows after an input's variates hold their scores: in a factor, and then in each shape."""
    _run_clock(tables, w, source, server, 1)
    if not w.rates[source]:
        w.registers[FRESH] += 1
        row, first = tables.inputs[source, n.ROW], tables.inputs[source, n.DIRECTION]
        for k in range(tables.inputs[source, n.SHAPES]):
            w.pending[first + k + (k > 0)] += state.variates[row + 1 + k, column]
        if server != NONE:
            w.pending[tables.speed_direction + server] -= state.variates[row + 1, column] / tables.speeds[server]


@inline
def routed(tables: Tables, w: Weights, first: int, choice: int) -> None:
    if w.first_choice != NONE:
        share = min(tables.thresholds[choice], 1.0) - (tables.thresholds[choice - 1] if choice > first else 0.0)
        w.weights[w.first_choice + choice] += 1.0 / share
        w.taken[w.first_choice + choice] += 1


@inline
def counted(w: Weights, kind: int, outcome: int) -> None:
    at = (4 * kind + outcome) * w.weights.size
    for k in range(0, w.weights.size, LANES):
        store(w.counts, at + k, load(w.counts, at + k, LANES) + load(w.weights, k, LANES))


@inline
def _score(state: State, w: Weights, passed: float) -> None:
    kept = 1.0
    if w.registers[AGING] == w.registers[FRESH]:
        if w.registers[LOGGED] < len(w.log):
            w.log[w.registers[LOGGED], OUTLINE], w.log[w.registers[LOGGED], IDENTITY] = outline(state), identity(state)
            w.registers[LOGGED] += 1
        if outline(state) == w.awaited[0, OUTLINE] and identity(state) == w.awaited[0, IDENTITY]:
            w.registers[CYCLES], kept = w.registers[CYCLES] + 1, 0.0
    w.registers[FRESH] = 0
    for k in range(0, w.weights.size, LANES):
        pending = load(w.pending, k, LANES)
        scores, growth = multiply_add(load(w.weights, k, LANES), kept, pending), load(w.drift, k, LANES) * passed
        store(state.now, k, multiply_add(multiply_add(growth, 0.5, scores), passed, load(state.now, k, LANES)))
        store(w.weights, k, scores + growth)
        store(w.pending, k, pending * 0.0)


@inline
def _splice(state: State, w: Weights, passed: float, source: int) -> None:
    """A rate that is higher is all the others' being lower, on a faster clock."""
    here, known, uniform = outline(state), np.uint64(0), uniform_at(w.seed[0], w.registers[EVENTS])
    for k in range(w.inputs.size):
        if not w.weights[1 + k]:
            if here != w.awaited[k, OUTLINE]:
                continue
            known = known or identity(state)
            if known != w.awaited[k, IDENTITY]:
                continue
        factor = w.factors[k] if w.running[w.inputs[k]] else 1.0
        pace = max(factor, 1.0)
        state.now[1 + k] += passed / pace
        w.weights[1 + k] = uniform * pace <= (factor if source == w.inputs[k] else 1.0)
        if not w.weights[1 + k]:
            known = known or identity(state)
            w.awaited[k, OUTLINE], w.awaited[k, IDENTITY] = here, known


@inline
def before_event(tables: Tables, state: State, w: Weights) -> None:
    """Close the latest event, and let the time pass until the next."""
    event, time = state.heap[0], state.heap_times[0]
    kind, station = state.events[event, n.CLASS], state.events[event, n.STATION]
    source = tables.classes[kind, n.ARRIVALS] if station == NONE else tables.visits[kind, station, n.SERVICE]
    if w.spliced:
        _splice(state, w, time - state.now[0], source)
    else:
        _score(state, w, time - state.now[0])
    state.now[0] = time
    w.registers[EVENTS] += 1
    _run_clock(tables, w, source, state.events[event, n.SERVER], -1)
