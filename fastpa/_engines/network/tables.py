"""A `Network` as the arrays of `_kernels.network.state`."""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fastpa._distributions import streams as streams_module
from fastpa._distributions.named import Uniform
from fastpa._distributions.streams import Feed
from fastpa._engines.request import Request
from fastpa._kernels.network.state import LANES, NONE, UNLIMITED, Tables
from fastpa._models.network import Network
from fastpa._models.routing import Route
from fastpa._models.stations import Closed, Open
from fastpa._util.arrays import Floats, Integers, Words

_OWN_SERVICE, _ROUTING = 0, 1
_LONGEST_CHAIN = 10**5


class Lanes(NamedTuple):
    """What follows the time in a jet, if it is not IPA's derivatives.

    Scores take the same directions, and with `choices` one more for each choice of a route.
    """

    scored: bool = False
    choices: bool = False
    spliced: int = 0


class Lowered(NamedTuple):
    """Classes are numbered with the open ones first, and each of those has the event of its own number."""

    tables: Tables
    feeds: list[Feed]
    classes: list[str]
    width: int  # of a jet
    weights: Floats | None
    first_choice: int  # the lane of the first, or NONE


def lowered(model: Network, request: Request, key: Words, watched: Collection[str], lanes: Lanes) -> Lowered:
    gradients = request.gradients and not lanes.spliced
    stations = {name: k for k, name in enumerate(model.stations)}
    classes = dict(sorted(model._active.items(), key=lambda item: isinstance(item[1], Closed)))
    inputs, slots = model._inputs, _slots(model)
    sources = {role: k for k, role in enumerate(inputs)}
    streams = [Feed.of(each, key, slots[role]) for role, each in inputs.items()]

    visits = np.full((len(classes), len(stations) + 1, 3), NONE)
    thresholds: list[float] = []
    choices: list[list[int]] = []
    for number, (name, kind) in enumerate(classes.items()):
        routes: list[tuple[str | None, Route]] = [(None, kind._entry), *kind._routes.items()]
        for station, route in routes:
            place = len(stations) if station is None else stations[station]
            service = NONE if station is None else sources[model._role(name, station)]
            visits[number, place] = service, len(streams) if len(route.choices) > 1 else NONE, len(choices)
            if len(route.choices) > 1:
                streams.append(Feed.of(Uniform(0, 1), key, _slot(model, name, _ROUTING, station)))
            thresholds += [*itertools.accumulate(share for _, share in route.choices[:-1]), 2.0]
            choices += [[stations[target] for target in targets] for targets, _ in route.choices]

    firsts, speeds = (
        streams_module.first_directions(inputs.values()),
        [s for each in model.stations.values() for s in each.speeds or ()],
    )
    own = 1 + (firsts[-1] + len(speeds)) * gradients
    width = -(-(own + len(choices) * lanes.choices + lanes.spliced) // LANES) * LANES
    shapes = [(feed.shapes + (lanes.scored and k < len(inputs))) * gradients for k, feed in enumerate(streams)]
    directions = [1 + first if gradients else NONE for first in firsts[:-1]] + [NONE] * (len(streams) - len(inputs))
    rows = [0, *itertools.accumulate(1 + count for count in shapes)][:-1]
    levels = sorted({kind.priority for kind in classes.values()})
    # A chain of unblocking passes each server that can be both blocked and waited for at most once.
    chain = sum(int(model.stations[name].servers) for name in model._blockable if model._can_fill(name))
    if chain > _LONGEST_CHAIN:
        raise ValueError(
            f"stations has {chain:,} servers that can block one another, past the limit of {_LONGEST_CHAIN:,}"
        )
    tables = Tables(
        _station_rows(model, watched),
        np.array(
            [
                (levels.index(kind.priority), NONE, sources[f"{name}.arrival"])
                if isinstance(kind, Open)
                else (levels.index(kind.priority), stations[kind.start], NONE)
                for name, kind in classes.items()
            ]
        ),
        np.column_stack([rows, directions, shapes]),
        visits,
        np.array(thresholds),
        np.array([0, *itertools.accumulate(map(len, choices))]),
        np.array([target for choice in choices for target in choice]),
        np.array(speeds, np.float64),
        1 + firsts[-1],
        _placement(model, list(classes), stations),
        8 + 2 * chain,
        request.ties == "join",
    )
    weights = None
    if gradients:
        found = list(streams_module.combinations(inputs, firsts, width - 1).items())
        by_name = dict(found) | {
            name: np.eye(1, width - 1, firsts[-1] + k)[0] for k, name in enumerate(list(model.parameters)[len(found) :])
        }
        weights = np.reshape([by_name[name] for name in model.parameters], (-1, width - 1))
    return Lowered(tables, streams, list(classes), width, weights, own if lanes.choices else NONE)


def _station_rows(model: Network, watched: Collection[str]) -> Integers:
    rows, speeds = [], 0
    for name, each in model.stations.items():
        servers, capacity = (min(size, UNLIMITED) for size in (each.servers, each._capacity))
        rows.append(
            (servers, capacity, each.when_full == "lose", NONE if each.speeds is None else speeds, name in watched)
        )
        speeds += len(each.speeds or ())
    return np.array(rows, np.int64)


def _placement(model: Network, classes: list[str], stations: dict[str, int]) -> Integers:
    """The first arrival of each open class, and then the closed classes' customers."""
    rows = [(k, NONE, 1) for k, name in enumerate(classes) if isinstance(model.classes[name], Open)]
    placement = np.array(rows + [(classes.index(name), stations[at], some) for name, at, some in model._placement()])
    placement[:, 2] = np.cumsum(placement[:, 2])
    return placement


def _slots(model: Network) -> dict[str, int]:
    """Each input's stream, which does not depend on which other inputs there are."""
    slots, first = {name: 1 + k for k, name in enumerate(model.stations)}, True
    for name, kind in model.classes.items():
        slots |= {f"{name}.{station}": _slot(model, name, _OWN_SERVICE, station) for station in kind.service}
        if isinstance(kind, Open):
            slots[f"{name}.arrival"], first = 0 if first else _slot(model, name, _OWN_SERVICE, None), False
    return slots


def _slot(model: Network, kind: str, purpose: int, station: str | None) -> int:
    place = 0 if station is None else 1 + list(model.stations).index(station)
    return (1 + purpose + 2 * list(model.classes).index(kind) << 16) + place
