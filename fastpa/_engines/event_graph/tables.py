"""An `EventGraph` as the arrays of `_kernels.event_graph`."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.streams import InputStream
from fastpa._kernels import jets
from fastpa._kernels.event_graph import NONE, Amounts, Tables
from fastpa._models.event_graph import EventGraph
from fastpa._models.event_graph_parts import Delay, Edge
from fastpa._util.arrays import Floats, Words

_FIRST_DRAW = 2**20  # the slot of the first variable that is drawn


class Lowered(NamedTuple):
    tables: Tables
    streams: list[InputStream]  # of the delays, and then of the variables that are drawn


def constant_delays(edges: Sequence[Edge]) -> Floats:
    return np.array([edge.delay if isinstance(edge.delay, float) else 0.0 for edge in edges])


def _amounts(by_event: Sequence[dict[int, float]]) -> Amounts:
    return Amounts(
        first=np.cumsum([0, *map(len, by_event)]),
        places=np.array([place for each in by_event for place in each], np.int64),
        values=np.array([value for each in by_event for value in each.values()], np.float64),
    )


def lowered(graph: EventGraph, key: Words, parameters: Sequence[str], ticks: float = 1) -> Lowered:
    """A jet has a place for each parameter. The tables lack the routines' address, which differs by process."""
    events, edges, code = [*graph.events, None], graph._grouped, graph._code
    roles = {name: k for k, name in enumerate(graph.delays)}
    streams = [InputStream.of(each, key, slot, ticks) for slot, each in enumerate(graph.delays.values())]
    width, inputs, rows = jets.padded(1 + len(parameters)), [], 0
    slopes = np.zeros((0, width))
    for role, stream in zip(roles, streams, strict=True):
        by_name = {f"{role}.{name}": slope for name, slope in stream.sampler.law.slopes.items()}
        own = {place: by_name[name] for place, name in enumerate(parameters, 1) if name in by_name}
        shapes = stream.shapes if any(slope.shape is not None for slope in own.values()) else 0
        own_rows = np.zeros((2 + shapes, width))
        own_rows[0, 0] = 1.0
        for place, slope in own.items():
            own_rows[:, place] = slope.combination(len(own_rows), 0, 1, 2)
        inputs.append((rows, shapes, len(slopes)))
        rows += 1 + shapes
        slopes = np.vstack([slopes, own_rows])

    # Each event draws from streams of its own, so that two models on one seed stay in step.
    drawn = [(name, each) for name, each in graph.state.items() if isinstance(each, Distribution)]
    draws = np.zeros((len(events), len(drawn), 2), np.int64)
    for k, (place, (name, each)) in enumerate(itertools.product(range(len(events)), drawn)):
        draws[place, k % len(drawn)] = code.places[name], len(streams)
        streams.append(InputStream.of(each, key, _FIRST_DRAW + k))
        inputs.append((rows + k, 0, NONE))

    ranks = {priority: k for k, priority in enumerate(sorted({edge.priority for edge in edges}))}
    numbers = {name: k for k, name in enumerate(events)}
    sizes = np.bincount([numbers[edge.source] for edge in edges], minlength=len(events))

    changes = [{} if callable(each) else each for each in [*graph.events.values(), {}]]
    steps: list[dict[int, float]] = [{} for _ in events]
    for level, pair in enumerate(
        (each for each in graph.measures.values() if isinstance(each, Delay)), len(code.costs)
    ):
        steps[numbers[pair.start]][level], steps[numbers[pair.end]][level] = 1, -1
    tables = Tables(
        routines=0,
        changes=_amounts([{code.places[name]: amount for name, amount in each.items()} for each in changes]),
        steps=_amounts(steps),
        first_edge=np.append(0, np.cumsum(sizes)),
        edges=np.array(
            [
                (
                    numbers[edge.target],
                    roles[edge.delay] if isinstance(edge.delay, str) else NONE,
                    ranks[edge.priority],
                    NONE if condition is None else condition,
                )
                for edge, condition in zip(edges, code.conditions, strict=True)
            ]
        ),
        constants=constant_delays(edges) if ticks == 1 else np.rint(ticks * constant_delays(edges)),
        inputs=np.array(inputs, np.int64).reshape(-1, 3),
        slopes=slopes,
        draws=draws,
        counted=np.array([name is not None and graph.customer in (None, name) for name in events], np.int64),
        costs=np.array(code.costs, np.int64),
        margin=int(sizes.max()) + 2,
    )
    return Lowered(tables, streams)
