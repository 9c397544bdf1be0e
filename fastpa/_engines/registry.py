"""The engine of each kind of model."""

from collections.abc import Callable
from typing import Any

from fastpa._engines.base import Engine
from fastpa._engines.birth_death import BirthDeathEngine
from fastpa._engines.event_graph.engine import GraphEngine
from fastpa._engines.line.engine import LineEngine
from fastpa._engines.network.engine import NetworkEngine
from fastpa._engines.queue.engine import QueueEngine
from fastpa._models.birth_death import BirthDeath
from fastpa._models.event_graph import EventGraph
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue

ENGINES: dict[type, Callable[[Any], Engine]] = {
    Queue: QueueEngine,
    Line: LineEngine,
    Network: NetworkEngine,
    BirthDeath: BirthDeathEngine,
    EventGraph: GraphEngine,
}


def engine_of(model: object) -> Engine:
    for kind in type(model).__mro__:
        if kind in ENGINES:
            return ENGINES[kind](model)
    raise TypeError(f"model must be a Queue, a Line, a Network, a BirthDeath or an EventGraph, got {model!r}")
