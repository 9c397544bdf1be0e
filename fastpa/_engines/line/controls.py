"""A run of an open `Line` with control variates, in the terms of `_kernels.line.controls`.

In the steady state the arrivals set the pace, and the work has a known mean. So only the waits and the blocked times
are estimated, each by `corrected`, and every mean follows from those.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastpa._distributions import streams
from fastpa._distributions.moments import moments_of
from fastpa._engines.base import Engine, Sums
from fastpa._engines.line.inputs import Scratch
from fastpa._engines.line.job import LineJob
from fastpa._engines.line.replication import DERIVATIVES, SHARES, TIMES, LineReplication, Setting, Turn
from fastpa._engines.request import Request
from fastpa._engines.sequential import Block
from fastpa._kernels.line import controls, recursion
from fastpa._kernels.line.controls import BLOCKED_TIME, COLUMN_SUMS, ELAPSED, SERVER_TIME, STEPS, WAIT, WORK, Plan
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorders
from fastpa._models.line import Line
from fastpa._stats.control_variates import GROUPS, corrected
from fastpa._stats.diagnostics import Diagnosis, Evidence
from fastpa._util.arrays import Floats, Integers, aligned

_SMALLEST_GROUP = 4
_JOINED_NODES = 2**16  # in the short blocks that run as one
# Each quantity's numerator, from a station's wait, work, blocked time and server time.
_PARTS = {
    "throughput": (0, 0, 0, 0),
    "wait": (1, 0, 0, 0),
    "queue_length": (1, 0, 0, 0),
    "system_time": (1, 1, 1, 0),
    "in_system": (1, 1, 1, 0),
    "busy": (0, 1, 0, 0),
    "utilization": (0, 1, 0, 0),
    "blocked": (0, 0, 1, 0),
    "starved": (0, -1, -1, 1),
}


class Grouping(NamedTuple):
    """How a replication's measured customers are cut into groups, and what a row keeps of each.

    A row has the ratios of the observables, and then for each group of its batch the jets of the controls, of each
    observable's waits and blocked times, and of the number of customers. It is padded to a whole number of ratios.
    """

    first_step: int  # of the measured customers
    customers: int
    count: int  # of the groups in a replication
    per_batch: int
    ratio_terms: Floats  # (2 * observables, column sums): each numerator and denominator, from the kernel's sums
    group_terms: Floats  # (observables + 1, column sums)
    row_shape: tuple[int, int, int]

    def groups_of(self, rows: Floats, control_count: int) -> Floats:
        """Return a view (..., groups, sums, jet) of rows that have the `row_shape`."""
        *outer, _, _, jet = rows.shape
        size = control_count + len(self.group_terms)
        jets = rows.reshape(*outer, -1, jet)[..., len(self.ratio_terms) :, :]
        return jets[..., : self.per_batch * size, :].reshape(*outer, self.per_batch, size, jet)

    def parts(self, cuts: Integers) -> tuple[Integers, Integers]:
        """Cut further at the groups' borders. Return all the cuts, and each part's group within its batch."""
        if self.per_batch == 1:
            return cuts, np.zeros(len(cuts) - 1, np.int64)
        first, last = self._group_of(cuts[[0, -1]]).tolist()
        cuts = np.union1d(cuts, self.first_step + np.arange(max(first + 1, 0), last + 1) * self.customers // self.count)
        return cuts, self._group_of(cuts[:-1]) % self.per_batch

    def _group_of(self, steps: Integers) -> Integers:
        return ((steps - self.first_step + 1) * self.count - 1) // self.customers


class ControlledLineJob(LineJob):
    """A jet's directions are the parameters."""

    def __init__(self, engine: Engine, model: Line, request: Request) -> None:
        super().__init__(engine, model, request)
        self.setting, self.weights = self.setting._replace(lane_layout=None), None
        self._lay_out(len(self.parameters), self.batching.block_size)
        self.plan, means = _plan(model, self.setting.firsts, self.parameters, self.ticks)
        self.pace = max(self.pace // (2 * len(self.plan.weights)), self.batching.block_size)

        terms = np.array([_terms(model, engine.observables[name]) for name in self.observed])
        self.always_zero = frozenset(name for name, each in zip(self.observed, terms, strict=True) if not each[0].any())
        known = _known_means(model, means)
        self.known = np.einsum("ors,sj->orj", terms, known)
        group_terms = np.zeros((len(terms) + 1, len(known)))
        for kind in WAIT, BLOCKED_TIME:
            group_terms[:-1, kind:ELAPSED:COLUMN_SUMS] = terms[:, 0, kind:ELAPSED:COLUMN_SUMS]
        group_terms[-1, STEPS] = 1.0

        batches = self.batching.batches_per_replication
        per_batch = min(-(-GROUPS // self.batching.batches), max(request.customers // (batches * _SMALLEST_GROUP), 1))
        pairs = len(terms) + -(-per_batch * (self.plan.controls + len(group_terms)) // 2)
        self.grouping = Grouping(
            first_step=self.setting.layout.wiring.lag + request.warmup,
            customers=request.customers,
            count=batches * per_batch,
            per_batch=per_batch,
            ratio_terms=terms.reshape(-1, len(known)),
            group_terms=group_terms,
            row_shape=(pairs, 2, 1 + self.directions),
        )
        self.width = math.prod(self.grouping.row_shape)
        self.value_columns = slice(0, self.width, 1 + self.directions)

    def start(self, replication: int, recorders: Recorders) -> LineReplication:
        joined = min(_JOINED_NODES // len(self.plan.sections), self.request.warmup + self.request.customers)
        longest = max(self.batching.longest_block, joined)
        return ControlledReplication(self.setting, replication, longest, self.plan, self.grouping)

    def evidence(self, sums: Sums) -> Evidence:
        assert sums.sub_batches is not None
        return super().evidence(sums._replace(sub_batches=sums.sub_batches[..., : 2 * len(self.observed)]))

    def complete(self, sums: Sums) -> None:
        if self._may_be_overloaded(sums):  # and then no mean is known
            return
        batches, count = len(sums.batches), self.plan.controls
        rows = sums.batches.reshape(batches, *self.grouping.row_shape)
        groups = self.grouping.groups_of(rows, count).reshape(batches * self.grouping.per_batch, -1, rows.shape[-1])
        customers, delays = groups[:, -1, 0], groups[:, count:-1]
        if not np.isfinite(groups).all():  # a derivative overflows, which the measures report
            return
        ratios = np.multiply.outer(customers.reshape(batches, -1).sum(axis=1), self.known)
        for k in range(rows.shape[-1]):
            regressors = np.hstack([groups[:, :count, place] for place in {0, k}])
            found = _shrunk(customers, delays[:, :, k], corrected(customers, regressors, delays[:, :, k]))
            ratios[:, :, 0, k] += found.reshape(batches, -1, len(self.observed)).sum(axis=1)
        rows[:, : len(self.observed)] = ratios

    def _may_be_overloaded(self, sums: Sums) -> bool:
        """Blocking can overload a line whose loads are all below 1. That shows only as a backlog or a drift."""
        if all(size == math.inf for size in self.setting.model.buffers):
            return False
        evidence = self.evidence(sums)
        series = [each._replace(must_occur=False) for each in evidence.series]
        return Diagnosis(replace(evidence, spells=None, series=series), {}).is_too_short


class ControlledReplication(LineReplication):
    def __init__(self, setting: Setting, replication: int, longest_block: int, plan: Plan, grouping: Grouping) -> None:
        super().__init__(setting, replication, longest_block)
        self.plan, self.grouping = plan, grouping
        passes, _, lanes = plan.weights.shape
        self.jets = _zeros(passes, self.layout.size, lanes), _zeros(passes, len(plan.sections), lanes)
        self.jets[0][:, :, 0] = self.ring
        self.cuts = np.zeros(0, np.int64)  # the steps at which the driver's present blocks start and end

    def advance_over(self, blocks: Sequence[Block], threads: int) -> list[Floats]:
        """The kernel reports parts of a block anyway. So short blocks are joined, to share the cost of a call."""
        start, sizes = max(self.step, self.layout.wiring.lag), [0]
        self.cuts = np.cumsum([start, *(block.customers for block in blocks)])
        for block in blocks:
            if sizes[-1] + block.customers > self.scratch_size:
                sizes.append(0)
            sizes[-1] += block.customers
        return [row for rows in super().advance_over([Block(size, None) for size in sizes], threads) for row in rows]

    def _block(self, first: int, steps: int, scratch: Scratch, turn: Turn) -> Floats:
        """Return a row for each of the driver's blocks among these steps."""
        setting, layout, grouping, count = self.setting, self.layout, self.grouping, self.plan.controls
        services = scratch.draw(self.replication, first, steps)
        codes, slots = scratch.codes[:steps], layout.slots(steps)
        last, ties = (
            layout.ring_index(first + steps - 1, codes.shape[1] - 1),
            self.ties if setting.counts_ties else None,
        )
        with turn(TIMES):
            recursion.advance(
                layout.wiring, first, services, setting.threshold, self.ring, codes, slots, None, ties, None
            )
            self._move_on(steps, self.ring[last])
            self.ring -= self.ring[last]

        cuts = np.array([first, *self.cuts[(first < self.cuts) & (self.cuts < first + steps)], first + steps])
        borders, groups = grouping.parts(cuts)
        rows = np.zeros((len(cuts) - 1, *grouping.row_shape))
        sums = np.empty((len(borders) - 1, count + grouping.ratio_terms.shape[1], rows.shape[-1]))
        wiring = layout.wiring._replace(room=np.asarray(layout.wiring.room))  # so that it is not compiled in
        path = codes, np.empty((0, 0), np.int32) if slots is None else slots
        with turn(DERIVATIVES):
            controls.replay(wiring, (services[0], scratch.starts), path, borders, self.plan, self.jets, sums)

        by_block = np.add.reduceat(sums[:, count:], np.searchsorted(borders, cuts[:-1]))
        ratios = np.einsum("rs,bsj->brj", grouping.ratio_terms, by_block)
        rows.reshape(len(rows), -1, rows.shape[-1])[:, : ratios.shape[1]] = ratios
        delays = np.einsum("rs,psj->prj", grouping.group_terms, sums[:, count:])
        blocks = np.searchsorted(cuts, borders[:-1], "right") - 1
        grouping.groups_of(rows, count)[blocks, groups] = np.hstack([sums[:, :count], delays])
        return rows


def _shrunk(customers: Floats, sums: Floats, found: Floats) -> Floats:
    """Keep the share of each correction that leaves the least variance.

    That is all of it, unless the controls explain so little that their many coefficients are mostly noise.
    """
    taken = sums - found
    size = np.maximum(np.abs(taken).max(axis=0), 1e-300)  # so that squares cannot overflow
    noise, correction = (
        (each - np.outer(customers, each.sum(axis=0) / customers.sum())) / size for each in (sums, taken)
    )
    share = (noise * correction).sum(axis=0) / np.maximum((correction**2).sum(axis=0), 1e-300)
    return np.asarray(sums - np.clip(np.nan_to_num(share), 0, 1) * taken)


def _zeros(*shape: int) -> Floats:
    jets = aligned(math.prod(shape)).reshape(shape)
    jets[:] = 0.0
    return jets


def sections_of(model: Line) -> list[int]:
    """Pool the stations in order of congestion, so that each section has about the same share of the noise."""
    assert model.arrival is not None
    noise = []
    for each, servers in zip(model.service, model.servers, strict=True):
        load = each.mean / servers / model.arrival.mean
        noise.append(load * (1 + each._law.squared_variation) / max(1 - load, 1e-9) ** 2)
    order = sorted(range(len(noise)), key=lambda k: -noise[k])
    sections, count = [0] * len(noise), min(len(noise), controls.MOST_SECTIONS)
    section, held, left = 0, 0.0, sum(noise)
    for place, k in enumerate(order, 1):
        sections[k], held, later = section, held + noise[k], count - 1 - section
        if later and (held * (later + 1) >= left or len(order) - place == later):
            section, held, left = section + 1, 0.0, left - held
    return sections


def _plan(model: Line, firsts: Integers, parameters: Sequence[str], ticks: float) -> tuple[Plan, Floats]:
    """Return the kernel's plan, and the mean jet of each column's input."""
    laws = [each._law.in_ticks(ticks) for each in model._inputs.values()]
    combinations = streams.combinations(model._inputs, firsts, firsts[-1], ticks)
    weights = np.column_stack([np.zeros(firsts[-1]), *(combinations[name] for name in parameters)])
    weights[firsts[:-1], 0] = 1.0
    means, covariances, scale = [], [], 1 / laws[0].mean
    for law in laws:
        moments, scaled = moments_of(law), moments_of(law.transformed(scale, 0.0, ""))  # whose variance is in range
        assert moments is not None
        assert scaled is not None
        means += [moments.mean, 1.0, *moments.shape_means]
        # The square of a time with two values is linear in it, or else constant but for rounding.
        has_square = not law.has_atoms or len(np.unique(law.unit_atoms)) > 2
        covariances += [has_square * each for each in (scaled.variance / scale, 0.0, *scaled.shape_covariances)]
    mean_jets, squares = (np.add.reduceat(weights * np.c_[each], firsts[:-1]) for each in (means, covariances))

    lanes = controls.NARROW if len(parameters) < controls.NARROW else controls.WIDE
    passes = max(-(-len(parameters) // (lanes - 1)), 1)

    def by_pass(jets: Floats) -> Floats:
        found = _zeros(passes, len(jets), lanes)
        for k, each in enumerate(found):
            derivatives = jets[:, 1 + k * (lanes - 1) :][:, : lanes - 1]
            each[:, 0], each[:, 1 : 1 + derivatives.shape[1]] = jets[:, 0], derivatives
        return found

    of_stations = sections_of(model)
    count = 1 + max(of_stations)
    weights, sections = by_pass(weights), np.array([count, *of_stations])
    is_member = sections[:, None] == np.arange(controls.MOST_SECTIONS)
    is_shape = np.ones(firsts[-1], bool)
    is_shape[firsts[:-1]] = is_shape[firsts[:-1] + 1] = False
    is_moved = weights[:, :, 1:].any(axis=2)
    has_shapes, has_any = (
        np.logical_or.reduceat(each, firsts[:-1], axis=1) for each in (is_moved & is_shape, is_moved)
    )
    plan = Plan(
        lanes=(0,) * lanes,
        controls=controls.control_count(count),
        sections=sections,
        upstream=(is_member.cumsum(axis=0) - is_member == is_member.sum(axis=0)).astype(np.int64),
        firsts=firsts,
        ends=np.where(has_shapes, firsts[1:], firsts[:-1] + 2),
        differentiated=(has_shapes | has_any & (np.bincount(sections)[sections] > 1)).astype(np.int64),
        means=np.array(means),
        weights=weights,
        squares=by_pass(squares),
        scale=scale,
    )
    return plan, mean_jets


def _known_means(model: Line, inputs: Floats) -> Floats:
    """Return the mean jet of each of the kernel's column sums for one job, with 0 for those that are not known."""
    known = np.zeros((COLUMN_SUMS * len(inputs) + 2, inputs.shape[1]))
    known[WORK:ELAPSED:COLUMN_SUMS] = inputs
    known[SERVER_TIME:ELAPSED:COLUMN_SUMS] = np.outer([0, *model.servers], inputs[0])
    known[ELAPSED], known[STEPS, 0] = inputs[0], 1.0
    return known


def _terms(model: Line, observable: Observable) -> Floats:
    """Return an observable's numerator and denominator as combinations of the kernel's column sums."""
    quantity, owner = observable.quantity, observable.owner
    terms = np.zeros((2, COLUMN_SUMS * (1 + len(model.service)) + 2))
    numerator, denominator = terms[:, COLUMN_SUMS:ELAPSED].reshape(2, -1, COLUMN_SUMS)
    for k in range(len(model.service)) if owner is None else [int(owner)]:
        works, can_block = model.service[k].mean > 0, k < len(model.buffers) and model.buffers[k] < math.inf
        can_wait = (works or can_block) and (k == 0 or model.buffers[k - 1] > 0)
        numerator[k, [WAIT, WORK, BLOCKED_TIME, SERVER_TIME]] = np.multiply(
            _PARTS[quantity], [can_wait, works, can_block, True]
        )
    if quantity == "throughput":
        terms[0, STEPS] = 1.0
    if not observable.is_over_time:
        terms[1, STEPS] = 1.0
    elif owner is None:
        terms[1, ELAPSED] = 1.0
    else:
        denominator[int(owner), SERVER_TIME] = 1.0 if quantity in SHARES else 1 / model.servers[int(owner)]
    return terms
