"""The exact mean sojourn time at many steps along a direction."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from fastpa._paths.record import Record
from fastpa._paths.what_if.curve import CurveTracer, ResponseCurve, checked_means, checked_steps
from fastpa._paths.what_if.direction import Direction, services_after_step
from fastpa._paths.what_if.perturbation import perturbed
from fastpa._util.arrays import Floats
from fastpa._util.workers import Workers

# Patching a few customers takes about as long as tracing the curve of a path with this many customers.
_PATCH_COST = 10**4


def response(record: Record, direction: Direction, given: ArrayLike) -> Floats:
    _need_customers(record)
    steps = checked_steps(given)
    values = np.empty(len(steps))
    off_curve = np.ones(len(steps), np.bool_)  # the steps that each need a path of their own
    if _has_curve(record) and (direction.sparse is None or len(steps) * _PATCH_COST > len(record)):
        tracer = CurveTracer(record, direction)
        off_curve = (steps <= tracer.low) | (steps >= tracer.high)  # at an end, two arrivals may trade places
        values[~off_curve] = tracer.values(steps[~off_curve])
    if off_curve.any():
        services = record.inputs.trace().floats.services.values  # copied once, before the threads need it
        if direction.sparse is None and direction.service is not None:
            for step in steps.min(), steps.max():  # raise for a negative service time before any solving
                services_after_step(record, float(step), services, direction.service, None)
        tasks = (functools.partial(_mean_after, record, direction, step) for step in steps[off_curve].tolist())
        values[off_curve] = list(Workers(record.threads if direction.sparse is None else 1).results(tasks))
    return checked_means(values, given)


def response_curve(record: Record, direction: Direction) -> ResponseCurve:
    _need_customers(record)
    if not _has_curve(record):
        raise ValueError("the whole curve is known only for one server with no schedule or release times; use response")
    return CurveTracer(record, direction).curve()


def _need_customers(record: Record) -> None:
    if not len(record):
        raise ValueError("this path has no customers, so it has no mean system time")


def _has_curve(record: Record) -> bool:
    return record.added is None and record.servers == 1


def _mean_after(record: Record, direction: Direction, step: float) -> float:
    return perturbed(record, direction, step, 1).mean_system_time
