"""A run of an open `Line` with control variates, in the terms of `_kernels.line.controls`.

In the steady state the arrivals set the pace, and the work has a known mean. So only the waits and the blocked times
are estimated, each by `corrected`, and every mean follows from those.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastpa._engines.base import Engine, Sums
from fastpa._engines.line.control_plan import by_noise, known_means, plan_of, terms_of, zero_jets
from fastpa._engines.line.inputs import Scratch
from fastpa._engines.line.job import LineJob
from fastpa._engines.line.replication import LineReplication, Turn
from fastpa._engines.request import Request
from fastpa._engines.sequential import Block
from fastpa._kernels.line import controls
from fastpa._kernels.line.controls import BLOCKED_TIME, COLUMN_SUMS, ELAPSED, STEPS, WAIT
from fastpa._measures.recording import Recorders
from fastpa._models.line import Line
from fastpa._stats.control_variates import GROUPS, UnsoundControlsError, corrected
from fastpa._stats.diagnostics import Diagnosis, Evidence
from fastpa._util.arrays import Floats, Integers, frozen

_SMALLEST_GROUP = 4
_JOINED_NODES = 2**16  # in the short blocks that run as one
# Jets cost in proportion to the stations times the parameters, and a minor station's derivatives gain little from
# controls. So a long line has jets only for its arrivals and its most congested stations, and sweeps for the rest.
_LONG_LINE, _MAJOR_STATIONS = 14, 6
_REPLAY = LineReplication.stages


class Grouping(NamedTuple):
    """How a replication's measured customers are cut into groups, and what a row keeps of each.

    A row has the ratios of the observables, and then for each group of its batch the jets of the controls, of each
    observable's waits and blocked times, and of the number of customers. It is padded to a whole number of ratios.
    """

    first_step: int  # of the measured customers
    customers: int
    per_replication: int
    group_shape: tuple[int, int, int]  # of a batch's groups
    row_shape: tuple[int, int, int]
    places: list[int]  # of the kernel's value and derivatives in a ratio's jet
    ratio_terms: Floats  # (observables, 2, column sums): each numerator and denominator, from the kernel's sums
    group_terms: Floats  # (observables + 1, column sums)

    def groups_of(self, rows: Floats) -> Floats:
        """Return a view (rows, groups, sums, jet) of rows that have the `row_shape`."""
        flat = rows[:, len(self.ratio_terms) :].reshape(len(rows), -1)
        return flat[:, : math.prod(self.group_shape)].reshape(-1, *self.group_shape)

    def parts(self, cuts: Integers) -> tuple[Integers, Integers]:
        """Cut further at the groups' borders. Return all the cuts, and each part's group within its batch."""
        if self.group_shape[0] == 1:
            return cuts, np.zeros(len(cuts) - 1, np.int64)
        first, last = self._group_of(cuts[[0, -1]]).tolist()
        borders = np.arange(max(first + 1, 0), last + 1) * self.customers // self.per_replication
        cuts = np.union1d(cuts, self.first_step + borders)
        return cuts, self._group_of(cuts[:-1]) % self.group_shape[0]

    def _group_of(self, steps: Integers) -> Integers:
        return ((steps - self.first_step + 1) * self.per_replication - 1) // self.customers


class ControlledLineJob(LineJob):
    """A ratio's directions are the parameters. It `can_sweep` if the plain recursion gives all its measures."""

    def __init__(self, engine: Engine, model: Line, request: Request, *, can_sweep: bool) -> None:
        super().__init__(engine, model, request)
        controlled = _of_major_inputs(model, self.parameters) if can_sweep else self.parameters
        self.swept_weights = self.weights if len(controlled) < len(self.parameters) else None
        self.setting, self.weights = self.setting._replace(lane_layout=None), None
        if self.swept_weights is None:
            self.setting = self.setting._replace(directions=0, shares=[], swept={})
        self.plan, means = plan_of(model, self.setting.firsts, controlled, self.ticks)
        self.pace = max(self.pace // (3 * len(self.plan.weights)), self.batching.block_size)

        terms = np.array([terms_of(model, engine.observables[name]) for name in self.observed])
        self.always_zero = frozenset(name for name, each in zip(self.observed, terms, strict=True) if not each[0].any())
        self.known = np.einsum("ors,sj->orj", terms, known_means(model, means))
        self.grouping = self._grouping(terms, [0, *(1 + self.parameters.index(name) for name in controlled)])
        self.directions, self.width = len(self.parameters), math.prod(self.grouping.row_shape)
        self.value_columns = slice(0, self.width, 1 + self.directions)

    def _grouping(self, terms: Floats, places: list[int]) -> Grouping:
        group_terms = np.zeros((len(terms) + 1, terms.shape[2]))
        for kind in WAIT, BLOCKED_TIME:
            group_terms[:-1, kind:ELAPSED:COLUMN_SUMS] = terms[:, 0, kind:ELAPSED:COLUMN_SUMS]
        group_terms[-1, STEPS] = 1.0
        customers, batches, jet = (
            self.request.customers,
            self.batching.batches_per_replication,
            1 + len(self.parameters),
        )
        per_batch = min(-(-GROUPS // self.batching.batches), max(customers // (batches * _SMALLEST_GROUP), 1))
        group_shape = per_batch, self.plan.controls + len(group_terms), len(places)
        return Grouping(
            first_step=self.setting.layout.wiring.lag + self.request.warmup,
            customers=customers,
            per_replication=batches * per_batch,
            group_shape=group_shape,
            row_shape=(len(terms) + -(-math.prod(group_shape) // (2 * jet)), 2, jet),
            places=places,
            ratio_terms=terms,
            group_terms=group_terms,
        )

    def start(self, replication: int, recorders: Recorders) -> LineReplication:
        return ControlledReplication(self, replication)

    def evidence(self, sums: Sums) -> Evidence:
        assert sums.sub_batches is not None
        return super().evidence(sums._replace(sub_batches=sums.sub_batches[..., : 2 * len(self.observed)]))

    def complete(self, sums: Sums) -> None:
        if self._may_be_overloaded(sums):
            raise UnsoundControlsError(
                "they need a steady state, and blocking may have overloaded the line; use more customers or a longer "
                "warm-up if it has not"
            )
        grouping, batches, count = self.grouping, len(sums.batches), self.plan.controls
        rows = sums.batches.reshape(batches, *grouping.row_shape)
        groups = grouping.groups_of(rows).reshape(-1, *grouping.group_shape[1:])
        if not np.isfinite(groups).all():  # a derivative overflows, which the measures report
            return
        customers, delays = groups[:, -1, 0], groups[:, count:-1]
        ratios = np.multiply.outer(customers.reshape(batches, -1).sum(axis=1), self.known)
        for k in range(len(grouping.places)):
            regressors = np.hstack([groups[:, :count, place] for place in ((0, k) if k else (0,))])
            found = corrected(customers, regressors, delays[:, :, k])
            ratios[:, :, 0, k] += found.reshape(batches, -1, len(self.observed)).sum(axis=1)
        rows[:, : len(self.observed), :, grouping.places] = ratios

    def _may_be_overloaded(self, sums: Sums) -> bool:
        """Blocking can overload a line whose loads are all below 1. That shows only as a backlog or a drift."""
        if all(size == math.inf for size in self.setting.model.buffers):
            return False
        evidence = self.evidence(sums)
        series = [each._replace(must_occur=False) for each in evidence.series]
        return Diagnosis(replace(evidence, spells=None, series=series), {}).is_too_short


class ControlledReplication(LineReplication):
    stages = _REPLAY + 1

    def __init__(self, job: ControlledLineJob, replication: int) -> None:
        self.plan, self.grouping, self.swept_weights = job.plan, job.grouping, job.swept_weights
        passes, _, lanes = job.plan.weights.shape
        columns, length = len(job.plan.sections), job.request.warmup + job.request.customers
        self.longest_joined = min(_JOINED_NODES // columns, length) if job.swept_weights is None else 0
        super().__init__(job.setting, replication, max(job.batching.longest_block, self.longest_joined))
        self.jets = zero_jets(passes, self.layout.size, lanes), zero_jets(passes, columns, lanes)
        self.jets[0][:, :, 0] = self.ring
        self.cuts = np.zeros(0, np.int64)  # the steps at which the driver's present blocks start and end

    def advance_over(self, blocks: Sequence[Block], threads: int) -> list[Floats]:
        """The kernel reports parts of a block anyway. So short blocks are joined, to share the cost of a call."""
        self.cuts = np.cumsum([max(self.step, self.layout.wiring.lag), *(block.customers for block in blocks)])
        sizes: list[int] = []
        for block in blocks:
            if not sizes or sizes[-1] + block.customers > self.longest_joined:
                sizes.append(0)
            sizes[-1] += block.customers
        return [row for rows in super().advance_over([Block(size, None) for size in sizes], threads) for row in rows]

    def _block(self, first: int, steps: int, scratch: Scratch, turn: Turn) -> Floats:
        """Return a row for each of the driver's blocks among these steps."""
        grouping, count, wiring = self.grouping, self.plan.controls, self.layout.wiring
        swept = self._step_by_step(first, steps, scratch, turn)
        cuts = np.array([first, *self.cuts[(first < self.cuts) & (self.cuts < first + steps)], first + steps])
        borders, groups = grouping.parts(cuts)
        sums = np.empty((len(groups), count + grouping.group_terms.shape[1], len(grouping.places)))
        wiring = wiring._replace(room=np.asarray(wiring.room))  # so that it is not compiled in
        path = scratch.codes, np.empty((0, 0), np.int32) if scratch.slots is None else scratch.slots
        with turn(_REPLAY):
            controls.replay(wiring, (frozen(scratch.flat), scratch.starts), path, borders, self.plan, self.jets, sums)

        rows = np.zeros((len(cuts) - 1, *grouping.row_shape))
        ratios = rows[:, : len(grouping.ratio_terms)]
        if self.swept_weights is not None:
            ratios[..., 1:] = np.einsum("ord,pd->orp", swept[..., 1:], self.swept_weights)
        by_block = np.add.reduceat(sums[:, count:], np.searchsorted(borders, cuts[:-1]))
        ratios[..., grouping.places] = np.einsum("ors,bsj->borj", grouping.ratio_terms, by_block)
        delays = np.einsum("rs,psj->prj", grouping.group_terms, sums[:, count:])
        blocks = np.searchsorted(cuts, borders[:-1], "right") - 1
        grouping.groups_of(rows)[blocks, groups] = np.hstack([sums[:, :count], delays])
        return rows


def _of_major_inputs(model: Line, parameters: tuple[str, ...]) -> tuple[str, ...]:
    if len(model.service) < _LONG_LINE:
        return parameters
    roles = {"arrival", *(f"service[{k}]" for k in list(by_noise(model))[:_MAJOR_STATIONS])}
    return tuple(name for name in parameters if name.partition(".")[0] in roles)
