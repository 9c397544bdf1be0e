"""The sums that an open network's control variates are made of.

The stations are pooled in a few *sections*. The *features* of a state are 1, each section's *backlog*, which is its
number of customers, and each section's *age*. That counts the services that its stations have ended since each last had
a free server, and stands in for IPA's derivatives, which build up in the same way. Whatever is drawn is multiplied by
the features as they stood before.

The event loop calls these only when it is given `Controls`. Otherwise they are not even compiled.
"""

from typing import NamedTuple

from fastpa._kernels.jets import LANES
from fastpa._kernels.jit import inline
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State, Tables
from fastpa._kernels.simd import load, multiply_add, store
from fastpa._util.arrays import Floats, Integers

BACKLOG, AGE = range(2)  # `Controls.places`
SQUARES, OWN_BACKLOG = range(2)  # `Controls.scalars`


class Controls(NamedTuple):
    """A time's *deviation* is its ratio to its mean, less 1."""

    scales: Floats  # by input, 1 over its mean
    places: Floats  # by station, two rows that are 1 at its section's backlog and at its age among the features
    features: Floats
    ages: Integers  # by station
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
def arrived(controls: Controls, station: int) -> None:
    _add(controls.features, 0, controls.places, 2 * station + BACKLOG, 1.0, controls.features.size)


@inline
def served(tables: Tables, state: State, controls: Controls, station: int) -> None:
    """A service ends. Nothing blocks, so the customer is out of the backlog before their route is drawn."""
    before, stays_busy = (
        controls.ages[station],
        state.stations[station, n.PRESENT] > tables.stations[station, n.SERVERS],
    )
    controls.ages[station] = age = (before + 1) * stays_busy
    _add(controls.features, 0, controls.places, 2 * station + BACKLOG, -1.0, controls.features.size)
    _add(controls.features, 0, controls.places, 2 * station + AGE, float(age - before), controls.features.size)
