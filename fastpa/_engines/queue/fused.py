"""A `Queue`'s means on the fused kernel, with control variates if the request has them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._distributions.moments import Moments, capped_square, moments_of
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.lanes import LaneSegments, source_of
from fastpa._engines.queue.model_job import ModelEngine, ModelJob
from fastpa._engines.request import Request
from fastpa._kernels.queue.block import DEPTH, GAP, SERVICE, SPAN, WAIT, WORK
from fastpa._kernels.queue.fused import layout
from fastpa._kernels.rng import CHUNK
from fastpa._measures.recording import Recorders
from fastpa._stats import control_variates
from fastpa._stats.batching import Batching
from fastpa._stats.control_variates import GROUPS
from fastpa._util.arrays import Floats, Integers

_MOST_SORTED = 16  # servers; more are quicker to scan
_MOST_SCANNED = 128  # and more than these are quicker in a tournament tree
_MOST_HOLES = 1e-5  # the share of the variates that may be in no table, since the kernel pauses at each
_MOST_SHAPES = 16  # shape parameters; with more the kernel is no quicker, and is slow to stop at Ctrl-C
_SHORT_RUN = 2**17  # customers, whose reruns cost little even if no guess ever meets the true path
_LONGEST_MEMORY, _MEMORIES_IN_A_RUN = 2**15, 100
_LIGHT_TAIL = 16  # a `Law.tail_index`; the exponential distribution has about 24
_BEYOND_CAP = 500  # with a heavier tail, about so many of a run's gaps are capped before they are squared
_ROOM = 2**18  # the floats in a segment's rows and states


def suits(engine: ModelEngine, request: Request) -> bool:
    """Whether the fused kernel has all that a request needs, and is the quicker route for it."""
    if request.controls:
        return True
    model, length = engine.model, request.warmup + request.customers
    if engine.overload or engine.can_tie or _MOST_SCANNED < model.servers < math.inf:
        return False
    if request.parameters and sum(each._law.family.shapes for each in engine.inputs.values()) > _MOST_SHAPES:
        return False
    if not all(map(engine.needs_only_sums, request.measures)) or engine.untabulated_share > _MOST_HOLES:
        return False
    rate = engine.spells_per_customer() if length > _SHORT_RUN else None
    return rate is None or 1 / rate <= min(_LONGEST_MEMORY, request.work / _MEMORIES_IN_A_RUN)


@dataclass(frozen=True)
class _GroupedBatching(Batching):
    """Its sub-batches are the groups of `control_variates`."""

    @cached_property
    def sub_batches_per_replication(self) -> int:
        return min(-(-GROUPS // self.replications), self.customers)


class FusedJob(ModelJob):
    """The kernel's rows are summed by group, and then corrected and laid out as any other queue's."""

    def __init__(self, engine: ModelEngine, request: Request) -> None:
        super().__init__(engine, request)
        assert self.weights is not None
        self.servers = 1 if self.recursion.servers == math.inf else int(self.recursion.servers)
        # Homogeneity gives the derivative in a factor on the gaps. The recursion has two more, but not their controls.
        needed = {SERVICE_SCALE if k == GAP_SCALE else k for k in np.flatnonzero(self.weights.any(axis=0)).tolist()}
        carried = {SERVICE_SCALE, GAP_SHIFT, SERVICE_SHIFT} if self.servers == 1 else {SERVICE_SCALE, GAP_SHIFT}
        self.pushed = sorted(needed if request.controls else needed - carried)
        self.most_blocks = max(_ROOM // (self.width + self.servers * (layout.SAVED_PUSHED + len(self.pushed))), 64)

    def _block_size(self) -> int:
        return max(rows.FUSED_BLOCK_SIZE, self.request.customers >> 30)  # so that `_spans` stays within 64 bits

    def _batching(self, block_size: int, *, subdivided: bool = False) -> Batching:
        batching = super()._batching(block_size)
        return _GroupedBatching(**vars(batching)) if self.request.controls else batching

    def segments(self, recorders: Recorders) -> LaneSegments:
        samplers, batching = (self.arrival.sampler, self.service.sampler), self.batching
        moments = [moments_of(each.law) if self.request.controls else None for each in samplers]
        gaps, services = map(source_of, samplers, self.layout, moments)
        if self.request.controls and samplers[0].law.tail_index < _LIGHT_TAIL:
            # A very long gap only empties the queue, so its square would bring a heavy tail that the wait has not.
            tail = 2.0 ** -max((self.request.total // _BEYOND_CAP).bit_length(), 4)
            cap, mean_square = capped_square(samplers[0].law, tail)
            gaps = gaps._replace(cap=cap, mean_square=mean_square)
        queue = layout.Queue(
            key=self.request.key,
            sources=(gaps, services),
            directions=np.array([self._described(k, moments) for k in self.pushed], float).reshape(-1, 4),
            threshold=self.recursion.threshold if self.recursion.servers < math.inf else math.inf,
            occupation=float(self.recursion.servers < math.inf),
            scans=self.servers > _MOST_SORTED and self._clock_keeps_digits(),
            is_controlled=self.request.controls,
            can_tie=self.can_tie and self.recursion.servers < math.inf,
        )
        if self.engine.untabulated_share > _MOST_HOLES:
            tile_length = CHUNK  # so that the pauses are few
        else:
            tile_length = 128 if batching.warmup + batching.customers > CHUNK else 32
        return LaneSegments(queue, samplers, self.servers, batching, tile_length)

    def _clock_keeps_digits(self) -> bool:
        """Whether service times lose little if they are added to the time since a block began."""
        gaps, services = self.arrival.sampler.law, self.service.sampler.law
        return self.batching.block_size * gaps.mean + gaps.farthest < 2.0**22 * services.mean

    def _described(self, direction: int, moments: list[Moments | None]) -> tuple[float, float, float, float]:
        """Return a direction's row of `layout.Queue.directions`."""
        moved = layout.GAPS if self.of_gaps[direction] else layout.SERVICES
        known = moments[moved]
        if direction in (GAP_SHIFT, SERVICE_SHIFT):
            return moved, layout.ONES, 1.0, 0.0
        if direction == SERVICE_SCALE:
            return (moved, moved, 0.0, 0.0) if known is None else (moved, moved, known.mean, known.variance)
        shape = direction - FIRST_SHAPE - moved * self.layout.gap_shapes
        mean, covariance = (0, 0) if known is None else (known.shape_means[shape], known.shape_covariances[shape])
        return moved, layout.SHAPES + direction - FIRST_SHAPE, mean, covariance

    @property
    def groups(self) -> int:
        batching = self.batching
        if not self.request.controls or batching.replications >= GROUPS:
            return batching.batches
        return batching.replications * batching.sub_batches_per_replication

    def groups_of(self, first: int, count: int) -> Integers:
        batching = self.batching
        if self.groups == batching.batches:
            return batching.batches_of(first, count)
        replications, blocks = np.divmod(np.arange(first, first + count), batching.blocks)
        sub_batches = batching.sub_batch_of(blocks)  # type: ignore[arg-type]
        return np.where(sub_batches < 0, -1, replications * batching.sub_batches_per_replication + sub_batches)

    def batches_from(self, groups: Floats) -> Floats:
        if self.request.controls:
            if not np.isfinite(groups[:, : layout.BACKLOG]).all():
                raise control_variates.UnsoundControlsError("their sums overflow; use a coarser unit of time")
            firsts = -(-np.arange(self.batching.batches) * len(groups) // self.batching.batches)
            groups = np.add.reduceat(self._corrected(groups), firsts)
        batches = np.zeros((len(groups), self.width))
        batches[:, : rows.CUSTOMERS + 1] = groups[:, : rows.CUSTOMERS + 1]
        if self.servers == 1:
            batches[:, DEPTH] = batches[:, SPAN]
        for k, direction in enumerate(self.pushed):
            own = (
                _of_direction(groups, k) if self.request.controls else groups[:, layout.PLAIN_COLUMNS + layout.X * k :]
            )
            if direction >= FIRST_SHAPE:
                for name, column in ("shape_waits", layout.WAIT_SLOPE), ("shape_inputs", layout.INPUT_SLOPE):
                    batches[:, self.columns[name].start + direction - FIRST_SHAPE] = own[:, column]
            elif direction == GAP_SHIFT:
                batches[:, SPAN] = -own[:, layout.WAIT_SLOPE]
            else:
                batches[:, WORK if direction == SERVICE_SCALE else DEPTH] = own[:, layout.WAIT_SLOPE]
        return batches

    def _corrected(self, groups: Floats) -> Floats:
        """A derivative is regressed on the values' controls, and on their derivatives in its own direction."""
        found, customers, controls = groups.copy(), groups[:, rows.CUSTOMERS], groups[:, layout.A : layout.BACKLOG]
        found[:, [WAIT, SERVICE, GAP]] = control_variates.corrected(
            customers, controls, groups[:, [WAIT, SERVICE, GAP]]
        )
        for k in range(len(self.pushed)):
            own = _of_direction(found, k)
            both = np.hstack([controls, own[:, layout.X : layout.BACKLOG_SLOPE]])
            own[:, : layout.X] = control_variates.corrected(customers, both, own[:, : layout.X])
        return found


def _of_direction(groups: Floats, k: int) -> Floats:
    return groups[:, layout.FIRST_DIRECTION + k * layout.PER_DIRECTION :][:, : layout.PER_DIRECTION]
