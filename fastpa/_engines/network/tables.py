"""A `Network` as the arrays of `_kernels.network.state`."""

import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fastpa._distributions.named import Uniform
from fastpa._distributions.streams import InputStream, combinations, first_directions
from fastpa._engines.network.structure import Structure
from fastpa._engines.request import Request
from fastpa._kernels import jets
from fastpa._kernels.network.state import NONE, UNLIMITED, Tables
from fastpa._measures.observables import Observable
from fastpa._models.network import Network
from fastpa._models.routing import Route
from fastpa._models.stations import Closed, Open, Saturated
from fastpa._util.arrays import Floats, Integers

OWN_SERVICE, ROUTING = 0, 1  # what a class's own stream is for
_LONGEST_CHAIN = 10**5


class JetContents(NamedTuple):
    """What follows the time in a jet."""

    derivatives: bool  # a place for each direction of the inputs, and for each speed
    scores: bool = False  # those places hold scores
    choices: bool = False  # a further score for each choice of a route
    splices: int = 0  # the clocks of so many spliced paths


class Lowered(NamedTuple):
    """Classes are numbered with the open ones first, and each of those has the event of its own number."""

    tables: Tables
    streams: list[InputStream]
    classes: list[str]
    width: int  # of a jet
    combinations: dict[str, Floats]  # of each parameter, over the places after the time
    first_choice: int  # the place of the first choice's score, or NONE


def lowered(
    structure: Structure, request: Request, observables: Collection[Observable], contents: JetContents, ticks: float
) -> Lowered:
    model, inputs = structure.model, structure.model._inputs
    stations = {name: k for k, name in enumerate(model.stations)}
    classes = dict(sorted(model._active.items(), key=lambda item: not isinstance(item[1], Open)))
    sources, slots = {role: k for k, role in enumerate(inputs)}, input_slots(model)
    streams = [InputStream.of(each, request.key, slots[role], ticks) for role, each in inputs.items()]

    visits = np.full((len(classes), len(stations) + 1, 3), NONE)
    thresholds: list[float] = []
    choices: list[list[int]] = []
    for number, (name, kind) in enumerate(classes.items()):
        routes: list[tuple[str | None, Route]] = [(None, kind._entry), *structure.routes[name].items()]
        for station, route in routes:
            place = len(stations) if station is None else stations[station]
            service = NONE if station is None else sources[model._role(name, station)]
            visits[number, place] = service, len(streams) if len(route.choices) > 1 else NONE, len(choices)
            if len(route.choices) > 1:
                streams.append(InputStream.of(Uniform(0, 1), request.key, class_slot(model, name, ROUTING, station)))
            thresholds += [*itertools.accumulate(share for _, share in route.choices[:-1]), 2.0]
            choices += [[stations[target] for target in targets] for targets, _ in route.choices]

    firsts = first_directions(inputs.values())
    speeds = {
        f"{name}.speeds[{k}]": speed
        for name, each in model.stations.items()
        for k, speed in enumerate(each.speeds or ())
    }
    first_extra = 1 + firsts[-1] + len(speeds) if contents.derivatives else 1
    width = jets.padded(first_extra + (len(choices) if contents.choices else 0) + contents.splices)
    by_parameter = {}
    if contents.derivatives:
        by_parameter = combinations(inputs, firsts, width - 1, ticks)
        by_parameter |= {name: np.eye(1, width - 1, firsts[-1] + k)[0] for k, name in enumerate(speeds)}

    observed_waits = {each.owner for each in observables if each.quantity == "wait"}
    priorities = sorted({kind.priority for kind in classes.values()})
    class_rows = [
        (
            priorities.index(kind.priority),
            stations[kind.start] if isinstance(kind, Closed) else NONE,
            sources[f"{name}.arrival"] if isinstance(kind, Open) else NONE,
            name in observed_waits,
        )
        for name, kind in classes.items()
    ]
    tables = Tables(
        stations=_station_rows(structure, {each.owner for each in observables}),
        classes=np.array(class_rows, np.int64),
        inputs=_input_rows(streams, firsts, contents),
        visits=visits,
        thresholds=np.array(thresholds),
        first_target=np.array([0, *itertools.accumulate(map(len, choices))]),
        targets=np.array([target for choice in choices for target in choice]),
        speeds=np.array(list(speeds.values()), np.float64),
        speed_direction=1 + firsts[-1],
        placement=_placement(model, list(classes), stations),
        margin=8 + 2 * _longest_chain(structure),
        tie_order=1 if request.ties == "join" else -1,
    )
    return Lowered(tables, streams, list(classes), width, by_parameter, first_extra if contents.choices else NONE)


def _input_rows(streams: list[InputStream], firsts: list[int], contents: JetContents) -> Integers:
    """The streams of the times come first, and then those of the routes."""
    rows, row = [], 0
    for k, stream in enumerate(streams):
        if contents.derivatives and k < len(firsts) - 1:
            rows.append((row, 1 + firsts[k], stream.shapes + int(contents.scores)))
        else:
            rows.append((row, NONE, 0))
        row += 1 + rows[-1][2]
    return np.array(rows, np.int64)


def _station_rows(structure: Structure, observed: Collection[str | None]) -> Integers:
    rows, speeds = [], 0
    for name, each in structure.model.stations.items():
        servers, capacity = min(each.servers, UNLIMITED), min(each._capacity, UNLIMITED)
        first_speed = NONE if each.speeds is None else speeds
        rows.append(
            (servers, capacity, each.when_full == "lose", first_speed, name in observed, name in structure.saturated)
        )
        speeds += len(each.speeds or ())
    return np.array(rows, np.int64)


def _longest_chain(structure: Structure) -> int:
    """A chain of unblocking passes each server that can be both blocked and waited for at most once."""
    model = structure.model
    chain = sum(int(model.stations[name].servers) for name in structure.blockable if model._can_fill(name))
    if chain > _LONGEST_CHAIN:
        raise ValueError(
            f"stations has {chain:,} servers that can block one another, past the limit of {_LONGEST_CHAIN:,}"
        )
    return chain


def _placement(model: Network, classes: list[str], stations: Mapping[str, int]) -> Integers:
    """Return the first arrival of each open class, and then the customers who are there at the start."""
    rows = []
    for number, name in enumerate(classes):
        kind = model.classes[name]
        if isinstance(kind, Open):
            rows.append((number, NONE, 1))
        elif isinstance(kind, Saturated):
            rows.append((number, stations[kind.start], int(model.stations[kind.start].servers)))
    placement = np.array(rows + [(classes.index(name), stations[at], some) for name, at, some in model._placement()])
    placement[:, 2] = np.cumsum(placement[:, 2])
    return placement


def input_slots(model: Network) -> dict[str, int]:
    """Return each input's slot among the random streams, which does not depend on which other inputs there are."""
    slots, is_first = {name: 1 + k for k, name in enumerate(model.stations)}, True
    for name, kind in model.classes.items():
        slots |= {f"{name}.{station}": class_slot(model, name, OWN_SERVICE, station) for station in kind.service}
        if isinstance(kind, Open):
            slots[f"{name}.arrival"] = 0 if is_first else class_slot(model, name, OWN_SERVICE, None)
            is_first = False
    return slots


def class_slot(model: Network, kind: str, purpose: int, station: str | None) -> int:
    place = 0 if station is None else 1 + list(model.stations).index(station)
    return ((1 + purpose + 2 * list(model.classes).index(kind)) << 16) + place
