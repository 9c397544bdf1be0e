"""What the runs of a model's queue and of a trace share: the row of sums, and the observables that follow from it."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._engines.base import Engine, LinearRatios, SplittableJob, Sums, by_name
from fastpa._engines.features import Feature
from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, Directions
from fastpa._engines.request import Request
from fastpa._kernels.jackknife import add_up
from fastpa._kernels.queue.block import BOUND, COLUMNS, DEPTH, GAP, SERVICE, SPAN, TIES, WAIT, WORK
from fastpa._measures.observables import BUSY_PERIODS, TIMES, Observable, observable
from fastpa._measures.totals import Ratio
from fastpa._paths.record import is_unlimited
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Block
from fastpa._stats import jackknife
from fastpa._stats.diagnostics import Differences, Series
from fastpa._util.arrays import Floats
from fastpa._util.memo import remember

# Customers in a block: few enough for scratch arrays to stay in the cache, and more where there are none.
BLOCK_SIZE = 2**16
LONG_BLOCK_SIZE = 2**18
FUSED_BLOCK_SIZE = 2**13  # the fused kernel runs many to a call, and must rerun at least one in each lane
CUSTOMERS = COLUMNS  # the column that follows the kernel's sums

_OBSERVABLES = by_name(
    map(observable, (*TIMES, "throughput", "utilization", "queue_length", "in_system", *BUSY_PERIODS))
)
_LINEAR_RATIOS: dict[object, LinearRatios] = {}

# Takes a replication, a first customer, an end, and rows that receive the inputs' derivatives in their shapes. The
# block that it returns lasts until the next call.
Reader = Callable[[int, int, int, Floats], Block]


class FcfsEngine(Engine):
    """The base of the engines of a `Queue` and of a trace."""

    default_measures = TIMES
    splits_a_replication = True
    requires_observations = True

    def __init__(self, most_servers: float) -> None:
        self.observables: Mapping[str, Observable] = _OBSERVABLES
        if most_servers == math.inf:
            self.observables = {name: each for name, each in _OBSERVABLES.items() if name != "utilization"}

    def _choices(self, measure: object) -> str:
        if isinstance(measure, str) and measure == "utilization":
            return "utilization is undefined for unlimited servers; leave it out of measures"
        return super()._choices(measure)


class QueueJob(SplittableJob):
    """A row has the kernel's sums, the number of customers, and then the further `columns`.

    In a job that `drains`, time averages run on until the last customer has left.
    """

    value_columns = slice(0, COLUMNS)
    window_bits = 7

    def __init__(self, engine: Engine, request: Request) -> None:
        super().__init__(engine, request)
        self.names = {measure.measure for measure in request.measures}

    def _lay_out(
        self, servers: float, layout: Directions, slopes: Mapping[str, Slope], block_size: int, *, may_drain: bool
    ) -> None:
        over_time = {name for name in self.names if self.engine.observables[name].is_over_time}
        self.drains = may_drain and bool(over_time - {"queue_length"} if servers == math.inf else over_time)
        self.recursion, self.batching = Recursion(servers, self.request.ties), self._batching(block_size)
        self.layout, self.directions = layout, layout.total
        combinations = [layout.combination(name.partition(".")[0], slopes[name]) for name in self.parameters]
        self.weights = np.array(combinations).reshape(-1, layout.total)
        widths = self._further_widths()
        starts = list(itertools.accumulate(widths.values(), initial=CUSTOMERS + 1))
        self.columns = {name: slice(*ends) for name, ends in zip(widths, itertools.pairwise(starts), strict=True)}
        self.width = starts[-1]

    def _servers_needed(self, servers: float) -> float:
        """Servers who outnumber the customers may as well be unlimited."""
        outnumber = is_unlimited(servers, self.request.warmup + self.request.customers)
        return math.inf if outnumber and "utilization" not in self.names else servers

    def _further_widths(self) -> dict[str, int]:
        jet = 1 + self.directions
        return {
            "shape_waits": self.layout.shapes,  # the waits' derivatives in the shapes
            "shape_inputs": self.layout.shapes,  # and the inputs'
            "drain": jet,  # what time averages add to the time from the first arrival to the last
            "backlog_wait": jet,  # what the warm-up's customers still add to the time averages
            "backlog_service": jet,
            "backlog_customers": 1,
        }

    @property
    def can_repeat(self) -> bool:
        return Feature.RECORDED_TIMES not in self.engine.features and not self.request.controls

    @property
    def reads_every_derivative(self) -> bool:
        """Whether a measure needs each customer's derivatives, which takes more scratch arrays."""
        return any(each._reads_each_customer and each._order for each in self.request.measures)

    @cached_property
    def of_gaps(self) -> Floats:
        return self.layout.of_gaps

    @abstractmethod
    def reader(self, largest: int) -> Reader:
        """Return a reader with scratch arrays of its own, for blocks of up to so many customers."""

    @abstractmethod
    def lead_in(self, block: Block, state: State, backlog: Floats) -> Floats:
        """Return the jet of the time from the warm-up's last arrival until the time averages start.

        `block` is the first that is measured, and `backlog` the jet of the time until the warm-up's last departure.
        """

    def ratios(self, batches: Floats) -> Callable[[str], Ratio]:
        return self._ratios(jackknife.leave_out(batches)).__getitem__

    def linear_ratios(self, names: Sequence[str]) -> LinearRatios:
        key = type(self), self.layout, self.width, self.recursion.servers, *names
        if known := _LINEAR_RATIOS.get(key):
            return known
        with np.errstate(all="ignore"):  # unlimited servers have no utilization
            found = self._ratios(np.eye(self.width))
        jets = np.array([found[name] for name in names]).transpose(0, 3, 1, 2)
        read = np.flatnonzero(jets.any(axis=(0, 1, 2)))
        return remember(_LINEAR_RATIOS, key, LinearRatios(read, jets[..., read]))

    def _ratios(self, sums: Floats) -> dict[str, Ratio]:
        """Return the observables of each row of sums. They are linear in it, and depend only on the key above."""
        columns = self.columns
        wait, service, elapsed, customers, periods, departures = np.zeros((6, len(sums), 1 + self.directions))
        customers[:, 0], periods[:, 0] = sums[:, CUSTOMERS], sums[:, CUSTOMERS] - sums[:, BOUND]
        wait[:, 0], service[:, 0], elapsed[:, 0] = sums[:, WAIT], sums[:, SERVICE], sums[:, GAP]

        slopes = wait[:, 1:]
        slopes[:, GAP_SCALE], slopes[:, GAP_SHIFT] = self._wait_in_gap_scale(sums), -sums[:, SPAN]
        slopes[:, SERVICE_SCALE], slopes[:, SERVICE_SHIFT] = sums[:, WORK], sums[:, DEPTH]
        slopes[:, FIRST_SHAPE:] = sums[:, columns["shape_waits"]]
        inputs = np.hstack([sums[:, [GAP, CUSTOMERS, SERVICE, CUSTOMERS]], sums[:, columns["shape_inputs"]]])
        service[:, 1:], elapsed[:, 1:] = inputs * (1 - self.of_gaps), inputs * self.of_gaps
        found = {
            "wait": Ratio(wait, customers),
            "system_time": Ratio(wait + service, customers),
            "busy_period_customers": Ratio(customers, periods),
            "busy_period_length": Ratio(service, periods),
        }
        if self.names - found.keys():
            elapsed += sums[:, columns["drain"]]
            waiting, serving = wait + sums[:, columns["backlog_wait"]], service + sums[:, columns["backlog_service"]]
            departures[:, :1] = customers[:, :1] + sums[:, columns["backlog_customers"]]
            found["throughput"] = Ratio(departures, elapsed)
            found["utilization"] = Ratio(serving, self._server_time(sums, elapsed))
            found["queue_length"] = Ratio(waiting, elapsed if self.recursion.servers < math.inf else customers)
            found["in_system"] = Ratio(waiting + serving, elapsed)
        return found

    def differences(self, sums: Sums) -> Differences:
        assert sums.warmup is not None
        spans, waited, ties = np.einsum("rbk->kr", sums.batches[..., SPAN : TIES + 1])
        spells, rate = np.where(waited > 0, waited / (spans / waited), 0.0), self.engine.spells_per_customer()
        if rate is not None:
            spells = np.minimum(spells, rate * self.request.total)
        return Differences(spells, _Sojourns(sums.batches), ties + sums.warmup[:, TIES])

    def _wait_in_gap_scale(self, sums: Floats) -> Floats:
        """A wait is homogeneous in all the times, so its derivatives in the two scales add up to itself."""
        return sums[:, WAIT] - sums[:, WORK]

    def _server_time(self, sums: Floats, elapsed: Floats) -> Floats:
        return self.recursion.servers * elapsed

    @property
    def derivative_lanes(self) -> int:
        return self.directions - 1

    def from_lanes(self, lanes: Floats, count: Floats, x: float) -> Floats:
        return self.layout.from_lanes(lanes, count, x)


class Congestion:
    """What the sums of a queue's batches say about its memory."""

    def __init__(self, batches: Floats) -> None:
        self.batches, whole = batches, np.zeros(CUSTOMERS + 1)
        add_up(batches, whole)
        self.whole: list[float] = whole.tolist()
        waited = self.whole[BOUND]
        self.memory = self.whole[SPAN] / waited if waited else 1.0
        self.spells = waited / self.memory

    @property
    def waits(self) -> Floats:
        return self.batches[:, WAIT] / self.batches[:, CUSTOMERS]

    def series(self) -> Iterable[Series]:
        """Return the sojourn times of a single replication."""
        return _Sojourns(self.batches)


@dataclass(slots=True)
class _Sojourns:
    """A series that is made only if the diagnostics come to look at it."""

    batches: Floats

    def __iter__(self) -> Iterator[Series]:
        sums = self.batches[..., None, :, :]
        yield Series(
            "system_time",
            sums[..., WAIT] + sums[..., SERVICE],
            sums[..., CUSTOMERS],
            must_occur=False,
            must_be_steady=True,
        )


def described_servers(servers: float) -> str:
    if servers == math.inf:
        return "Unlimited servers"
    return "1 server" if servers == 1 else f"{servers:,} servers"


def tie_count(sums: Sums) -> int:
    """A tie in the warm-up counts too, since it can put a kink in what is measured."""
    return int(sums.batches[:, TIES].sum() + (0 if sums.warmup is None else sums.warmup[TIES]))


def overload_warning(load: float) -> str:
    return (
        f"the queue is overloaded (load {load:.4g}, and a steady state needs less than 1); waits depend on the "
        "length of the run, and the intervals mean nothing; add servers or lower the load to get a steady state"
    )
