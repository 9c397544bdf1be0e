"""First-order finite perturbation analysis (Ho, Cao and Cassandras), for the mean times of a `Queue`."""

import numpy as np

from fastpa._distributions.streams import InputStream
from fastpa._engines.base import Ending, Engine, Job
from fastpa._engines.features import GENERAL_TIMES, Feature
from fastpa._engines.queue.engine import QueueEngine
from fastpa._engines.request import Request
from fastpa._engines.sequential import Block, Replication, SequentialJob
from fastpa._kernels.queue import fpa
from fastpa._measures.observables import TIMES
from fastpa._measures.recording import Recorders
from fastpa._methods import steps
from fastpa._methods.base import OwnJobMethod, UnsuitedError
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats

_CUSTOMERS_AT_ONCE = 2**13
_MOST_SERVERS = 1024
_APPROXIMATE = Verdict(
    Code.CHORD,
    "an approximation to the slope of a chord: only neighbouring events may trade places, which is exact for one or "
    "two servers, and otherwise errs more as the step grows",
)


class Fpa(OwnJobMethod):
    name = "fpa"
    needs = frozenset({Feature.FCFS_QUEUE})
    handles = GENERAL_TIMES | {Feature.SEVERAL_SERVERS}
    takes_step = True

    def has_mean(self, engine: Engine, name: str) -> bool:
        return name in TIMES

    def parameter_verdict(self, engine: Engine, parameter: str) -> Verdict:
        return _APPROXIMATE

    def job(self, engine: Engine, request: Request) -> Job:
        assert isinstance(engine, QueueEngine)
        return _Job(engine, request)


class _Job(SequentialJob):
    """Path 0 is the nominal one, and then come those at minus and at plus each step."""

    def __init__(self, engine: QueueEngine, request: Request) -> None:
        super().__init__(engine, request)
        model, sizes = engine.model, steps.of_request(engine, request)
        if model.servers > _MOST_SERVERS:
            raise UnsuitedError(f"method='fpa' takes at most {_MOST_SERVERS} servers; use method='finite_difference'")
        self.servers, self.steps = int(model.servers), np.array(list(sizes.values()))
        models = [model, *(other for name, step in sizes.items() for other in steps.either_side(model, name, step))]
        # For each input, every path's distribution, and a stream for each that is different.
        self.inputs = [[each._inputs[role] for each in models] for role in model._inputs]
        self.streams = [
            {each: InputStream.of(each, request.key, slot) for each in some} for slot, some in enumerate(self.inputs)
        ]
        self._lay_out(len(models) - 1, 2**25 // (len(models) * (4 + self.servers)))

    def start(self, replication: int, recorders: Recorders) -> Replication:
        return _Replication(self, replication)


class _Replication(Replication):
    def __init__(self, job: _Job, replication: int) -> None:
        self.job, self.replication, self.done, self.longest_clock = job, replication, 0, 0.0
        self.free = np.zeros((job.servers, 1 + job.directions))

    def advance(self, block: Block) -> Floats:
        totals, end = np.zeros((3, self.free.shape[1])), self.done + block.customers
        for start in range(self.done, end, _CUSTOMERS_AT_ONCE):
            stop, inputs, sums = min(start + _CUSTOMERS_AT_ONCE, end), [], np.zeros_like(totals)
            for distributions, streams in zip(self.job.inputs, self.job.streams, strict=True):
                drawn = {each: stream.draw(self.replication, start, stop) for each, stream in streams.items()}
                inputs.append(np.array([drawn[each] for each in distributions]))
            fpa.advance(inputs[0], inputs[1], self.free, sums)
            self.longest_clock = max(self.longest_clock, sums[0, 0])
            totals += sums
        self.done = end
        _, waits, services = totals
        customers = np.full_like(waits, block.customers)
        return np.array([[waits, customers], [waits + services, customers]])

    def ending(self) -> Ending:
        return Ending(longest_clock=self.longest_clock)
