"""A queue's measures as ratios of its run's totals."""

import math
from collections.abc import Mapping

import numpy as np

from fastpa import _measures
from fastpa._arrays import Floats
from fastpa._estimation import jackknife
from fastpa._estimation.run import CUSTOMERS, FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, Run
from fastpa._kernels.block import BOUND, DEPTH, GAP, SERVICE, SPAN, WAIT, WORK
from fastpa._measures import Measure, Moment
from fastpa._models.law import Slope

NO_IPA_DERIVATIVE = (
    "has no IPA derivative: a parameter moves it by merging or splitting busy periods, which a single path "
    "does not show; use finite_difference"
)


def directions(run: Run, **inputs: Mapping[str, Slope]) -> dict[str, Floats]:
    """Each parameter of `arrival` and `service` as a combination of the run's directions."""
    places = {
        "arrival": (GAP_SCALE, GAP_SHIFT, FIRST_SHAPE),
        "service": (SERVICE_SCALE, SERVICE_SHIFT, FIRST_SHAPE + run.source.shapes[0]),
    }
    return {
        f"{role}.{name}": slope.combination(len(run.of_gaps), *places[role])
        for role, slopes in inputs.items()
        for name, slope in slopes.items()
    }


def tables(
    run: Run, totals: Floats, measures: tuple[Measure, ...], parameters: Mapping[str, Floats], tick: float
) -> dict[Measure, Floats]:
    """What `jackknife.ratio` gives for each measure. `tick` is the length of the run's unit of time."""
    totals, found = jackknife.leave_out(totals), {}
    with np.errstate(all="ignore"):
        ratios = _ratios(run, totals)
    for measure in measures:
        base = _measures.base(measure)
        differentiable = base not in _measures.BUSY_PERIOD
        weights = np.reshape(list(parameters.values()) if differentiable else [], (-1, len(run.of_gaps)))
        timed = base in _measures.DEFAULT or base == "busy_period_length"
        top, bottom = ratios[base]
        if isinstance(measure, Moment):
            top = totals[:, run.columns[measure]]
        if bottom[0, 0] <= 0:
            cause = "no time passes" if differentiable else "no busy period opens"
            raise ValueError(f"{measure} is undefined here, since {cause} among the measured customers; leave it out")
        found[measure] = jackknife.ratio(measure, top, bottom, weights, tick ** (_measures.order(measure) * timed))
    return found


def _ratios(run: Run, totals: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The jets of each named measure's numerator and denominator, for each row of totals."""
    wait, service, elapsed, customers, periods = np.zeros((5, len(totals), 1 + len(run.of_gaps)))
    customers[:, 0], periods[:, 0] = totals[:, CUSTOMERS], totals[:, CUSTOMERS] - totals[:, BOUND]
    wait[:, 0], service[:, 0], elapsed[:, 0] = totals[:, WAIT], totals[:, SERVICE], totals[:, GAP]

    slopes = wait[:, 1:]
    # A wait is homogeneous in all the times, so its derivatives in the two scales add up to itself.
    slopes[:, GAP_SCALE], slopes[:, GAP_SHIFT] = totals[:, WAIT] - totals[:, WORK], -totals[:, SPAN]
    if run.scheduled:
        slopes[:, GAP_SCALE] -= totals[:, run.columns["held"].start]
    slopes[:, SERVICE_SCALE], slopes[:, SERVICE_SHIFT] = totals[:, WORK], totals[:, DEPTH]
    slopes[:, FIRST_SHAPE:] = totals[:, run.columns["shape_waits"]]
    inputs = np.concatenate(
        [totals[:, [GAP, CUSTOMERS, SERVICE, CUSTOMERS]], totals[:, run.columns["shape_inputs"]]], axis=1
    )
    service[:, 1:], elapsed[:, 1:] = inputs * (1 - run.of_gaps), inputs * run.of_gaps
    elapsed += totals[:, run.columns["drain"]]

    servers, (wait_left, service_left) = run.recursion.servers, np.hsplit(totals[:, run.columns["leftovers"]], 2)
    return {
        "wait": (wait, customers),
        "system_time": (wait + service, customers),
        "utilization": (service + service_left, totals[:, run.columns["duty"]] if run.scheduled else servers * elapsed),
        "queue_length": (wait + wait_left, elapsed if servers < math.inf else customers),
        "busy_period_customers": (customers, periods),
        "busy_period_length": (service, periods),
    }
