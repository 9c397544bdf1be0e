"""An `EventGraph` as the arrays of `_kernels.event_graph`."""

import itertools
from collections.abc import Sequence

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.streams import Feed
from fastpa._kernels.event_graph import Tables
from fastpa._kernels.network.state import LANES, NONE
from fastpa._models.event_graph import EventGraph
from fastpa._models.event_graph_parts import TimeAverage
from fastpa._util.arrays import Words

_FIRST_DRAW = 2**20  # the slot of the first variable that is drawn


def lowered(graph: EventGraph, key: Words, parameters: Sequence[str]) -> tuple[Tables, list[Feed]]:
    """A jet has a lane for each parameter. The tables lack the function's address, which is each process's own."""
    events, edges, roles = [*graph.events, None], graph._grouped, list(graph.delays)
    feeds = [Feed.of(each, key, slot) for slot, each in enumerate(graph.delays.values())]
    width, inputs, rows = -(-(1 + len(parameters)) // LANES) * LANES, [], 0
    slopes = np.zeros((0, width))
    for role, feed in zip(roles, feeds, strict=True):
        own = {lane: graph._slopes[name] for lane, name in enumerate(parameters, 1) if name.startswith(f"{role}.")}
        shapes = feed.shapes * any(slope.shape is not None for slope in own.values())
        jets = np.zeros((2 + shapes, width))
        jets[0, 0] = 1.0
        for lane, slope in own.items():
            jets[:, lane] = slope.combination(len(jets), 0, 1, 2)
        inputs.append((rows, shapes, len(slopes)))
        rows, slopes = rows + 1 + shapes, np.vstack([slopes, jets])

    # Each event draws from streams of its own, so that two models on one seed stay in step.
    drawn = [(name, each) for name, each in graph.state.items() if isinstance(each, Distribution)]
    draws = np.zeros((len(events), len(drawn), 2), np.int64)
    for k, (place, (name, each)) in enumerate(itertools.product(range(len(events)), drawn)):
        draws[place, k % len(drawn)] = graph._code.place(name), len(feeds)
        feeds.append(Feed.of(each, key, _FIRST_DRAW + k))
        inputs.append((rows + k, 0, NONE))

    ranks = {priority: k for k, priority in enumerate(sorted({edge.priority for edge in edges}))}
    numbers = {name: k for k, name in enumerate(events)}
    sizes = np.bincount([numbers[edge.source] for edge in edges], minlength=len(events))
    tables = Tables(
        fire=0,
        first_edge=np.append(0, np.cumsum(sizes)),
        edges=np.array(
            [
                (
                    numbers[edge.target],
                    roles.index(edge.delay) if isinstance(edge.delay, str) else NONE,
                    ranks[edge.priority],
                )
                for edge in edges
            ]
        ),
        constants=np.array([edge.delay if isinstance(edge.delay, float) else 0.0 for edge in edges]),
        inputs=np.array(inputs, np.int64).reshape(-1, 3),
        slopes=slopes,
        draws=draws,
        counted=np.array([name is not None and graph.customer in (None, name) for name in events], np.int64),
        costs=sum(isinstance(each, TimeAverage) for each in graph.measures.values()),
        margin=int(sizes.max()) + 2,
    )
    return tables, feeds
