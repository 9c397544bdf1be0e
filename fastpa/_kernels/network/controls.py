"""The sums that an open network's control variates are made of.

The stations are pooled in a few *sections*. The *features* of a state are 1, each section's *backlog*, which is its
number of customers, and the jet of each section's *lag*. A station's lag is 0 while it has a free server, and otherwise
the start of its latest service less the time of the next arrival from outside. Its derivatives are those of the work
that waits there. Whatever is drawn is multiplied by the features as they stood before.

The event loop calls these only when it is given `Controls`. Otherwise they are not even compiled.
"""

from typing import NamedTuple

from fastpa._kernels.jets import LANES
from fastpa._kernels.jit import inline
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State, Tables
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers

SQUARES, OWN_BACKLOG = range(2)  # `Controls.scalars`


class Controls(NamedTuple):
    """A time's *deviation* is its ratio to its mean, less 1."""

    scales: Floats  # by input, 1 over its mean
    sections: Integers  # by station
    places: Floats  # by section, the features up to `first_lag` that one customer adds
    first_lag: int
    features: Floats
    lags: Floats  # by station, or empty to leave them out
    # A block's sums. For each input, its deviations times the features; then for each choice of a route, the features.
    products: Floats
    scalars: Floats  # for each input, the squares of its deviations, and those times their own station's backlog


CHANGING = Controls._fields[Controls._fields.index("features") :]  # the fields that belong to one replication


@inline
def _add(target: Floats, at: int, source: Floats, start: int, factor: float, width: int) -> None:
    """`target[at] += factor * source[start]`"""
    for k in range(0, width, LANES):
        total = multiply_add(load(source, start * width + k, LANES), factor, load(target, at * width + k, LANES))
        store(target, at * width + k, total)


@inline
def drawn(state: State, controls: Controls, event: int, source: int, time: float) -> None:
    deviation, station = time * controls.scales[source] - 1.0, state.events[event, n.STATION]
    _add(controls.products, source, controls.features, 0, deviation, controls.features.size)
    controls.scalars[source, SQUARES] += deviation * deviation
    if station != NONE:
        controls.scalars[source, OWN_BACKLOG] += deviation * state.stations[station, n.PRESENT]


@inline
def routed(controls: Controls, choice: int) -> None:
    _add(controls.products, controls.scales.size + choice, controls.features, 0, 1.0, controls.features.size)


@inline
def _set_lag(state: State, controls: Controls, station: int, is_full: bool) -> None:
    width = state.now.size
    first = controls.first_lag + controls.sections[station] * width
    for k in range(0, width, LANES):
        lag = (load(state.now, k, LANES) - load(state.event_jets, k, LANES)) * (1.0 * is_full)
        change = lag - load(controls.lags, station * width + k, LANES)
        store(controls.features, first + k, load(controls.features, first + k, LANES) + change)
        store(controls.lags, station * width + k, lag)


@inline
def moved(tables: Tables, state: State, controls: Controls, station: int, change: int, present: int) -> None:
    """A station's number of customers changes, to those now `present`."""
    _add(controls.features, 0, controls.places, controls.sections[station], float(change), controls.first_lag)
    waiting = present - tables.stations[station, n.SERVERS]
    if controls.lags.size and (change < 0 or waiting == 0):
        _set_lag(state, controls, station, waiting >= 0)
