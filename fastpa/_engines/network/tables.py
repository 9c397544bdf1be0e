"""A `Network` as the arrays of `_kernels.network.state`."""

import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fastpa._distributions.base import Distribution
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
_MOST_STATIONS = 2**16 - 1  # or their streams would be those of the classes
_MOST_VISITS = 3 * 10**7
_LONGEST_CHAIN = 10**5


class JetContents(NamedTuple):
    """What follows the time in a jet."""

    parameters: frozenset[str] = frozenset()  # a place for each of these speeds, and each direction of these inputs
    scores: bool = False  # those places hold scores
    choices: bool = False  # a further score for each choice of a route
    splices: int = 0  # the clocks of so many spliced paths


class Lowered(NamedTuple):
    """Classes are numbered with the open ones first, and each of those has the event of its own number."""

    tables: Tables
    streams: list[InputStream]
    stations: dict[str, int]
    classes: dict[str, int]
    width: int  # of a jet
    combinations: dict[str, Floats]  # of each parameter that has a place, over the places after the time
    first_choice: int  # the place of the first choice's score, or NONE
    margin: int  # more than one event can use of one input's variates


def lowered(
    structure: Structure, request: Request, observables: Collection[Observable], contents: JetContents, ticks: float
) -> Lowered:
    model, inputs = structure.model, structure.inputs
    stations = {name: k for k, name in enumerate(model.stations)}
    classes = dict(sorted(model._active.items(), key=lambda item: not isinstance(item[1], Open)))
    if len(stations) > _MOST_STATIONS or len(stations) * len(classes) > _MOST_VISITS:
        raise ValueError(
            f"the network has {len(stations):,} stations and {len(classes):,} classes; the limits are "
            f"{_MOST_STATIONS:,} stations, and {_MOST_VISITS:,} for stations times classes"
        )
    sources, slots = {role: k for k, role in enumerate(inputs)}, _Slots(model)
    streams = [InputStream.of(each, request.key, slots.of_inputs[role], ticks) for role, each in inputs.items()]

    visits = np.full((len(classes), len(stations) + 1, 3), NONE)
    thresholds: list[float] = []
    choices: list[list[int]] = []
    uniform = Uniform(0, 1)
    for number, (name, kind) in enumerate(classes.items()):
        routes: list[tuple[str | None, Route]] = [(None, kind._entry), *structure.routes[name].items()]
        for station, route in routes:
            place = len(stations) if station is None else stations[station]
            service = NONE if station is None else sources[model._role(name, station)]
            visits[number, place] = service, len(streams) if len(route.choices) > 1 else NONE, len(choices)
            if len(route.choices) > 1:
                streams.append(InputStream.of(uniform, request.key, slots.of_class(name, ROUTING, station)))
            thresholds += [*itertools.accumulate(share for _, share in route.choices[:-1]), 2.0]
            choices += [[stations[target] for target in targets] for targets, _ in route.choices]

    speeds = {
        f"{name}.speeds[{k}]": speed
        for name, each in model.stations.items()
        for k, speed in enumerate(each.speeds or ())
    }
    moved = _moved_inputs(structure, contents.parameters)
    firsts = first_directions(moved.values())
    speed_places = dict(zip(filter(contents.parameters.__contains__, speeds), itertools.count(1 + firsts[-1])))
    first_extra = 1 + firsts[-1] + len(speed_places)
    width = jets.padded(first_extra + (len(choices) if contents.choices else 0) + contents.splices)
    by_parameter = combinations(moved, firsts, width - 1, ticks)
    by_parameter |= {name: np.eye(1, width - 1, place - 1)[0] for name, place in speed_places.items()}

    observed_waits = {each.owner for each in observables if each.quantity == "wait"}
    priorities = {priority: k for k, priority in enumerate(sorted({kind.priority for kind in classes.values()}))}
    class_rows = [
        (
            priorities[kind.priority],
            stations[kind.start] if isinstance(kind, Closed) else NONE,
            sources[f"{name}.arrival"] if isinstance(kind, Open) else NONE,
            name in observed_waits,
        )
        for name, kind in classes.items()
    ]
    numbers, chain = {name: k for k, name in enumerate(classes)}, _servers_in_a_chain(structure)
    directions = {sources[role]: 1 + first for role, first in zip(moved, firsts, strict=False)}
    tables = Tables(
        stations=_station_rows(structure, {each.owner for each in observables}),
        classes=np.array(class_rows, np.int64),
        inputs=_input_rows(streams, directions, contents),
        visits=visits,
        thresholds=np.array(thresholds),
        first_target=np.array([0, *itertools.accumulate(map(len, choices))]),
        targets=np.array([target for choice in choices for target in choice]),
        speeds=np.array(list(speeds.values()), np.float64),
        speed_places=np.array([speed_places.get(name, NONE) for name in speeds], np.int64),
        placement=_placement(model, numbers, stations),
        margin=8 + 2 * sum(chain),
        open_classes=sum(isinstance(kind, Open) for kind in classes.values()),
        tie_order=1 if request.ties == "join" else -1,
    )
    first_choice, margin = first_extra if contents.choices else NONE, 8 + 2 * max(chain, default=0)
    return Lowered(tables, streams, stations, numbers, width, by_parameter, first_choice, margin)


def _moved_inputs(structure: Structure, parameters: frozenset[str]) -> dict[str, Distribution]:
    """Return the inputs that some of the parameters act on. A speed acts on all the service times at its station."""
    sped = {name.partition(".")[0] for name in parameters if ".speeds[" in name}
    at_speeds = {structure.model._role(kind, at) for at in sped for kind in structure.visitors.get(at, ())}
    return {
        role: each
        for role, each in structure.inputs.items()
        if role in at_speeds or any(f"{role}.{name}" in parameters for name in each._law.slopes)
    }


def _input_rows(streams: list[InputStream], directions: Mapping[int, int], contents: JetContents) -> Integers:
    """The streams of the times come first, and then those of the routes."""
    rows, row = [], 0
    for k, stream in enumerate(streams):
        rows.append((row, directions[k], stream.shapes + int(contents.scores)) if k in directions else (row, NONE, 0))
        row += 1 + rows[-1][2]
    return np.array(rows, np.int64)


def _station_rows(structure: Structure, observed: Collection[str | None]) -> Integers:
    rows, speeds, jet_rows = [], 0, itertools.count()
    for name, each in structure.model.stations.items():
        servers, capacity = min(each.servers, UNLIMITED), min(each._capacity, UNLIMITED)
        first_speed = NONE if each.speeds is None else speeds
        jet_row = next(jet_rows) if name in observed else NONE
        rows.append((servers, capacity, each.when_full == "lose", first_speed, jet_row, name in structure.saturated))
        speeds += len(each.speeds or ())
    return np.array(rows, np.int64)


def _servers_in_a_chain(structure: Structure) -> list[int]:
    """A chain of unblocking passes each server that can be both blocked and waited for at most once."""
    servers = [int(structure.model.stations[name].servers) for name in structure.blockable & structure.fillable]
    if sum(servers) > _LONGEST_CHAIN:
        raise ValueError(
            f"stations has {sum(servers):,} servers that can block one another, past the limit of {_LONGEST_CHAIN:,}"
        )
    return servers


def _placement(model: Network, classes: Mapping[str, int], stations: Mapping[str, int]) -> Integers:
    """Return the first arrival of each open class, and then the customers who are there at the start."""
    rows = []
    for name, number in classes.items():
        kind = model.classes[name]
        if isinstance(kind, Open):
            rows.append((number, NONE, 1))
        elif isinstance(kind, Saturated):
            rows.append((number, stations[kind.start], int(model.stations[kind.start].servers)))
    return np.array(rows + [(classes[name], stations[at], some) for name, at, some in model._placement()])


def input_slots(model: Network) -> dict[str, int]:
    """Return each input's slot among the random streams, which does not depend on which other inputs there are."""
    return _Slots(model).of_inputs


class _Slots:
    def __init__(self, model: Network) -> None:
        self.stations = {name: 1 + k for k, name in enumerate(model.stations)}
        self.classes = {name: k for k, name in enumerate(model.classes)}
        self.of_inputs, is_first = dict(self.stations), True
        for name, kind in model.classes.items():
            self.of_inputs |= {f"{name}.{at}": self.of_class(name, OWN_SERVICE, at) for at in kind.service}
            if isinstance(kind, Open):
                self.of_inputs[f"{name}.arrival"] = 0 if is_first else self.of_class(name, OWN_SERVICE, None)
                is_first = False

    def of_class(self, kind: str, purpose: int, station: str | None) -> int:
        return ((1 + purpose + 2 * self.classes[kind]) << 16) + (0 if station is None else self.stations[station])
