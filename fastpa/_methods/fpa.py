"""First-order finite perturbation analysis, for the mean times of a `Queue`."""

from collections.abc import Mapping

import numpy as np

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import Feed
from fastpa._engines.job import System
from fastpa._engines.request import Request, UnsuitedError
from fastpa._kernels.queue import fpa
from fastpa._measures import names
from fastpa._methods import steps
from fastpa._models.queue import Queue
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Words

BLOCK = 2**13
_MOST_SERVERS = 1024
_APPROXIMATE = (
    None,
    "an approximation to the slope of a chord: only neighbouring events may trade places, which is exact for one or "
    "two servers, and otherwise errs more as the step grows",
)


class FirstOrderQueue(System):
    method, title, measures = "fpa", "", names.DEFAULT

    def __init__(self, model: Queue, request: Request, key: Words) -> None:
        if model.servers > _MOST_SERVERS:
            raise UnsuitedError(f"method='fpa' takes at most {_MOST_SERVERS} servers; use method='finite_difference'")
        self.model, self.servers, self.parameters = model, int(model.servers), request.parameters
        self.steps = {name: request.steps[name] for name in self.parameters}
        models = [
            model,
            *(other for name, step in self.steps.items() for other in steps.either_side(model, name, step)),
        ]
        self.inputs = [[each._inputs[role] for each in models] for role in model._inputs]
        self.feeds = [{each: Feed.of(each, key, slot) for each in some} for slot, some in enumerate(self.inputs)]
        self.stretch = 2**25 // (len(models) * (4 + self.servers))

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, _APPROXIMATE)


class _Walker:
    ties, backlog, longest_clock = 0, 0.0, 0.0

    def __init__(self, system: FirstOrderQueue, replication: int) -> None:
        self.system, self.replication, self.done = system, replication, 0
        self.free = np.zeros((system.servers, len(system.inputs[0])))

    def advance(self, customers: int) -> Floats:
        totals, end = np.zeros((3, self.free.shape[1])), self.done + customers
        for start in range(self.done, end, BLOCK):
            stop, inputs, sums = min(start + BLOCK, end), [], np.zeros_like(totals)
            for some, feeds in zip(self.system.inputs, self.system.feeds, strict=True):
                drawn = {
                    each: feed.draw(self.replication, start, stop, Sampler.scratch(BLOCK))
                    for each, feed in feeds.items()
                }
                inputs.append(np.array([drawn[each] for each in some]))
            fpa.advance(inputs[0], inputs[1], self.free, sums)
            self.longest_clock = max(self.longest_clock, sums[0, 0])
            totals += sums
        self.done, (_, waits, services), count = end, totals, np.full(self.free.shape[1], float(customers))
        return np.array([[waits, count], [waits + services, count]])
