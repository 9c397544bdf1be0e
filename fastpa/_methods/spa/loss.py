"""SPA for the GI/G/1/K queue, given as a `Network`.

Its path jumps only where an arrival and a departure from a full system trade places. The derivative is IPA's, plus
the rate of such trades times their effect. The rate comes from smoothing over the interarrival time. At a trade both
clocks start afresh, so the effect does not depend on the past, and pairs of phantom paths estimate it.
"""

import math
from typing import NamedTuple

import numpy as np

from fastpa._distributions.streams import InputStream
from fastpa._engines.base import Ending, Engine, Job, Sums
from fastpa._engines.features import GENERAL_TIMES, Feature
from fastpa._engines.network.tables import input_slots
from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, Directions
from fastpa._engines.queue.times import LEAD, lowest_lead
from fastpa._engines.request import Request
from fastpa._engines.sequential import Block, Replication, SequentialJob, idle_time
from fastpa._kernels.histogram import COUNT, LANES
from fastpa._kernels.queue import finite_buffer
from fastpa._measures.distribution import derivative_lanes
from fastpa._measures.histogram import Extent, Histogram, HistogramSpec, bits_for
from fastpa._measures.recording import Recorders
from fastpa._methods import steps
from fastpa._methods.base import OwnJobMethod, UnsuitedError
from fastpa._methods.spa.smoothing import Smoother
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats

_ARRIVALS_AT_ONCE = 2**14
_MOST_PLACES, _LONGEST_PAIR, _PILOT_PAIRS, _ENOUGH_PAIRS = 200, 2**22, 64, 200
_PHANTOM_SLOTS = 2**30, 2**30 + 1
_CONSISTENT = Verdict(
    Code.CONSISTENT, "the path jumps only where an arrival just finds room, and smoothing gives the rate of that"
)
_FEW_PAIRS = Verdict(
    Code.UNRELIABLE,
    "a few phantom paths carry the smoothed gradients, as when the queue is seldom empty, so their intervals are "
    "not sound; use more customers, or method='auto'",
)


class LossSpa(OwnJobMethod):
    name = "spa"
    needs = frozenset({Feature.LOSS})
    handles = GENERAL_TIMES | {Feature.LOSS}

    def refusal(self, engine: Engine) -> str | None:
        if super().refusal(engine) or any(
            each.buffer >= _MOST_PLACES for each in engine.network_form.network.stations.values()
        ):
            return (
                "it takes a network only if that is one open class at one server, with no feedback and a buffer "
                f"below {_MOST_PLACES}"
            )
        return None

    def parameter_verdict(self, engine: Engine, parameter: str) -> Verdict:
        return _CONSISTENT

    def job(self, engine: Engine, request: Request) -> Job:
        return _Job(engine, request)


class _Job(SequentialJob):
    def __init__(self, engine: Engine, request: Request) -> None:
        super().__init__(engine, request)
        form = engine.network_form
        network, (name,), ((place, station),) = form.network, form.network.classes, form.network.stations.items()
        roles = {f"{name}.arrival": "arrival", network._role(name, place): "service"}
        inputs, slots = [network._inputs[role] for role in roles], input_slots(network)
        self.streams = [InputStream.of(network._inputs[role], request.key, slots[role]) for role in roles]
        self.phantoms = [InputStream.of(each, request.key, k) for each, k in zip(inputs, _PHANTOM_SLOTS, strict=True)]
        self.places, self.layout = int(station._capacity), Directions(*(each.shapes for each in self.streams))
        gaps, services = (each._law for each in inputs)
        self.mean_gap, self.mean_service, self.is_overloaded = gaps.mean, services.mean, services.mean > gaps.mean

        extent = Extent.of([gaps, services], lowest_lead(gaps), 4 * max(services.farthest, lowest_lead(gaps)))
        # This estimate has so little variance that nearly constant times need finer cells still.
        extent = extent._replace(further_bits=2 * extent.further_bits)
        self.spec = HistogramSpec.covering(LEAD, extent, bits_for(request.total), self.layout.total - 1)
        self.smoother = Smoother("wait", LEAD, self.streams[0].sampler, services, 0.0)
        edges = self.spec.origin + (self.spec.places - 1) * self.spec.unit
        if (
            gaps.has_atoms
            or self.smoother.kink(edges, 0.0, self.layout) is not None
            or not max(gaps.mean, services.mean) < math.inf
        ):
            raise UnsuitedError(
                "method='spa' needs finite means, and interarrival times with a density that does not jump at a "
                "constant service time; use method='auto'"
            )
        self.density = self.smoother.weights(edges, 0.0).density

        self.weights = np.zeros((len(self.parameters), self.layout.total))
        for row, parameter in zip(self.weights, self.parameters, strict=True):
            found = steps.input_parameter(network, form.parameters[parameter])
            if found and found.role in roles:
                row[:] = self.layout.combination(roles[found.role], found.distribution._law.slopes[found.name])
        self.quantities = [form.observables[each].quantity for each in self.observed]
        self.always_zero = frozenset(
            each for each in self.observed if form.structure.is_always_zero(form.observables[each])
        )
        self._lay_out(self.layout.total, 2**21)
        pilot = _Replication(self, request.replications)
        pilot.effects(_PILOT_PAIRS, 0)
        self.pair_length = max(int(pilot.phantom_draws[0]) / _PILOT_PAIRS, 1.0)

    def start(self, replication: int, recorders: Recorders) -> Replication:
        return _Replication(self, replication)

    def doubt(self, sums: Sums) -> Verdict | None:
        """The sums of the pairs' lengths and of their squares say how many pairs carry the estimate.

        Under overload only those do that reach an empty queue, and each of them idles for about an interarrival time.
        """
        lengths, squares, idle = sums.ending.counts
        seldom_empty = self.is_overloaded and idle < _ENOUGH_PAIRS * self.mean_gap
        return _FEW_PAIRS if seldom_empty or lengths**2 < _ENOUGH_PAIRS * squares else None


class _Effects(NamedTuple):
    """What it changes, on average, if an arrival who just finds room is lost instead."""

    losses: float
    time_in_system: float


class _Replication(Replication):
    def __init__(self, job: _Job, replication: int) -> None:
        self.job, self.replication, self.width = job, replication, 1 + job.directions
        self.draws, self.phantom_draws = np.zeros((2, 2), np.int64)  # of interarrival times and of service times
        self.finishes, self.squares, self.longest_clock = np.zeros((job.places, self.width)), 0.0, 0.0
        self.phantom_idle = 0.0

    def advance(self, block: Block) -> Floats:
        job, customers, served_before = self.job, block.customers, int(self.draws[1])
        sums, table = np.zeros((3, self.width)), np.zeros(job.spec.shape)
        for start in range(0, customers, _ARRIVALS_AT_ONCE):
            found = self._admit(min(_ARRIVALS_AT_ONCE, customers - start), table)
            sums += found
            self.longest_clock = max(self.longest_clock, found[0, 0])
        trades = self._trades(Histogram.of(job.spec, table))
        effects = self.effects(math.ceil(customers / 4 / job.pair_length), customers // 2)  # a quarter of the work
        clock, sojourns, work = sums
        arrivals, served = np.zeros((2, self.width))
        arrivals[0], served[0], served[1:] = customers, self.draws[1] - served_before, -effects.losses * trades
        sojourns[1:] += effects.time_in_system * trades
        work[1:] += job.mean_service * served[1:]
        waits = idle_time(sojourns, work)
        ratios = {
            "throughput": (served, clock),
            "system_time": (sojourns, served),
            "wait": (waits, served),
            "loss": (arrivals - served, arrivals),
            "busy": (work, clock),
            "utilization": (work, clock),
            "blocked": (np.zeros_like(clock), clock),
            "starved": (clock - work, clock),
            "queue_length": (waits, clock),
            "in_system": (sojourns, clock),
        }
        return np.array([ratios[quantity] for quantity in job.quantities])

    def ending(self) -> Ending:
        counts = np.array([self.phantom_draws[0], self.squares, self.phantom_idle])
        return Ending(longest_clock=self.longest_clock, counts=counts)

    def _trades(self, histogram: Histogram) -> Floats:
        """Return the rate at which arrivals go from just finding room to just being lost, along each direction."""
        job = self.job
        density = job.density[:, : len(histogram.edges) + 1]
        histogram.check_reach(0.0)
        lanes = histogram.weighted_lanes(density[0])
        slopes = job.layout.from_lanes(derivative_lanes(job.spec, lanes), lanes[:, COUNT], 0.0)
        job.smoother.add_own_terms(slopes, histogram.weighted_counts(density), job.layout)
        return np.asarray(slopes[0])

    def _admit(self, size: int, table: Floats) -> Floats:
        """Run some arrivals, and add to `table` the time from each previous arrival until there is room."""
        job = self.job
        gaps, services = inputs = np.zeros((2, self.width, size + 3))
        scales, shapes = (GAP_SCALE, SERVICE_SCALE), (FIRST_SHAPE, FIRST_SHAPE + job.layout.gap_shapes)
        for rows, stream, start, scale, shape in zip(
            inputs, job.streams, self.draws.tolist(), scales, shapes, strict=True
        ):
            values = stream.draw(self.replication, start, start + size, slopes=rows[1 + shape :][: stream.shapes])
            rows[0, :size] = rows[1 + scale, :size] = values
            rows[2 + scale] = 1.0
        until_room, sums = np.empty((self.width, size)), np.zeros((3, self.width))
        oldest = int(self.draws[1]) % job.places
        self.draws += size, finite_buffer.admit(gaps, services, self.finishes, oldest, until_room, sums)

        rows = np.zeros((LANES * job.spec.shape[0], size))
        rows[:COUNT], rows[COUNT] = until_room[[1 + SERVICE_SCALE, 1 + SERVICE_SHIFT, 1 + GAP_SHIFT]], 1.0
        rows[LANES : LANES + job.layout.shapes] = until_room[1 + FIRST_SHAPE :] + gaps[1 + FIRST_SHAPE :, :size]
        job.spec.add_rows(until_room[0] + gaps[0, :size], rows, table)
        return sums

    def effects(self, pairs: int, size: int) -> _Effects:
        """Run some pairs of phantom paths, drawing about `size` variates of each input at a time."""
        job, sums, left = self.job, np.zeros(4), pairs
        size = min(size, 4 * _ARRIVALS_AT_ONCE) + 256
        while left:
            starts = zip(job.phantoms, self.phantom_draws.tolist(), strict=True)
            gaps, services = (stream.draw(self.replication, start, start + size) for stream, start in starts)
            used = np.zeros(2, np.int64)
            done = finite_buffer.phantoms(gaps, services, job.places, left, used, sums)
            self.phantom_draws += used
            left -= done
            size *= 1 if done else 4
            if size > _LONGEST_PAIR:
                raise UnsuitedError("method='spa' needs a queue that is empty now and then; use method='auto'")
        losses, time_in_system, idle, squares = sums
        self.squares += squares
        self.phantom_idle += idle
        # Idle time stands for as many losses as it would have served. Under overload it varies far less.
        return _Effects((idle / job.mean_service if job.is_overloaded else losses) / pairs, time_in_system / pairs)
