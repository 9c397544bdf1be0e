"""A network's path with weights, which take the places in a jet that IPA uses for derivatives.

Each such place of `State.now` holds the integral of its weight over time, so every time average comes out weighted.
Counts are weighted as they are made. There are two kinds of weights.

*Scores* give the likelihood-ratio method. A weight is the derivative of the log likelihood of the path since it last
regenerated. A memoryless clock adds to the score as it runs, so it need not be fresh at a regeneration. Any other clock
adds its whole score when it is drawn.

*Splices* give extended perturbation analysis. Each is the path of a model in which one input has another rate. It
shares the events of the nominal path, but rejects each with the probability that makes up the difference in rates. It
then has weight 0 until the nominal path is back in the state that the splice stayed in.
"""

from typing import NamedTuple

import numpy as np

from fastpa._kernels.jets import LANES
from fastpa._kernels.jit import inline
from fastpa._kernels.network import checksums
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State, Tables
from fastpa._kernels.rng import uniform_at
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers, Words

EVENTS, CYCLES, AGING, FRESH, LOGGED = range(5)  # `Weights.registers`; AGING and FRESH count clocks with a memory
NUMBERS, WHOLE_STATE = range(2)  # the two checksums of a state


class Weights(NamedTuple):
    spliced: bool
    rates: Floats  # of each input that is memoryless, and 0 for the others
    first_choice: int  # the place in a jet of the score of the first choice of a route, or NONE
    inputs: Integers  # for each splice, the input that differs
    factors: Floats  # and the factor on its rate
    multipliers: Words  # see `checksums.multipliers`
    log: Words  # receives the first states that could regenerate
    seed: Words
    numbers: Words  # the quick checksum of the state
    current: Floats  # the weights
    drift: Floats  # how fast the scores grow
    drawn: Floats  # the scores of what the latest event drew
    outcomes: Floats  # a jet of weighted counts for each entry of `State.classes`
    departures: Floats  # and one for each observed station
    running: Integers  # the clocks of each input
    taken: Integers  # at the place of each choice of a route, how often it was made
    registers: Integers
    awaited: Words  # the state that regenerates, or for each splice the state that it stayed in


CHANGING = Weights._fields[Weights._fields.index("seed") :]  # the fields that belong to one replication


@inline
def moved(weights: Weights, station: int, change: int) -> None:
    """A station's number of customers changes."""
    weights.numbers[0] += weights.multipliers[station] * np.uint64(change)


@inline
def _run_clock(tables: Tables, weights: Weights, source: int, server: int, sign: int) -> None:
    """A clock starts or stops. A speed acts as the inverse of a factor on the times."""
    weights.running[source] += sign
    first, rate = tables.inputs[source, n.DIRECTION], weights.rates[source]
    if not rate:
        weights.registers[AGING] += sign
    elif first != NONE:
        speed = 1.0 if server == NONE else tables.speeds[server]
        weights.drift[first] += sign * rate * speed
        weights.current[first] -= sign < 0
        if server != NONE and tables.speed_places[server] != NONE:
            weights.drift[tables.speed_places[server]] -= sign * rate
            weights.current[tables.speed_places[server]] += (sign < 0) / speed


@inline
def started(tables: Tables, state: State, weights: Weights, source: int, column: int, server: int) -> None:
    """The rows after an input's variates hold their scores: in a factor, and then in each shape."""
    _run_clock(tables, weights, source, server, 1)
    if not weights.rates[source]:
        weights.registers[FRESH] += 1
        row, first = tables.inputs[source, n.ROW], tables.inputs[source, n.DIRECTION]
        for k in range(tables.inputs[source, n.SHAPES]):
            weights.drawn[first + k + (k > 0)] += state.variates[row + 1 + k, column]
        if server != NONE and tables.speed_places[server] != NONE:
            weights.drawn[tables.speed_places[server]] -= state.variates[row + 1, column] / tables.speeds[server]


@inline
def routed(tables: Tables, weights: Weights, first: int, choice: int) -> None:
    if weights.first_choice != NONE:
        share = min(tables.thresholds[choice], 1.0) - (tables.thresholds[choice - 1] if choice > first else 0.0)
        weights.current[weights.first_choice + choice] += 1.0 / share
        weights.taken[weights.first_choice + choice] += 1


@inline
def _score(state: State, weights: Weights, passed: float) -> None:
    """Let time pass. The scores start from 0 if the path has just regenerated."""
    kept = 1.0
    if weights.registers[AGING] == weights.registers[FRESH]:
        here, logged = weights.numbers[0], weights.registers[LOGGED]
        if logged < len(weights.log) or here == weights.awaited[0, NUMBERS]:
            whole = checksums.of_state(state)
            if logged < len(weights.log):
                weights.log[logged, NUMBERS], weights.log[logged, WHOLE_STATE] = here, whole
                weights.registers[LOGGED] += 1
            if here == weights.awaited[0, NUMBERS] and whole == weights.awaited[0, WHOLE_STATE]:
                weights.registers[CYCLES], kept = weights.registers[CYCLES] + 1, 0.0
    weights.registers[FRESH] = 0
    for k in range(0, weights.current.size, LANES):
        pending = load(weights.drawn, k, LANES)
        scores, growth = (
            multiply_add(load(weights.current, k, LANES), kept, pending),
            load(weights.drift, k, LANES) * passed,
        )
        store(state.now, k, multiply_add(multiply_add(growth, 0.5, scores), passed, load(state.now, k, LANES)))
        store(weights.current, k, scores + growth)
        store(weights.drawn, k, pending * 0.0)


@inline
def _splice(state: State, weights: Weights, passed: float, source: int) -> None:
    """Raising one rate is the same as lowering all the others and running the clock faster."""
    here, known = weights.numbers[0], np.uint64(0)
    uniform = uniform_at(weights.seed[0], weights.registers[EVENTS])
    for k in range(weights.inputs.size):
        if not weights.current[1 + k]:
            if here != weights.awaited[k, NUMBERS]:
                continue
            known = known or checksums.of_state(state)
            if known != weights.awaited[k, WHOLE_STATE]:
                continue
        factor = weights.factors[k] if weights.running[weights.inputs[k]] else 1.0
        pace = max(factor, 1.0)
        state.now[1 + k] += passed / pace
        weights.current[1 + k] = uniform * pace <= (factor if source == weights.inputs[k] else 1.0)
        if not weights.current[1 + k]:
            known = known or checksums.of_state(state)
            weights.awaited[k, NUMBERS], weights.awaited[k, WHOLE_STATE] = here, known


@inline
def before_event(tables: Tables, state: State, weights: Weights) -> None:
    """Close the latest event, and let the time pass until the next."""
    event, time = state.pending.slots[0], state.pending.times[0]
    kind, station = state.events[event, n.CLASS], state.events[event, n.STATION]
    source = tables.classes[kind, n.ARRIVALS] if station == NONE else tables.visits[kind, station, n.SERVICE]
    if weights.spliced:
        _splice(state, weights, time - state.now[0], source)
    else:
        _score(state, weights, time - state.now[0])
    state.now[0] = time
    weights.registers[EVENTS] += 1
    _run_clock(tables, weights, source, state.events[event, n.SERVER], -1)
