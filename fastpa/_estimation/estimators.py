"""From a run's totals to estimates and their standard errors.

Every measure is a ratio of two sums, and its IPA derivative follows by the quotient rule
(Heidelberger et al., equation 2.3). Standard errors are the jackknife's over the batches or
replications, which for a plain mean is the usual batch-means formula.
"""

import math
from collections.abc import Mapping

import numpy as np

from fastpa import _measures
from fastpa._arrays import Floats
from fastpa._estimation.results import Estimate, Gradient
from fastpa._estimation.run import CUSTOMERS, FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, Run
from fastpa._kernels.block import BOUND, DEPTH, GAP, SERVICE, SPAN, WAIT, WORK
from fastpa._measures import Measure, Moment
from fastpa._models.law import Slope

NO_IPA_DERIVATIVE = (
    "has no IPA derivative: a parameter moves it by merging or splitting busy periods, which a single path "
    "does not show; difference two runs on the same seed instead"
)


def directions(run: Run, **inputs: Mapping[str, Slope]) -> dict[str, Floats]:
    """Each parameter of `arrival` and `service` as a combination of the run's directions."""
    places = {
        "arrival": (GAP_SCALE, GAP_SHIFT, FIRST_SHAPE),
        "service": (SERVICE_SCALE, SERVICE_SHIFT, FIRST_SHAPE + run.source.shapes[0]),
    }
    combinations = {}
    for role, slopes in inputs.items():
        scale, shift, first = places[role]
        for name, slope in slopes.items():
            weights = combinations[f"{role}.{name}"] = np.zeros(len(run.of_gaps))
            weights[scale], weights[shift] = slope.factor, slope.constant
            if slope.shape is not None:
                weights[first + slope.shape] = slope.weight
    return combinations


def estimate(
    run: Run,
    totals: Floats,
    measure: Measure,
    parameters: Mapping[str, Floats],
    verdict: tuple[bool | None, str],
    tick: float = 1.0,
) -> tuple[Estimate, dict[str, Gradient] | str]:
    """A measure and its gradient, or why it has none. `tick` is the length of the run's unit of time."""
    base = _measures.base(measure)
    differentiable = base not in _measures.BUSY_PERIOD
    weights = np.reshape(list(parameters.values()) if differentiable else [], (-1, len(run.of_gaps)))
    timed = base in _measures.DEFAULT or base == "busy_period_length"
    with np.errstate(all="ignore"):
        whole = totals.sum(axis=0, keepdims=True)
        top, bottom = _sums(run, np.concatenate([whole, whole - totals]), measure)
        if bottom[0, 0] <= 0:
            cause = "no time passes" if differentiable else "no busy period opens"
            raise ValueError(f"{measure} is undefined here, since {cause} among the measured customers; leave it out")
        values = top[:, :1] / bottom[:, :1]
        slopes = (top[:, 1:] - values * bottom[:, 1:]) / bottom[:, :1]
        table = np.hstack([values, np.einsum("ud,pd->up", slopes, weights)]) * tick ** (
            _measures.order(measure) * timed
        )
        if not np.isfinite(table[0]).all():
            raise ValueError(f"{measure} or its gradient overflows; use a coarser unit of time or a lower order")
        freedom = len(totals) - 1
        spread = table[1:] - table[1]
        size = np.maximum(np.abs(spread).max(axis=0), 1e-300)  # so that squares cannot overflow
        errors = math.sqrt(freedom) * size * (spread / size).std(axis=0)
    (value, error), *rest = zip(table[0].tolist(), errors.tolist(), strict=True)
    if not differentiable:
        return Estimate(value, error, freedom), f"{measure} {NO_IPA_DERIVATIVE}"
    gradients = {name: Gradient(*pair, freedom, "ipa", *verdict) for name, pair in zip(parameters, rest, strict=True)}
    return Estimate(value, error, freedom), gradients


def _sums(run: Run, totals: Floats, measure: Measure) -> tuple[Floats, Floats]:
    """The jets of a measure's numerator and denominator, for each row of totals."""
    column, none = totals.T, np.zeros(len(totals))
    shape_inputs, of_gaps = totals[:, run.columns["shape_inputs"]], run.of_gaps[FIRST_SHAPE:]

    def count(values: Floats) -> Floats:
        return np.column_stack([values, np.zeros((len(totals), len(run.of_gaps)))])

    # A wait is homogeneous in all the times, so its derivatives in the two scales add up to itself.
    wait = np.column_stack(
        [
            column[WAIT],
            column[WAIT] - column[WORK],
            -column[SPAN],
            column[WORK],
            column[DEPTH],
            totals[:, run.columns["shape_waits"]],
        ]
    )
    service = np.column_stack(
        [column[SERVICE], none, none, column[SERVICE], column[CUSTOMERS], shape_inputs * (1 - of_gaps)]
    )
    elapsed = np.column_stack([column[GAP], column[GAP], column[CUSTOMERS], none, none, shape_inputs * of_gaps])
    elapsed += totals[:, run.columns["drain"]]
    customers, periods = count(column[CUSTOMERS]), count(column[CUSTOMERS] - column[BOUND])
    if isinstance(measure, Moment):
        return totals[:, run.columns[measure]], periods if measure.measure in _measures.BUSY_PERIOD else customers
    return {
        "wait": (wait, customers),
        "system_time": (wait + service, customers),
        "utilization": (service / run.recursion.servers, elapsed),
        "queue_length": (wait, elapsed if run.recursion.servers < math.inf else customers),
        "busy_period_customers": (customers, periods),
        "busy_period_length": (service, periods),
    }[measure]
