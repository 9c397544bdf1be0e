"""One run: from a job and an estimator for each measure to estimates, verdicts and warnings."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastpa._driver.means import Means
from fastpa._driver.sums import sum_blocks
from fastpa._driver.totals import RunTotals
from fastpa._engines.base import Engine, Job, Sums
from fastpa._engines.request import Execution
from fastpa._measures import order_statistics
from fastpa._measures.base import Statistic
from fastpa._measures.distribution import DensityEstimator, TimeDistribution
from fastpa._measures.mean import Mean
from fastpa._measures.recording import Recorder, Recorders
from fastpa._measures.totals import NotObservedError, Table, Totals
from fastpa._paths.lazy import lazy
from fastpa._stats import jackknife
from fastpa._stats.control_variates import RESOLUTION
from fastpa._stats.diagnostics import Diagnosis
from fastpa._stats.estimates import Estimate, Gradient
from fastpa._stats.verdicts import KINK, Code, Verdict, unsupported
from fastpa._util.arrays import Floats

_NEEDS_NO_DENSITY = Verdict(Code.CONSISTENT, "this is the least value of the time, whose derivative needs no density")


@dataclass(frozen=True, eq=False)
class Estimator:
    """How a run estimates one measure: by which `method`, and with what `verdicts` on each parameter's derivative."""

    measure: Statistic
    method: str
    verdicts: Mapping[str, Verdict]
    density: DensityEstimator | None = None
    skew: float = 1.0  # of its derivatives, relative to IPA's

    @property
    def is_plain_mean(self) -> bool:
        return type(self) is Estimator and type(self.measure) is Mean and self.density is None

    @lazy
    def power(self) -> int:
        """The power of the times that its measure grows with, and its skew too."""
        return max(self.measure._order, 1) * (1 + len(self.measure._own_parameters))

    def recorders(self, job: Job) -> list[Recorder]:
        own = self.measure._recorders(job.ticks, job.directions)
        return own if self.density is None else [*own, self.density.spec]

    def table(self, totals: Totals) -> Table:
        return self.measure._table(totals, None if self.density is None else TimeDistribution.of(self.density, totals))


class JudgedGradient(NamedTuple):
    """A derivative with its verdict. There is no gradient if the verdict is that the method has none."""

    verdict: Verdict
    gradient: Gradient | None = None

    def with_verdict(self, verdict: Verdict) -> "JudgedGradient":
        assert self.gradient is not None
        return JudgedGradient(verdict, replace(self.gradient, consistent=verdict.consistent, reason=verdict.reason))


@dataclass(slots=True, eq=False)
class Derivatives(Mapping[str, JudgedGradient]):
    """A measure's derivatives by parameter. Each is made when it is read, since most of a run's never are."""

    verdicts: Mapping[str, Verdict]
    parameters: Sequence[str]  # those of the columns after the first
    columns: Floats
    errors: Sequence[float]
    method: str
    skew: float

    def __getitem__(self, name: str) -> JudgedGradient:
        verdict = self.verdicts[name]
        if not verdict.is_supported:
            return JudgedGradient(verdict)
        k = self.parameters.index(name) + 1
        return JudgedGradient(
            verdict, jackknife.gradient(self.columns[:, k], self.method, verdict, self.errors[k], skew=self.skew)
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.verdicts)

    def __len__(self) -> int:
        return len(self.verdicts)


def verdicts_of(derivatives: Mapping[str, JudgedGradient]) -> Mapping[str, Verdict]:
    """Return the verdicts by parameter, without making any gradient."""
    if type(derivatives) is Derivatives:
        return derivatives.verdicts
    return {name: judged.verdict for name, judged in derivatives.items()}


@dataclass(slots=True)  # never changed, but a frozen one is slow to create
class Run:
    estimates: Mapping[Statistic, Estimate]
    gradients: Mapping[Statistic, Mapping[str, JudgedGradient]]
    doubts: Mapping[Statistic, Verdict | None]  # about any derivative of the measure, whatever its method
    warnings: Sequence[str]  # about the values; those about gradients are in the verdicts
    tie_count: int
    is_too_short: bool = False  # whether a longer run could lift one of the warnings
    is_controlled: bool = False  # whether its means have control variates


def recorders_of(job: Job, estimators: Sequence[Estimator]) -> Recorders:
    return Recorders(recorder for each in estimators for recorder in each.recorders(job))


def run(job: Job, estimators: Sequence[Estimator], execution: Execution) -> Run:
    return Plan(job, estimators).run(job, execution)


def summarize(job: Job, estimators: Sequence[Estimator], recorders: Recorders, sums: Sums) -> Run:
    return Plan(job, estimators, recorders).summarize(job, sums)


class Plan:
    """What follows from a job and its estimators before any run. It serves for all jobs that differ only in inputs.

    Attributes
    ----------
    orders, highest_orders
        The moments of the inputs that each measure depends on, and the highest of those.
    plain, means
        The estimators that only divide an observable's two sums, and the means to do that for all at once.
    """

    def __init__(self, job: Job, estimators: Sequence[Estimator], recorders: Recorders | None = None) -> None:
        engine, self.estimators = job.engine, estimators
        self.recorders = recorders or recorders_of(job, estimators)
        self.orders = {each: engine.moment_orders(each.measure) for each in estimators}
        self.highest_orders = _highest(engine, self.orders.values())
        self.plain = [each for each in estimators if each.is_plain_mean]
        self.means = Means.of(job, [each.measure.measure for each in self.plain])

    def run(self, job: Job, execution: Execution) -> Run:
        sums = sum_blocks(job, self.recorders, execution)
        job.complete(sums)
        return self.summarize(job, sums)

    @np.errstate(all="ignore")  # a run of one customer has nothing to leave out
    def summarize(self, job: Job, sums: Sums) -> Run:
        tables, left_out = self._tables(job, sums)
        evidence = job.evidence(sums)
        orders = _highest(job.engine, map(self.orders.__getitem__, tables)) if left_out else self.highest_orders
        diagnosis = Diagnosis(evidence, orders)
        if len(self.estimators) > len(self.plain):
            shares = ((str(each.measure), table.share_beyond) for each, table in tables.items())
            diagnosis.check_exceedances({name: share for name, share in shares if share is not None})

        estimates, gradients, doubts, own_doubt, skew = {}, {}, {}, job.doubt(sums), diagnosis.skew
        for estimator, table in tables.items():
            measure = estimator.measure
            doubts[measure] = doubt = diagnosis.doubt(self.orders[estimator])
            if job.request.controls:
                table = table._replace(least_errors=_least_errors(job, table.columns[0]))
            estimates[measure], gradients[measure] = _judged(estimator, table, job.parameters, (doubt, own_doubt), skew)
        warnings, is_too_short = diagnosis.warnings + left_out, diagnosis.is_too_short or bool(left_out)
        return Run(estimates, gradients, doubts, warnings, evidence.tie_count, is_too_short)

    def _tables(self, job: Job, sums: Sums) -> tuple[dict[Estimator, Table], list[str]]:
        """Return the table of each measure that the run observed, and a warning for each of the others."""
        known = {}
        if self.means is not None and (found := self.means.estimated(sums.batches)):
            columns, errors = found[0], found[1].tolist()[0]
            for k, estimator in enumerate(self.plain):
                known[estimator] = Table(columns[0, k].T, errors=errors[k])
        if len(known) == len(self.estimators):
            return known, []
        totals, tables, left_out = RunTotals(job, self.recorders, sums), {}, []
        _find_order_statistics(job, self.estimators, totals)
        for estimator in self.estimators:
            try:
                tables[estimator] = known.get(estimator) or estimator.table(totals)
            except NotObservedError as cause:
                if job.engine.requires_observations:
                    raise ValueError(
                        f"{estimator.measure} is undefined here, since {cause} among the measured customers; "
                        "leave it out"
                    ) from None
                left_out.append(
                    f"{estimator.measure} is left out, since the run had no observation of it; "
                    "use more customers, if any can come there"
                )
        return tables, left_out


def _highest(engine: Engine, orders: Iterable[Mapping[str, int]]) -> dict[str, int]:
    highest = dict.fromkeys(engine.inputs, 0)
    for each in orders:
        for role, order in each.items():
            highest[role] = max(highest[role], order)
    return {role: order for role, order in highest.items() if order}


def _least_errors(job: Job, jet: Floats) -> Floats:
    """Controls can take away all the noise, as of a utilization. The error in the inputs' moments is then left."""
    sizes = [1.0, *(abs(job.engine.parameters[name]) or math.inf for name in job.parameters)]
    return np.asarray(RESOLUTION * np.maximum(np.abs(jet), abs(jet[0]) / np.array(sizes)))


def judge(
    estimator: Estimator, table: Table, parameters: Sequence[str], doubts: Sequence[Verdict | None], skew: float = 0.0
) -> tuple[Estimate, dict[str, JudgedGradient]]:
    """Return a table's estimate and its derivatives, whose columns are those of `parameters`."""
    estimate, derivatives = _judged(estimator, table, parameters, doubts, skew)
    return estimate, dict(derivatives)


def _judged(
    estimator: Estimator, table: Table, parameters: Sequence[str], doubts: Sequence[Verdict | None], skew: float
) -> tuple[Estimate, Derivatives]:
    columns, verdicts = table.columns, estimator.verdicts
    errors = table.errors or jackknife.errors(columns).tolist()
    if table.least_errors is not None:
        errors = np.maximum(errors, table.least_errors).tolist()
    if skew:
        skew *= estimator.power
    if any(doubts) or table.errors is None:
        places = {name: k for k, name in enumerate(parameters, 1)}
        verdicts = {
            name: _qualified(each, estimator.measure, table, places[name], doubts) if each.is_supported else each
            for name, each in verdicts.items()
        }
    derivatives = Derivatives(verdicts, parameters, columns, errors, estimator.method, skew * estimator.skew)
    return jackknife.estimate(columns[:, 0], errors[0], skew=skew), derivatives


def _qualified(
    verdict: Verdict, measure: Statistic, table: Table, column: int, doubts: Sequence[Verdict | None]
) -> Verdict:
    """Return the verdict on a column of a table, after all that its run has shown."""
    if not math.isfinite(table.columns.item(0, column)):
        return unsupported(f"the run had too few observations of {measure} for a derivative; use more customers")
    if verdict.code is Code.NO_DENSITY and not table.uses_density:
        verdict = _NEEDS_NO_DENSITY
    if verdict.consistent:
        is_kinked = table.kinks is not None and table.kinks[column - 1] != 0
        verdict = verdict.qualified(KINK if is_kinked else table.doubt)
    for doubt in doubts:
        verdict = verdict.qualified(doubt)
    return verdict


def _find_order_statistics(job: Job, estimators: Sequence[Estimator], totals: RunTotals) -> None:
    """Run the same path again without derivatives, if a measure asks for that."""
    searches = {}
    for each in estimators:
        with contextlib.suppress(NotObservedError):  # its table says so
            if search := each.measure._search(totals, each.density):
                searches[each.measure] = search
    if searches:

        def rerun(pending: list[order_statistics.Search]) -> None:
            sum_blocks(job.engine.job(replace(job.request, parameters=())), Recorders(pending), Execution())

        found = order_statistics.select(list(searches.values()), rerun)
        totals.order_statistics.update(zip(searches, found, strict=True))
