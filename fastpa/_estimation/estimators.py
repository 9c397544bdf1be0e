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


class Estimator:
    """Row 0 of every array here is the whole run, and row k the run without its k-th unit.

    `tick` is the length of the run's unit of time.
    """

    def __init__(self, run: Run, totals: Floats, parameters: Mapping[str, Floats], tick: float) -> None:
        self.run, self.parameters, self.tick = run, parameters, tick
        with np.errstate(all="ignore"):
            whole = totals.sum(axis=0, keepdims=True)
            self.totals = np.concatenate([whole, whole - totals])
            self.ratios = _ratios(run, self.totals)

    def table(self, measure: Measure) -> Floats:
        """A column for the measure's value and, if it has derivatives, one for each parameter."""
        base = _measures.base(measure)
        differentiable = base not in _measures.BUSY_PERIOD
        weights = np.reshape(list(self.parameters.values()) if differentiable else [], (-1, len(self.run.of_gaps)))
        timed = base in _measures.DEFAULT or base == "busy_period_length"
        top, bottom = self.ratios[base]
        if isinstance(measure, Moment):
            top = self.totals[:, self.run.columns[measure]]
        if bottom[0, 0] <= 0:
            cause = "no time passes" if differentiable else "no busy period opens"
            raise ValueError(f"{measure} is undefined here, since {cause} among the measured customers; leave it out")
        with np.errstate(all="ignore"):
            values = top[:, :1] / bottom[:, :1]
            slopes = np.einsum("ud,pd->up", (top[:, 1:] - values * bottom[:, 1:]) / bottom[:, :1], weights)
            table: Floats = np.concatenate([values, slopes], axis=1) * self.tick ** (_measures.order(measure) * timed)
        if not np.isfinite(table[0]).all():
            raise ValueError(f"{measure} or its gradient overflows; use a coarser unit of time or a lower order")
        return table

    def jumps_to(self, other: "Estimator", relative_step: float) -> float:
        """How many busy periods merge or split between two runs on the same random numbers."""
        mine, theirs = (each.totals[0, BOUND] - each.totals[1:, BOUND] for each in (self, other))
        return float(np.abs(mine - theirs).sum())

    def estimate(
        self, measure: Measure, verdict: tuple[bool | None, str]
    ) -> tuple[Estimate, dict[str, Gradient] | str]:
        """A measure and its gradient, or why it has none."""
        table = self.table(measure)
        errors = jackknife(table[1:])
        (value, error), *rest = zip(table[0].tolist(), errors.tolist(), strict=True)
        freedom = len(table) - 2
        if _measures.base(measure) in _measures.BUSY_PERIOD:
            return Estimate(value, error, freedom), f"{measure} {NO_IPA_DERIVATIVE}"
        pairs = zip(self.parameters, rest, strict=True)
        return Estimate(value, error, freedom), {
            name: Gradient(*pair, freedom, "ipa", *verdict) for name, pair in pairs
        }


def jackknife(left_out: Floats) -> Floats:
    """The standard error of each column, from its values with one unit left out."""
    with np.errstate(all="ignore"):
        spread = left_out - left_out[0]
        size = np.maximum(np.abs(spread).max(axis=0), 1e-300)  # so that squares cannot overflow
        return np.asarray(math.sqrt(len(spread) - 1) * size * (spread / size).std(axis=0))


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
