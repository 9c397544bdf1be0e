"""A run of a network of one open class with control variates.

In the steady state the arrivals set the pace, and the visits and the work have known means. So only the waits are
estimated, by `corrected`, and every mean follows from those. A group is one block or a few. A batch's row has the plain
ratios, and then for each of its groups the customers, the controls and the jets of the waits.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fastpa._distributions.moments import moments_of
from fastpa._engines.base import Engine, Sums
from fastpa._engines.network.control_plan import ControlPlan
from fastpa._engines.network.job import NetworkJob
from fastpa._engines.network.memory import Records
from fastpa._engines.network.ratios import Reader
from fastpa._engines.network.replication import LOG_SIZE, NetworkReplications
from fastpa._engines.request import Request
from fastpa._engines.sequential import BlockSums
from fastpa._kernels.network import state as n
from fastpa._measures.observables import Observable, observable
from fastpa._measures.recording import Recorders
from fastpa._measures.totals import Ratio
from fastpa._stats.control_variates import GROUPS, corrected
from fastpa._util.arrays import Floats, Integers

_SMALLEST_GROUP, _MOST_WARMUP_BLOCKS = 4, 2**14


class ControlledNetworkJob(NetworkJob):
    """`known` has the jets of each observable's numerator without its waits, and of its denominator, per customer."""

    def __init__(self, engine: Engine, request: Request) -> None:
        super().__init__(engine, request)
        structure, lowered, reader, pace = self.form.structure, self.lowered, self.setting.reader, self.pace
        self.plan = ControlPlan(structure, lowered, self.ticks, reader.columns[1:])
        self.setting = self.setting._replace(controls=self.plan.blank)

        observables = list(self.setting.observables.values())
        self.known = np.array([self._known(each)[:, reader.columns] for each in observables])
        waits = {k: observable("wait", each.owner) for k, each in enumerate(observables) if each.includes_waiting}
        waits = {k: each for k, each in waits.items() if not structure.is_always_zero(each)}
        distinct = {each: k for k, each in enumerate(dict.fromkeys(waits.values()))}
        self.waiting, self.their_waits = list(waits), [distinct[each] for each in waits.values()]
        self.waits = Reader(structure, lowered, list(distinct), reader.columns[1:], [], has_splices=False)
        lowered.tables.classes[:, n.WAIT_OBSERVED] = True

        size = max(-(-request.total // GROUPS), _SMALLEST_GROUP, request.warmup // _MOST_WARMUP_BLOCKS)
        self._lay_out(self.directions, min(size, pace))
        batching, self.pace, self.plain_width = self.batching, pace, self.width
        blocks = (batching.blocks - batching.warmup_blocks) // batching.batches_per_replication
        columns = 1 + self.plan.size + len(distinct) * len(reader.columns)
        self.group_shape = min(-(-GROUPS // batching.batches), blocks), columns
        self.width += math.prod(self.group_shape)

    def _mean(self, source: int) -> Floats:
        """Return the jet of an input's mean."""
        lowered, (_, first, shapes) = self.lowered, self.lowered.tables.inputs[source]
        moments, jet = moments_of(lowered.streams[source].sampler.law), np.zeros(lowered.width)
        assert moments is not None
        jet[0] = moments.mean
        if first != n.NONE:
            jet[first : first + 2 + shapes] = moments.mean, 1.0, *moments.shape_means
        return jet

    def _known(self, each: Observable) -> Floats:
        structure, tables, owner = self.form.structure, self.lowered.tables, str(each.owner)
        (visits,), one = structure.visits.values(), np.eye(1, self.lowered.width)[0]
        time = self._mean(tables.classes[0, n.ARRIVALS])
        if owner in self.lowered.classes:
            stations, stays = list(visits), one
        else:
            stations, stays = [owner] * (owner in visits), visits.get(owner, 0.0) * one
        work = 0 * one
        for name in stations:
            work += visits[name] * self._mean(tables.visits[0, self.lowered.stations[name], n.SERVICE])
        if each.quantity in ("busy", "utilization", "starved"):
            available = structure.model.stations[owner].servers * time
            return np.array([available - work if each.quantity == "starved" else work, available])
        numerator = {"throughput": stays, "system_time": work, "in_system": work}.get(each.quantity, 0 * one)
        return np.array([numerator, time if each.is_over_time else stays])

    def start(self, replication: int, recorders: Recorders) -> NetworkReplications:
        return _ControlledReplications(self, replication, recorders)

    def ratios(self, batches: Floats) -> Callable[[str], Ratio]:
        return super().ratios(batches[:, : self.plain_width])

    def complete(self, sums: Sums) -> None:
        batches, plan, jet = len(sums.batches), self.plan, 1 + self.directions
        groups = sums.batches[:, self.plain_width :].reshape(-1, self.group_shape[1])
        if not np.isfinite(groups).all():  # a derivative overflows, which the measures report
            return
        customers, controls = groups[:, 0], groups[:, 1 : 1 + plan.size]
        ratios = np.multiply.outer(customers.reshape(batches, -1).sum(axis=1), self.known)
        if self.waiting:
            waits = groups[:, 1 + plan.size :].reshape(len(groups), -1, jet).copy()
            common, own = controls[:, : plan.of_values], controls[:, plan.of_values :]
            if not own.size:
                waits = corrected(customers, common, waits.reshape(len(groups), -1)).reshape(waits.shape)
            else:
                for k, more in enumerate([own[:, :0], *np.hsplit(own, self.directions)]):
                    waits[..., k] = corrected(customers, np.hstack([common, more]), waits[..., k])
            ratios[:, self.waiting, 0] += waits.reshape(batches, -1, *waits.shape[1:]).sum(axis=1)[:, self.their_waits]
        sums.batches[:, : self.plain_width] = ratios.reshape(batches, -1)


class _ControlledReplications(NetworkReplications):
    def __init__(self, job: ControlledNetworkJob, first: int, recorders: Recorders) -> None:
        super().__init__(job.setting, job.group(first), recorders)
        self.job, self.blocks_read = job, 0

    def read(self, before: Records, after: Records, customers: Integers) -> Iterator[BlockSums]:
        job, batching, count = self.job, self.job.batching, len(customers)
        plain, waits = self.setting.reader.sums(before, after, customers), job.waits.sums(before, after, customers)
        sums = np.column_stack([customers, job.plan.controls(before, after), waits.jets[:, :, 0].reshape(count, -1)])
        blocks = (self.blocks_read + np.arange(count)) % batching.blocks - batching.warmup_blocks
        per_batch, measured = job.group_shape[0], batching.blocks - batching.warmup_blocks
        groups = blocks * batching.batches_per_replication * per_batch // measured % per_batch
        self.blocks_read += count
        for some in np.array_split(np.arange(count), min(1 + count * job.width // LOG_SIZE, count)):
            rows = np.zeros((len(some), job.width))
            rows[:, : job.plain_width] = plain.jets[some].reshape(len(some), -1)
            rows[:, job.plain_width :].reshape(-1, *job.group_shape)[np.arange(len(some)), groups[some]] = sums[some]
            yield BlockSums(rows, plain.values[some])
