"""Smoothed perturbation analysis of the GI/G/1/K queue.

Its path jumps only where an arrival and a departure from a full system trade places. The derivative is IPA's, plus
the rate of such trades times their effect. The rate comes from smoothing over the gap. At a trade both clocks start
afresh, so the effect does not depend on the past, and pairs of phantom paths estimate it.
"""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import Feed
from fastpa._engines.job import idle
from fastpa._engines.network.job import NetworkSystem
from fastpa._engines.queue import directions
from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.request import Request, UnsuitedError
from fastpa._kernels.histogram import COUNT, LANES, locate
from fastpa._kernels.queue import finite_buffer
from fastpa._measures.distribution import Levels
from fastpa._measures.histogram import Histogram, Tally
from fastpa._methods.pathwise import smoothing_bits
from fastpa._methods.spa.smoothing import Smoother
from fastpa._models.network import Network
from fastpa._models.stations import Open
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Words, frozen

BLOCK = 2**14
_MOST_PLACES, _LONGEST_PAIR, _PILOT_PAIRS = 200, 2**22, 64
_ENOUGH_PAIRS = 200
_FEW_PAIRS = (
    "a few long phantom paths carry the smoothed gradients, as when the queue is seldom empty, so their intervals are "
    "not sound; use more customers, or method='auto'"
)
_PHANTOM_SLOTS = 2**30, 2**30 + 1
_CONSISTENT = True, "the path jumps only where an arrival just finds room, and smoothing gives the rate of that"


class LossSystem(NetworkSystem):
    method = "spa"

    def __init__(self, model: Network, request: Request, key: Words) -> None:
        super().__init__(model, request, key)
        (name, kind), (place, station) = next(iter(model.classes.items())), next(iter(model.stations.items()))
        alone = len(model.classes) == len(model.stations) == station.servers == 1 and station.speeds is None
        if not (alone and isinstance(kind, Open) and not kind._routes[place].targets and station.buffer < _MOST_PLACES):
            raise UnsuitedError(
                "method='spa' takes a network only if it is one open class at one server, with no feedback and a "
                f"buffer below {_MOST_PLACES}; use method='auto'"
            )
        roles = {"arrival": f"{name}.arrival", "service": model._role(name, place)}
        inputs = [model._inputs[role] for role in roles.values()]
        self.feeds = [self.lowered.feeds[list(model._inputs).index(role)] for role in roles.values()]
        self.spares = [Feed.of(each, key, slot) for each, slot in zip(inputs, _PHANTOM_SLOTS, strict=True)]
        self.places, self.shapes = int(station._capacity), (self.feeds[0].shapes, self.feeds[1].shapes)
        gaps, services = (each._law for each in inputs)
        scale, bits = min(gaps.mean, services.mean or math.inf), smoothing_bits(request)
        self.tally = Tally.spanning("lead", 0.0, scale, 4 * services.farthest, bits, sum(self.shapes))
        self.smoother = Smoother("lead", self.feeds[0].sampler, services, 0.0)
        edges = (self.tally.places - 1) * self.tally.unit
        if gaps.has_atoms or self.smoother.is_kinked(edges, 0.0) or not max(gaps.mean, services.mean) < math.inf:
            raise UnsuitedError(
                "method='spa' needs finite means, and gaps with a density that does not jump at a constant service "
                "time; use method='auto'"
            )
        self.smoothing, self.probes, self.stretch = self.smoother.weights(edges, 0.0), (), 2**21

        own = {
            f"{role}.{each}": slope for role in roles for each, slope in model._inputs[roles[role]]._law.slopes.items()
        }
        found = directions.combinations(own, own, self.shapes)
        renamed = {roles[each.partition(".")[0]] + "." + each.partition(".")[2]: row for each, row in found.items()}
        self.width, self.mean = 1 + FIRST_SHAPE + sum(self.shapes), services.mean
        self.overloaded = services.mean > gaps.mean
        self.weights = np.array([renamed.get(each, np.zeros(self.width - 1)) for each in self.parameters])
        pilot = _Walker(self, request.replications)
        pilot.effects(_PILOT_PAIRS, 0)
        self.pair_length = max(int(pilot.spent[0]) / _PILOT_PAIRS, 1.0)

    def walker(self, replication: int) -> "_Walker":
        return _Walker(self, replication)

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, _CONSISTENT)

    def notes(self, walker: "_Walker") -> Floats:
        return np.array([walker.spent[0], walker.squares])

    def doubt(self, notes: Floats) -> str | None:
        """The pairs' lengths, and their squares, say how many pairs carry the estimate."""
        return None if notes[0] ** 2 >= _ENOUGH_PAIRS * notes[1] else _FEW_PAIRS


class _Walker:
    ties, backlog, longest_clock = 0, 0.0, 0.0

    def __init__(self, system: LossSystem, replication: int) -> None:
        self.system, self.replication = system, replication
        self.drawn, self.spent = np.zeros((2, 2), np.int64)  # gaps and service times, by the path and by phantoms
        self.finishes, self.squares = np.zeros((system.places, system.width)), 0.0

    def advance(self, customers: int) -> Floats:
        system, tally, before = self.system, self.system.tally, int(self.drawn[1])
        sums, tallied = np.zeros((3, system.width)), np.zeros(tally.shape)
        for start in range(0, customers, BLOCK):
            found = self._block(min(BLOCK, customers - start), tallied)
            sums, self.longest_clock = sums + found, max(self.longest_clock, found[0, 0])
        levels = Levels("wait", Histogram.of(tally, tallied), system.smoother, system.shapes)
        trades = levels.at(0.0, system.smoothing).slopes[0]
        # Phantoms get about a quarter of the work.
        more_lost, more_time = self.effects(math.ceil(customers / 4 / system.pair_length), customers // 2)
        (clock, stays, work), (arrivals, served) = sums, np.zeros((2, system.width))
        arrivals[0], served[0], served[1:] = customers, self.drawn[1] - before, -more_lost * trades
        stays[1:] += more_time * trades
        work[1:] += system.mean * served[1:]
        ratios = {
            "throughput": (served, clock),
            "system_time": (stays, served),
            "loss": (arrivals - served, arrivals),
            "busy": (work, clock),
            "blocked": (0 * clock, clock),
            "starved": (clock - work, clock),
            "queue_length": (idle(stays, work), clock),
        }
        return np.array([ratios[what] for what, _ in system.subjects])

    def _block(self, size: int, tallied: Floats) -> Floats:
        system, (of_gaps, of_services) = self.system, self.system.shapes
        gaps, services = inputs = np.zeros((2, system.width, size + 3))
        firsts = (GAP_SCALE, FIRST_SHAPE), (SERVICE_SCALE, FIRST_SHAPE + of_gaps)
        for rows, feed, start, (scale, shape) in zip(inputs, system.feeds, self.drawn.tolist(), firsts, strict=True):
            values = feed.draw(
                self.replication, start, start + size, Sampler.scratch(size), rows[1 + shape :][: feed.shapes]
            )
            rows[0, :size], rows[1 + scale, :size], rows[2 + scale] = values, values, 1.0
        gates, sums = np.empty((system.width, size)), np.zeros((3, system.width))
        self.drawn += (
            size,
            finite_buffer.admit(gaps, services, self.finishes, int(self.drawn[1]) % system.places, gates, sums),
        )

        rows = np.zeros((LANES * system.tally.shape[0], size))
        rows[:COUNT], rows[COUNT] = gates[[1 + SERVICE_SCALE, 1 + SERVICE_SHIFT, 1 + GAP_SHIFT]], 1.0
        rows[LANES : LANES + of_gaps + of_services] = gates[1 + FIRST_SHAPE :] + gaps[1 + FIRST_SHAPE :, :size]
        cells, places = np.empty(size, np.int64), np.empty(size)
        locate(system.tally.grid, gates[0], frozen(gaps[0]), cells, places)
        system.tally.add_rows(rows, cells, places, tallied, 0)
        return sums

    def effects(self, pairs: int, size: int) -> Floats:
        """The further losses and time in the system, as a mean over some pairs of phantoms.

        About `size` variates of each input are drawn at a time.
        """
        effects, left, size = np.zeros(4), pairs, min(size, 4 * BLOCK) + 256
        while left:
            inputs = zip(self.system.spares, self.spent.tolist(), strict=True)
            gaps, services = (feed.draw(self.replication, at, at + size, Sampler.scratch(size)) for feed, at in inputs)
            used = np.zeros(2, np.int64)
            done = finite_buffer.phantoms(gaps, services, self.system.places, left, used, effects)
            self.spent += used
            left, size = left - done, size * (1 if done else 4)
            if size > _LONGEST_PAIR:
                raise UnsuitedError("method='spa' needs a queue that is empty now and then; use method='auto'")
        self.squares += effects[3]
        # Idle time stands for as many losses as it would have served. Under overload it varies far less.
        lost = effects[2] / self.system.mean if self.system.overloaded else effects[0]
        return np.array([lost / pairs, effects[1] / pairs])
