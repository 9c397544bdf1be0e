"""`solve_line`: a production line's path on given arrays."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpa._kernels.line import duals, recursion
from fastpa._kernels.line.recursion import BLOCKED, OWN
from fastpa._models.line import Layout
from fastpa._paths import pickling, trees
from fastpa._paths.duals import PathGradient
from fastpa._paths.event_tree import EventTree
from fastpa._paths.line_layout import LineLayout
from fastpa._paths.per_customer import checked_weights
from fastpa._paths.recursion import tie_threshold
from fastpa._paths.trace import Trace
from fastpa._util import validation
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column
from fastpa._util.validation import Ties

_PICKLED_FIELDS = ("service", "servers", "buffers", "never_starved", "tie_count")


class _Walk(NamedTuple):
    """What `_kernels.line.recursion` records, with jobs numbered in order of arrival and times in ticks."""

    plant: LineLayout
    services: Floats
    codes: Bytes
    slots: recursion.Slots | None
    jobs: Integers
    departures: Floats


@dataclass(frozen=True, eq=False, repr=False)
class LinePath:
    """The result of `solve_line`. Arrays are read-only, with a row for each job and a column for each station.

    The departure times D solve the linear program `min sum(D)` subject to three constraints: a job leaves
    a service time after it left the station before (dual `U`), a service time after its server was freed
    (dual `V`), and no earlier than the departure from the next station that makes room for it (dual `B`).

    Attributes
    ----------
    arrival, exit, system_time
        One entry for each job. On a line that is never starved, a job arrives when it starts.
    start, finish, departure
        When a job's service starts and ends, and when it leaves the server, which is later if it is blocked.
    order
        The jobs in order of arrival, and then in the order in which they leave each station.
    tie_count, origin
        As in `Path`.
    """

    _walk: _Walk
    _clock: Clock
    _names: Integers  # the index in the input of each job
    service: Floats
    servers: tuple[int, ...]
    buffers: tuple[int | float, ...]
    never_starved: bool
    tie_count: int

    def __getstate__(self) -> pickling.State:
        walk = self._walk
        return pickling.versioned(
            steps=(walk.services, walk.codes, walk.slots, walk.jobs, walk.departures),
            clock=pickling.clock_state(self._clock),
            arrival_order=self._names,
            **{name: getattr(self, name) for name in _PICKLED_FIELDS},
        )

    def __setstate__(self, state: pickling.State) -> None:
        if pickling.has_version(state, "LinePath"):
            steps, clock, order = state["steps"], pickling.restore_clock(state["clock"]), state["arrival_order"]
        else:
            steps, clock, order = state["_walk"][1:], state["_clock"], state["_names"]
        layout = _line_layout(state["servers"], state["buffers"], len(order), fed=not state["never_starved"])
        vars(self).update({name: state[name] for name in _PICKLED_FIELDS})
        vars(self).update(_walk=_Walk(layout, *steps), _clock=clock, _names=order, service=frozen(state["service"]))

    def __len__(self) -> int:
        return len(self.service)

    def __repr__(self) -> str:
        mean = f", mean_system_time={self.system_time.mean():.6g}" if len(self) else ""
        return f"LinePath(jobs={len(self)}, stations={len(self.servers)}{mean}, tie_count={self.tie_count})"

    @property
    def origin(self) -> np.datetime64 | None:
        return self._clock.origin

    @cached_property
    def order(self) -> Integers:
        return frozen(np.take(self._names, self._real(self._walk.jobs, 1)))

    @cached_property
    def arrival(self) -> Floats:
        return frozen(self._clock.seconds(self._times[:, 0]))

    @cached_property
    def departure(self) -> Floats:
        return frozen(self._clock.seconds(self._times[:, 1:]))

    @property
    def exit(self) -> Floats:
        return self.departure[:, -1]

    @cached_property
    def system_time(self) -> Floats:
        return frozen(self._clock.durations(self._times[:, -1] - self._times[:, 0]))

    @cached_property
    def start(self) -> Floats:
        return frozen(self._clock.seconds(self._starts))

    @cached_property
    def finish(self) -> Floats:
        ends = self._starts.copy()
        ends[self._names] += self._walk.services[1:, 1:].T
        return frozen(self._clock.seconds(ends))

    @property
    def U(self) -> Integers:
        return self._duals[0]

    @property
    def V(self) -> Integers:
        return self._duals[1]

    @property
    def B(self) -> Integers:
        return self._duals[2]

    @cached_property
    def tree(self) -> EventTree:
        """Its `events` are each job's "arrival", and by station its "start", "finish" and "departure"."""
        return trees.of_line(self)

    def gradient(self, measure: str = "system_time", *, weights: Any = None) -> PathGradient:
        """Differentiate the mean "system_time" or "exit", or `sum(weights * measure)`, in every input at once.

        The result's `service` has a row for each job and a column for each station.
        """
        if not isinstance(measure, str) or measure not in ("system_time", "exit"):
            raise ValueError(f"measure must be 'system_time' or 'exit', got {measure!r}")
        n = len(self)
        own = np.full(n, 1 / max(n, 1)) if weights is None else checked_weights(weights, n)
        given = np.zeros((n, len(self.servers) + 1))
        given[:, 0], given[:, -1] = -own * (measure == "system_time"), own
        served, _ = self._sweep(given)
        if not np.isfinite(served).all():
            raise ValueError("weights are so large that their sums overflow; scale them down")
        zeros = np.broadcast_to(0.0, n)
        return PathGradient(frozen(served[:, 1:]), zeros if self.never_starved else frozen(served[:, 0]), zeros, zeros)

    @cached_property
    def _times(self) -> Floats:
        return self._by_job(self._walk.departures, 1)

    @cached_property
    def _starts(self) -> Floats:
        departures = self._walk.departures
        own = np.vstack([np.full((1, departures.shape[1]), -math.inf), departures[:-1]])[: len(departures)]
        return self._by_job(np.maximum(np.roll(departures, 1, axis=1), own), 0)[:, 1:]

    @cached_property
    def _duals(self) -> list[Integers]:
        given = np.ones((len(self), len(self.servers) + 1))
        given[:, 0] = 0.0
        served, held = self._sweep(given)
        counts = served[:, 1:] * ~self._follows, served[:, 1:] * self._follows, held[:, 1:]
        return [frozen(each.astype(np.int64)) for each in counts]

    @cached_property
    def _follows(self) -> Flags:
        """Whether a job's start waited for its server."""
        follows = self._by_job(self._walk.codes & OWN, 0) > 0
        follows[:, 1] |= self._by_job(self._walk.codes & BLOCKED, 1)[:, 0] > 0  # the source waits for that same event
        return follows[:, 1:]

    def _sweep(self, given: Floats) -> tuple[Floats, Floats]:
        """From each departure's weight to that of each service time, and of each job's being blocked."""
        plant, _, codes, slots, jobs, _ = self._walk
        steps, columns = codes.shape
        weights = np.take_along_axis(np.vstack([given[self._names], np.zeros(columns)]), jobs, axis=0)
        state, served = (np.zeros(columns), np.zeros(plant.size)), np.empty((columns, steps))
        duals.sweep(plant.wiring, 0, codes, slots, 0.0, None, weights, state, served)
        return self._by_job(served.T, 0), self._by_job(weights, 1)

    def _real(self, by_step: NDArray[Any], leaving: int) -> NDArray[Any]:
        """The nodes without the dummies: those of the starts, or of the departures if `leaving` is 1."""
        lags = [*self._walk.plant.lags, self._walk.plant.wiring.lag][leaving:]
        return np.column_stack([column[lag : lag + len(self)] for column, lag in zip(by_step.T, lags, strict=False)])

    def _by_job(self, by_step: NDArray[Any], leaving: int) -> NDArray[Any]:
        real = self._real(by_step, leaving)
        jobs = self.order if leaving else np.column_stack([self.order[:, 0], self.order[:, :-1]])
        found = np.empty_like(real)
        np.put_along_axis(found, jobs, real, axis=0)
        return found


def solve_line(arrivals: Any, services: Any, *, buffers: Any = None, servers: Any = 1, ties: Ties = "join") -> LinePath:
    """Solve a production line with blocking after service on given inputs.

    Parameters
    ----------
    arrivals
        Arrival times, as in `solve`. With None the line is never starved, and takes its jobs in order from time 0.
    services
        Service times, with a row for each job and a column for each station.
    buffers, servers
        As in `Line`.
    ties
        As in `solve`.
    """
    columns = _columns(services)
    _refuse_unlimited(servers)
    n, layout = len(columns[0]), Layout.of(len(columns), servers, buffers)
    trace = Trace.of(np.zeros(n) if arrivals is None else arrivals, None, columns[0].values)
    trace.arrivals.check(signed=True)
    names = np.argsort(trace.arrivals.raw, kind="stable")
    trace = Trace(trace.arrivals.take(names), trace.services, False)
    plant = _line_layout(layout.servers, layout.buffers, n, fed=arrivals is not None)
    steps, counted = n + plant.wiring.lag, np.zeros((len(columns) + 1, n + 1))
    counted[1:, 1:] = [Clock(trace.ticks).count(column)[names] for column in columns]
    shape, tied = (steps, len(counted)), np.zeros(1, np.int64)
    walk = _Walk(
        plant,
        frozen(counted),
        np.empty(shape, np.uint8),
        plant.slots(steps),
        np.empty(shape, np.int64),
        np.empty(shape),
    )
    entries = np.append(trace.clock_times(), np.full(plant.wiring.lag, math.inf))
    recursion.advance(
        plant.wiring,
        0,
        (walk.services.ravel(), 1 + (n + 1) * np.arange(len(counted))),
        tie_threshold(validation.tie_rule(ties)),
        np.full(plant.size, -math.inf),
        walk.codes,
        walk.slots,
        None,
        tied,
        (entries, np.full(plant.size, -1), walk.jobs, walk.departures),
    )
    if n and not math.isfinite(walk.departures[-1, -1]):
        raise ValueError("arrivals and services are so large that their sums overflow; use a coarser unit")
    seconds = frozen(np.column_stack([column.seconds() for column in columns]))
    return LinePath(walk, trace.clock, names, seconds, *layout, arrivals is None, int(tied[0]))


def _refuse_unlimited(servers: Any) -> None:
    if isinstance(servers, list | tuple) or np.ndim(servers):
        named = {f"servers[{k}]": count for k, count in enumerate(servers)}
    else:
        named = {"servers": servers}
    for name, count in named.items():
        if np.any(count == math.inf):
            raise ValueError(
                f"{name} is inf, but solve_line needs a finite number of servers at each station; give a count, "
                "or use simulate with a Line, which takes unlimited servers"
            )


def _line_layout(servers: tuple[int, ...], buffers: tuple[int | float, ...], jobs: int, *, fed: bool) -> LineLayout:
    limiting = tuple(size if size < jobs else math.inf for size in buffers)  # one that holds every job is no limit
    return LineLayout.of(Layout(servers, limiting), fed=fed)


def _columns(services: Any) -> list[Column]:
    rule = "services must have a row for each job and a column for each station"
    try:
        table = np.array(services, dtype=object) if isinstance(services, list | tuple) else np.asanyarray(services)
    except ValueError:
        raise ValueError(f"{rule}, but its rows differ in length") from None
    if table.ndim != 2 or not table.shape[1]:
        raise ValueError(f"{rule}, got shape {table.shape}")
    columns = [Column.of(f"services[:, {k}]", column) for k, column in enumerate(table.T)]
    for column in columns:
        if column.kind == "instant":
            raise TypeError(f"{column.name} must hold durations, got timestamps")
        column.check(signed=False)
    return columns
