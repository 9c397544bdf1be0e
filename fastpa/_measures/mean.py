"""A queue's measures from its run's totals, each with the gradient that suits it."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.stepper import CUSTOMERS, Run
from fastpa._engines.request import Found, Request
from fastpa._kernels.queue.block import BOUND, DEPTH, GAP, SERVICE, SPAN, WAIT, WORK
from fastpa._measures import names
from fastpa._measures.names import Derivative, Measure, Moment, Quantile, Tail
from fastpa._measures.quantile import Reader, Table
from fastpa._stats import jackknife
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats

Curvature = Callable[[str, str], Floats | None]

_NO_IPA = "has no IPA derivative: a parameter moves it in jumps, which a single path does not show; use method='auto'"
_NO_DENSITY = "has no SPA derivative, since the input to smooth with has no density or the queue no steady state"
_ONLY_DIFFERENCES = "has a derivative here only by finite differences of a model, which method='auto' takes"
_SMOOTHED = "the probability of passing the threshold is smooth, given all but one input (Gong and Ho), in "


class Estimator:
    """`weights` has each parameter as a combination of the directions. `tick` is the run's unit of time."""

    def __init__(self, run: Run, totals: Floats, request: Request, weights: Mapping[str, Floats], tick: float) -> None:
        self.run, self.totals, self.request, self.by_name, self.tick = run, totals, request, weights, tick
        self.weights = np.reshape([weights[name] for name in request.parameters], (-1, len(run.of_gaps)))
        self.sums = jackknife.leave_out(totals[:, : run.columns["survey"].start])
        with np.errstate(all="ignore"):
            self.ratios = _ratios(run, self.sums)

    @cached_property
    def reader(self) -> Reader:
        return Reader(self.run, self.totals, self.weights, self.tick)

    @np.errstate(all="ignore")  # a run of one customer has nothing to leave out
    def found(
        self, wanted: tuple[Measure, ...], verdict: Callable[[Measure], Verdict], curvature: Curvature | None
    ) -> dict[Measure, Found]:
        asked = [each for each in wanted if isinstance(each, Quantile)]
        quantiles, found = self.reader.quantiles(asked) if asked else {}, {}
        for measure in wanted:
            missing: dict[str, str] = {}
            if isinstance(measure, Derivative):
                table, missing = self._derivative(measure, curvature)
            else:
                table = quantiles[measure] if measure in quantiles else self._table(measure)
            judged = table.verdict(verdict(measure))
            if judged[0] and table.method == "spa":
                judged = True, _SMOOTHED + judged[1]
            lack = self._lack(measure, table)
            for name, slope in zip(self.request.parameters, table.columns[0, 1:], strict=False):
                if not math.isfinite(slope):
                    missing[name] = f"{measure} has no derivative that this run could show; use more customers"
            verdicts = {name: lack or missing.get(name) or judged for name in self.request.parameters}
            columns = np.pad(table.columns, ((0, 0), (0, 1 + len(verdicts) - table.columns.shape[1])))
            found[measure] = jackknife.estimates(columns, table.method, verdicts)
        return found

    def _lack(self, measure: Measure, table: Table) -> str | None:
        """Why a measure has no gradient by this method."""
        if names.is_smooth(measure):
            return None
        if self.request.method == "ipa":
            return f"{measure} {_NO_IPA}"
        if table.method == "ipa":
            return f"{measure} {_ONLY_DIFFERENCES}"
        return f"{measure} {_NO_DENSITY}" if (self.request.method, table.method) == ("spa", "window") else None

    def _table(self, measure: Measure) -> Table:
        smoothed = self.request.gradients and self.request.method != "ipa"
        if isinstance(measure, Tail):
            return self.reader.tail(measure, gradients=smoothed)
        base = names.base(measure)
        jumps, (top, bottom) = base in names.BUSY_PERIOD, self.ratios[base]
        if bottom[0, 0] <= 0:
            cause = "no busy period opens" if jumps else "no time passes"
            raise ValueError(f"{measure} is undefined here, since {cause} among the measured customers; leave it out")
        if isinstance(measure, Moment):
            top = self.sums[:, self.run.columns[measure]]
        elif jumps and smoothed:
            return self.reader.busy_period(measure, self.ratios["busy_period_length"][0])
        timed = base in names.DEFAULT or base == "busy_period_length"
        unit = self.tick ** (names.order(measure) * timed)
        return Table(jackknife.ratio(measure, top, bottom, self.weights[:0] if jumps else self.weights, unit), "ipa")

    def _derivative(self, measure: Derivative, curvature: Curvature | None) -> tuple[Table, dict[str, str]]:
        """The table, and why some parameters have nothing in it."""
        first, jets = self.by_name[measure.parameter], self.ratios[measure.measure]
        if curvature is None or not self.run.survey.products:
            return Table(jackknife.ratio(measure, *jets, first[None], self.tick)[:, 1:], "ipa"), {}
        seconds = {name: curvature(measure.parameter, name) for name in self.request.parameters}
        weights = np.array([first, *(0 * first if each is None else each for each in seconds.values())])
        merging = self.reader.merging(first)
        table = merging._replace(columns=merging.columns + jackknife.ratio(measure, *jets, weights)[:, 1:])
        return table, {name: f"{measure} {_ONLY_DIFFERENCES}" for name, each in seconds.items() if each is None}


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
