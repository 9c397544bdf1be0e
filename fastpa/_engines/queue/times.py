"""Each customer's times in a block of a queue, for the recorders.

Besides the observables there is the *lead*: the time from the previous arrival until the customer's server frees. A
wait is the lead less the interarrival time, or 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._distributions.law import Law
from fastpa._distributions.sampling import Sampler
from fastpa._engines.queue.directions import FIRST_SHAPE, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._kernels import histogram as kernel
from fastpa._measures.histogram import HistogramSpec
from fastpa._measures.recording import Times
from fastpa._paths.trace import Block
from fastpa._util.arrays import Floats, Integers

LEAD = "lead"


def lowest_lead(gaps: Law) -> float:
    """Return where a histogram of leads can start: a lead below nearly every interarrival time makes nobody wait."""
    return float(Sampler.of(gaps).at(np.array([1 - 2.0**-40]))[0, 0]) if gaps.narrow_spread else 0.0


@dataclass(eq=False)
class SolvedBlock:
    """A block after the recursion, as in `_kernels.queue.block`. Derivatives have a row for each direction."""

    block: Block
    slacks: Floats
    chosen: Integers | None
    threshold: float
    carried: Floats  # before the block
    slack_derivatives: Floats
    input_derivatives: Floats
    of_gaps: Floats

    @cached_property
    def bound(self) -> Floats:
        return np.asarray(self.slacks > self.threshold, np.float64)

    def wait_derivatives(self, direction: int) -> Floats:
        return np.asarray(self.slack_derivatives[direction] * self.bound)


class QueueTimes(Times):
    """A "wait", a "system_time" or a lead. Counts and histograms go straight from the slacks to their sums.

    `tables` has aligned scratch room for each histogram.
    """

    def __init__(self, name: str, solved: SolvedBlock, tables: dict[HistogramSpec, Floats]) -> None:
        self.name, self.solved, self.tables = name, solved, tables
        self.floor = -math.inf if name == LEAD else 0.0
        self.factor = 0.0 if name == "wait" else 1.0
        self.added = solved.block.arrivals if name == LEAD else solved.block.services

    @cached_property
    def values(self) -> Floats:  # type: ignore[override]
        values = np.maximum(self.solved.slacks, self.floor)
        return np.add(values, self.added, out=values) if self.factor else values

    @property
    def derivatives(self) -> list[Floats]:  # type: ignore[override]
        return [self._derivatives(direction) for direction in range(len(self.solved.of_gaps))]

    def _derivatives(self, direction: int) -> Floats:
        solved = self.solved
        found = solved.slack_derivatives[direction].copy() if self.name == LEAD else solved.wait_derivatives(direction)
        if self.name == (LEAD if solved.of_gaps[direction] else "system_time"):
            found += solved.input_derivatives[direction]
        return found

    def count_above(self, threshold: float) -> int:
        return kernel.count_above(self.solved.slacks, self.added, self.factor, threshold)

    def add_to_histogram(self, spec: HistogramSpec, sums: Floats) -> None:
        """The products are those of the slack's derivatives."""
        solved, table = self.solved, self.tables[spec]
        table[:] = 0.0
        kernel.add_path(
            spec.grid(self.floor, self.factor),
            solved.slacks,
            self.added,
            solved.block.services,
            solved.threshold,
            solved.chosen,
            solved.carried.copy(),
            table,
        )
        if spec.shape[0] > 1:
            rows, shapes = (
                np.zeros((kernel.LANES * (spec.shape[0] - 1), len(self.added))),
                spec.first_product - kernel.LANES,
            )
            for k in range(shapes):
                rows[k] = self._derivatives(FIRST_SHAPE + k)
            for out, (first, second) in zip(rows[shapes:], spec.products, strict=False):
                np.multiply(solved.slack_derivatives[first], solved.slack_derivatives[second], out=out)
            spec.add_rows(self.values, rows, table, first_group=1)
        sums += table


def busy_period_direction(name: str) -> int:
    """Return the direction in which a wait's derivative is the size, or the length, of its busy period so far."""
    return SERVICE_SHIFT if name == "busy_period_customers" else SERVICE_SCALE


def busy_periods(ahead: Floats, own: Floats) -> Times:
    """Return each customer's busy period so far, from what those ahead have added to it and what they add."""
    times = Times(ahead + own, np.zeros((0, len(own))))
    times.earlier = ahead
    return times
