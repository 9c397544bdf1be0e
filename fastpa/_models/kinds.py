"""The kinds of model that the public functions take."""

from typing import Any

from fastpa._models.base import Model
from fastpa._models.birth_death import BirthDeath
from fastpa._models.event_graph import EventGraph
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue


def checked_model(model: Any) -> Model:
    if not isinstance(model, Queue | Line | Network | BirthDeath | EventGraph):
        raise TypeError(f"model must be a Queue, a Line, a Network, a BirthDeath or an EventGraph, got {model!r}")
    return model
