"""One tail's run: tilted walks on the workers, and their sums as estimates with verdicts."""

import contextlib
import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._distributions.streams import ticks_for
from fastpa._driver.run import Estimator, Run, judge
from fastpa._engines.request import Execution, Request
from fastpa._kernels.queue import tilted_walk as kernel
from fastpa._measures.tail import Tail
from fastpa._measures.totals import Table
from fastpa._methods.importance_sampling import tables
from fastpa._methods.importance_sampling.kinks import moves_a_kink
from fastpa._methods.importance_sampling.tilt import Tilt
from fastpa._models.queue import Queue
from fastpa._stats import jackknife
from fastpa._stats.batching import Batching
from fastpa._stats.verdicts import KINK, Code, Verdict, unsupported
from fastpa._util.arrays import Floats, Words, frozen
from fastpa._util.lattice import ROUNDING

NAME = "importance_sampling"
_BLOCK_SIZE, _LONGEST_BLOCK, _WALKS_IN_A_BLOCK = 2**18, 2**24, 16
_MOST_BATCHES = 256
_ENOUGH_STARTS = 500
_RESOLUTION = 1e-9  # relative, of the cells' densities
_PREFERENCE = 4  # for smoothing over the service time, which smooths the value too

_CONSISTENT = Verdict(
    Code.CONSISTENT,
    "the walk of a stable queue is tilted with exact likelihood ratios (Siegmund), and given all inputs but one, the "
    "probability of passing the threshold is smooth",
)
_COARSE = Verdict(
    Code.COARSE,
    "a density is unbounded where it matters at this threshold, so the derivative may be infinite or biased",
)


@dataclass(frozen=True, eq=False)
class TiltedTail:
    """A tail of a stable queue with one server. Times count `ticks` to the user's unit."""

    model: Queue
    measure: Tail
    tilt: Tilt
    ticks: float

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def of(model: Queue, measure: Tail) -> "TiltedTail":
        """Raises `UnsuitedError` if there is no tilt."""
        inputs, threshold = (model.arrival, model.service), measure.threshold
        ticks = ticks_for(inputs) if all(each._law.has_atoms for each in inputs) else 1.0
        gaps, services = (each._law.in_ticks(ticks) for each in inputs)
        if gaps.has_atoms and services.has_atoms:  # as in the plain count, rounding takes no time over the threshold
            threshold *= ticks * (1 + ROUNDING)
        with np.errstate(over="ignore", under="ignore"):
            tilt = Tilt.of(gaps, services, threshold, is_sojourn=measure.measure == "system_time")
        return TiltedTail(model, measure, tilt, ticks)

    @functools.cached_property
    def smoothed(self) -> int:
        gaps, services = self.tilt.gaps, self.tilt.services
        if gaps.law.has_atoms:
            return kernel.NEITHER if services.law.has_atoms else kernel.SERVICES
        return kernel.SERVICES if services.roughness() < _PREFERENCE * gaps.roughness() else kernel.GAPS

    def verdict(self, parameter: str) -> Verdict:
        if self.smoothed == kernel.NEITHER:
            return unsupported(
                f"{self.measure} has no derivative, since all times are discrete and a parameter moves it in jumps; "
                "compare the values of two models"
            )
        role, _, name = parameter.partition(".")
        tilted = self.tilt.gaps if role == "arrival" else self.tilt.services
        slope = tilted.law.slopes[name]
        if slope.shape is not None and not tables.has_sound_slopes(tilted, self.model._inputs[role], name):
            return unsupported(
                f"{self.measure} has no derivative in {parameter} by importance sampling, since those of the "
                "quantiles cannot be computed precisely enough; compare the values of two models"
            )
        slopes = (slope, Slope()) if role == "arrival" else (Slope(), slope)
        return KINK if moves_a_kink(self.tilt, *slopes) else _CONSISTENT

    def run(self, request: Request, execution: Execution) -> Run:
        """The request's `customers` are the steps in which estimates start. There is no warm-up."""
        tilt, measure = self.tilt, self.measure
        verdicts = {name: self.verdict(name) for name in request.parameters}
        names = sorted(name for name, verdict in verdicts.items() if verdict.is_supported)  # the gaps' come first
        gaps, services = self._tables(names, request.total)
        target = kernel.Target(
            tilt.threshold,
            tilt.threshold * (1 + ROUNDING),
            tilt.is_sojourn,
            self.smoothed,
            tilt.first_cell,
            tilt.log_bound,
        )
        block_size = min(max(_BLOCK_SIZE, math.ceil(_WALKS_IN_A_BLOCK * tilt.steps)), _LONGEST_BLOCK)
        batching = Batching(request.customers, 0, request.replications, block_size, _MOST_BATCHES)
        batches = _sum_blocks(_Walks(services, gaps, target, request.key, batching), execution)

        totals = jackknife.leave_out(batches)
        with np.errstate(invalid="ignore"):  # a run of one step has nothing to leave out
            means = totals / totals[:, [kernel.STARTS]]
        columns, widened = self._columns(means, gaps, services)
        error = tilt.relative_error(columns.item(0))
        starts = self._effective_starts(totals[0], services if self.smoothed == kernel.SERVICES else gaps, request)
        warnings = self._warnings(starts, columns, error)
        for k, name in enumerate(names):
            if verdicts[name].consistent and jackknife.is_material(widened[:, k], columns[:, 1 + k]):
                verdicts[name] = _COARSE
        table = Table(columns, least_errors=max(error, _RESOLUTION) * np.abs(columns[0]))
        doubts = [Verdict(Code.UNRELIABLE, text) for text in warnings]
        with np.errstate(all="ignore"):
            estimate, gradients = judge(Estimator(measure, NAME, verdicts), table, names, doubts)
        estimate = replace(estimate, _source=NAME)
        return Run({measure: estimate}, {measure: gradients}, {measure: None}, warnings, 0, starts < _ENOUGH_STARTS)

    def _tables(self, parameters: list[str], steps: int) -> tuple[kernel.Table, kernel.Table]:
        """A pole's zone shrinks as the root of the starts, so that its bias falls faster than the standard error."""
        tilt = self.tilt
        starts = max(steps * tilt.drift / (tilt.drift + tilt.deviation), _ENOUGH_STARTS)
        zone = min(tilt.deviation, 1 / tilt.root) / math.sqrt(starts)
        gaps, services = (
            tables.table_of(
                tilted, [tilted.law.slopes[name[len(role) :]] for name in parameters if name.startswith(role)], zone
            )
            for role, tilted in (("arrival.", tilt.gaps), ("service.", tilt.services))
        )
        return gaps, services

    def _columns(self, means: Floats, gaps: kernel.Table, services: kernel.Table) -> tuple[Floats, Floats]:
        """Return the jackknife's columns of the value and the derivatives, and of their change with wide zones."""
        unit, idle = math.exp(self.tilt.log_bound), means[:, [kernel.IDLE]]
        values = unit * (means[:, [kernel.PASSED]] + idle * means[:, [kernel.NEAR]]) + self._service_alone
        by_parameter = means[:, kernel.SUMS :].reshape(len(means), 3, -1)
        # By Wald's identity a walk's derivative, less its height times the ratio of their drifts, has mean 0. As a
        # control variate, that takes away the noise of the walk's length.
        of_gaps, of_services = tables.tilted_means(gaps), tables.tilted_means(services)
        ratios = np.append(of_gaps[1:], of_services[1:]) / (of_services[0] - of_gaps[0])
        rise = means[:, [kernel.RISE]]
        control = (by_parameter[:, kernel.RISE_SLOPE] - ratios * rise) / np.where(rise, rise, 1.0)
        slopes = by_parameter[:, kernel.SLOPE] - means[:, [kernel.DENSITY_RISE]] * control
        return np.hstack([values, unit * idle * slopes]), unit * idle * by_parameter[:, kernel.WIDENED]

    @property
    def _service_alone(self) -> float:
        """P(service time > threshold), where the kernel leaves that out of a sojourn time's tail."""
        tilt, services = self.tilt, self.tilt.services
        if not tilt.is_sojourn or self.smoothed == kernel.SERVICES:
            return 0.0
        if services.law.has_atoms:
            return float(services.cells.masses[services.edges[:-1] > tilt.threshold * (1 + ROUNDING)].sum())
        return services.law.tail(np.array([tilt.threshold])).item()

    def _effective_starts(self, totals: Floats, smooth: kernel.Table, request: Request) -> float:
        """Return how many equal estimates would be as good as the run's unequal ones (Kish)."""
        tilt = self.tilt
        if tilt.is_sojourn and tilt.threshold < tilt.services.edges[0]:
            return math.inf  # everybody passes it
        pairs = [(totals[kernel.PASSED] + totals[kernel.NEAR], totals[kernel.TAIL_SQUARES])]
        if self.smoothed != kernel.NEITHER:
            # A run can miss a narrow peak of the density altogether, so the hits that it should have had count too.
            roughness = (tilt.services if self.smoothed == kernel.SERVICES else tilt.gaps).roughness(smooth.flat[:, 0])
            pairs.append((totals[kernel.STARTS], roughness * tilt.drift * request.total))
            pairs.append((totals[kernel.DENSITY], totals[kernel.DENSITY_SQUARES]))
        return min(total**2 / squares if squares else 0.0 for total, squares in pairs)

    def _warnings(self, starts: float, columns: Floats, error: float) -> list[str]:
        if starts < _ENOUGH_STARTS:
            return [
                f"the run is too short for importance sampling of {self.measure}: it rests on about {starts:.0f} "
                f"walks, and a sound interval needs {_ENOUGH_STARTS}; use more customers"
            ]
        if error > 1e-4 and error * columns.item(0) > jackknife.error(columns[:, 0]) / 4:
            return [
                f"{self.measure} may be off by {100 * error:.2g}%, since the quantiles of the inputs cannot be "
                "computed precisely so far into their tails; use a lower threshold"
            ]
        return []


@dataclass(frozen=True, eq=False)
class _Walks:
    services: kernel.Table
    gaps: kernel.Table
    target: kernel.Target
    key: Words
    batching: Batching

    def rows(self, blocks: range) -> Floats:
        """Return the sums of some blocks, which are numbered through all replications."""
        services, gaps = tables.read_only(self.services), tables.read_only(self.gaps)
        parameters = services.curves.shape[1] + gaps.curves.shape[1] - 2
        rows = np.zeros((len(blocks), kernel.SUMS + 3 * parameters))
        for block, row in zip(blocks, rows, strict=True):
            steps, by_parameter = self.batching.size_of(block % self.batching.blocks), np.zeros((3, parameters))
            kernel.walk(services, gaps, self.target, frozen(self.key), block, steps, row, by_parameter)
            row[kernel.SUMS :] = by_parameter.ravel()
        return rows


def _sum_blocks(walks: _Walks, execution: Execution) -> Floats:
    """Return the sums by batch. Each block is a walk of its own, so any worker can run it."""
    batching = walks.batching
    count, together = batching.blocks * batching.replications, max(2**15 // batching.longest_block, 1)
    groups = (range(first, min(first + together, count)) for first in range(0, count, together))
    batches, done, work = np.zeros(0), 0, batching.customers * batching.replications
    with contextlib.closing(execution.workers.results(functools.partial(walks.rows, each) for each in groups)) as found:
        for rows in found:
            batches = batches if done else np.zeros((batching.batches, rows.shape[1]))
            np.add.at(batches, batching.batches_of(done, len(rows)), rows)
            done += len(rows)
            execution.report(done * work // count, work)
    return batches
