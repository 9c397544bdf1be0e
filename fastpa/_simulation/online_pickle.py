"""The stored form of an `Online`: plain values and arrays, with each column of sums under a name."""

from typing import Any

import numpy as np

from fastpa._engines.queue.job import CUSTOMERS
from fastpa._engines.queue.stepper import QueueSegments
from fastpa._kernels.queue import block
from fastpa._measures import Derivative, Measure, Moment, Tail
from fastpa._paths.recursion import State
from fastpa._simulation.online_sums import OnlineSums, Stream
from fastpa._simulation.result import key_of

FORMAT_VERSION = 2
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Moment, Tail, Derivative)}
_KERNEL_SUMS = ("wait", "service", "gap", "work", "depth", "span", "bound", "ties", "draws", "least")
_PROGRESS = ("size", "seen", "early_ties", "ticks", "latest")


def stored(servers: float, run: QueueSegments, sums: OnlineSums) -> dict[str, Any]:
    request, state = run.job.request, sums.state
    asked = map(key_of, request.measures)
    return {
        "format_version": FORMAT_VERSION,
        "options": {"servers": servers, "warmup": request.warmup, "ties": request.ties},
        "measures": [each if isinstance(each, str) else (type(each).__name__, *vars(each).values()) for each in asked],
        "columns": {name: sums.rows[:, columns] for name, columns in _columns(run).items()},
        "state": {"free": state.free, "carried": state.carried, "pushed": state.pushed},
        "progress": {name: getattr(sums, name) for name in _PROGRESS},
        "scale": sums.scale,
        "stream": sums.stream and tuple(sums.stream),
    }


def measures(stored: dict[str, Any]) -> list[Measure]:
    return [each if isinstance(each, str) else _KINDS[each[0]](*each[1:]) for each in stored["measures"]]


def sums(stored: dict[str, Any], run: QueueSegments) -> OnlineSums:
    """A column that is newer than the pickle starts at 0."""
    rows, places = np.zeros((len(stored["columns"]["customers"]), run.width)), _columns(run)
    for name, values in stored["columns"].items():
        rows[:, places[name]] = values
    stream = stored["stream"] and Stream(*stored["stream"])
    return OnlineSums(rows, State(**stored["state"]), scale=stored.get("scale", 0), stream=stream, **stored["progress"])


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a stored form in the current version."""
    if stored["format_version"] == FORMAT_VERSION:
        return stored
    if stored["format_version"] != 1:
        raise ValueError(f"this Online has format version {stored['format_version']}; upgrade fastpa to load it")
    # Version 1 kept whole rows, with these columns in this order.
    progress, asked = stored["progress"], measures(stored)
    widths = dict.fromkeys((*_KERNEL_SUMS, "customers"), 1) | {"drain": 5, "backlog_wait": 5, "backlog_service": 5}
    widths |= {str(each): 5 for each in asked if isinstance(each, Moment)}
    widths |= {str(each): 1 for each in asked if isinstance(each, Tail)}
    columns = np.hsplit(progress["rows"], np.cumsum(list(widths.values()))[:-1])
    return stored | {
        "columns": dict(zip(widths, columns, strict=True)),
        "state": progress["state"],
        "progress": {name: progress[name] for name in _PROGRESS},
        "stream": progress["stream"],
    }


def _columns(run: QueueSegments) -> dict[str, slice]:
    job = run.job
    places = {name: getattr(block, name.upper()) for name in _KERNEL_SUMS} | {"customers": CUSTOMERS}
    columns = {name: slice(place, place + 1) for name, place in places.items()} | job.columns
    for measure in job.request.measures:
        for recorder in measure._recorders(job.ticks, job.directions):
            own = run.recorders.columns[recorder]
            columns[str(measure)] = slice(job.width + own.start, job.width + own.stop)
    return columns
