"""The exact mean system time at many steps along a direction."""

import functools
from typing import Any

import numpy as np

from fastpa._paths.record import Record
from fastpa._paths.what_if.curve import ResponseCurve, Tracer, as_steps, shaped
from fastpa._paths.what_if.direction import Direction, moved_services
from fastpa._paths.what_if.perturbation import perturbed
from fastpa._util.arrays import Floats
from fastpa._util.workers import Workers

# Patching a few customers takes about as long as tracing the curve over this many.
_PATCH_COST = 10**4


def response(record: Record, direction: Direction, given: Any) -> Floats:
    _need_customers(record)
    steps = as_steps(given)
    values, left = np.empty(len(steps)), np.ones(len(steps), np.bool_)
    if _has_curve(record) and (direction.few is None or len(steps) * _PATCH_COST > len(record)):
        tracer = Tracer(record, direction)
        left = (steps <= tracer.low) | (steps >= tracer.high)  # at the very end, two arrivals may trade places
        values[~left] = tracer.values(steps[~left])
    if left.any():
        services = record.inputs.trace().floats.services.values  # copied once, before the threads need it
        if direction.few is None and direction.service is not None:
            for step in steps.min(), steps.max():  # fail before the work
                moved_services(record, float(step), services, direction.service, None)
        tasks = (functools.partial(_mean_after, record, direction, step) for step in steps[left].tolist())
        values[left] = list(Workers(record.threads if direction.few is None else 1).results(tasks))
    return shaped(values, given)


def response_curve(record: Record, direction: Direction) -> ResponseCurve:
    _need_customers(record)
    if not _has_curve(record):
        raise ValueError("the whole curve is known only for one server with no schedule or release times; use response")
    return Tracer(record, direction).curve()


def _need_customers(record: Record) -> None:
    if not len(record):
        raise ValueError("this path has no customers, so it has no mean system time")


def _has_curve(record: Record) -> bool:
    return record.added is None and record.servers == 1


def _mean_after(record: Record, direction: Direction, step: float) -> float:
    return perturbed(record, direction, step, 1).mean_system_time
