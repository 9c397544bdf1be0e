"""`solve_line`: a production line's path on given arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpa._kernels.line import duals, recursion
from fastpa._kernels.line.recursion import BLOCKED, OWN
from fastpa._models.line import Layout
from fastpa._paths import decimals, pickling, trees
from fastpa._paths.duals import PathGradient
from fastpa._paths.event_tree import EventTree
from fastpa._paths.line_layout import LineLayout
from fastpa._paths.per_customer import TimeLike, TimesLike, checked_weights
from fastpa._paths.recursion import tie_threshold
from fastpa._paths.trace import Trace
from fastpa._util import validation
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column
from fastpa._util.validation import Ties

_PICKLED_FIELDS = ("service", "servers", "buffers", "never_starved", "tie_count")


class _Walk(NamedTuple):
    """The arrays of one run of `_kernels.line.recursion`. Jobs are numbered in order of arrival; times are in ticks."""

    layout: LineLayout
    services: Floats  # (columns, 1 + jobs), where row 0 and column 0 hold the zeros of the source and of dummy jobs
    codes: Bytes  # (steps, columns): the constraints that bind each start and departure
    slots: recursion.Slots | None
    jobs: Integers  # (steps, columns): the job that departs
    departures: Floats  # (steps, columns)


@dataclass(frozen=True, eq=False, repr=False)
class LinePath:
    """The result of `solve_line`. Arrays are read-only, with a row for each job and a column for each station.

    The departure times D solve the linear program `min sum(D)` subject to three constraints: a job leaves
    a service time after it left the station before (dual `U`), a service time after its server was freed
    (dual `V`), and no earlier than the departure from the next station that makes room for it (dual `B`).

    Attributes
    ----------
    service
        The service times.
    servers, buffers
        The servers of each station, and the waiting places between each station and the next.
    never_starved
        Whether the line was solved without arrival times.
    tie_count
        How often two constraints bind at once. Above 0, derivatives may be one-sided.
    """

    _walk: _Walk
    _clock: Clock
    _arrival_order: Integers  # the jobs' indices in the input, in order of arrival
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
            arrival_order=self._arrival_order,
            **{name: getattr(self, name) for name in _PICKLED_FIELDS},
        )

    def __setstate__(self, state: pickling.State) -> None:
        if pickling.has_version(state, "LinePath"):
            steps, clock, order = state["steps"], pickling.restore_clock(state["clock"]), state["arrival_order"]
        else:
            steps, clock, order = state["_walk"][1:], state["_clock"], state["_names"]
        layout = _line_layout(state["servers"], state["buffers"], len(order), fed=not state["never_starved"])
        vars(self).update({name: state[name] for name in _PICKLED_FIELDS})
        vars(self).update(
            _walk=_Walk(layout, *steps), _clock=clock, _arrival_order=order, service=frozen(state["service"])
        )

    def __len__(self) -> int:
        return len(self.service)

    def __repr__(self) -> str:
        mean = f", mean_system_time={self.system_time.mean():.6g}" if len(self) else ""
        return f"LinePath(jobs={len(self)}, stations={len(self.servers)}{mean}, tie_count={self.tie_count})"

    @property
    def origin(self) -> np.datetime64 | None:
        """If the arrivals are timestamps, the first one, from which all times count in seconds. Otherwise None."""
        return self._clock.origin

    @cached_property
    def order(self) -> Integers:
        """The jobs' indices: in order of arrival in column 0, and of departure from station j in column j + 1."""
        return frozen(np.take(self._arrival_order, self._without_dummies(self._walk.jobs, departing=True)))

    @cached_property
    def arrival(self) -> Floats:
        """The arrival time of each job. On a line that is never starved, a job arrives when it starts."""
        return frozen(self._clock.seconds(self._times[:, 0]))

    @cached_property
    def departure(self) -> Floats:
        """The time at which a job leaves each station, which is after `finish` if it is blocked."""
        return frozen(self._clock.seconds(self._times[:, 1:]))

    @property
    def exit(self) -> Floats:
        """The time at which each job leaves the last station."""
        return self.departure[:, -1]

    @cached_property
    def system_time(self) -> Floats:
        """The sojourn time of each job, from `arrival` to `exit`."""
        return frozen(self._clock.durations(self._times[:, -1] - self._times[:, 0]))

    @cached_property
    def start(self) -> Floats:
        """The time at which a job's service starts at each station."""
        return frozen(self._clock.seconds(self._starts))

    @cached_property
    def finish(self) -> Floats:
        """The time at which a job's service ends at each station."""
        ends = self._starts.copy()
        ends[self._arrival_order] += self._walk.services[1:, 1:].T
        return frozen(self._clock.seconds(ends))

    @property
    def U(self) -> Integers:
        """The dual of a departure whose service started as soon as the job reached the station."""
        return self._duals[0]

    @property
    def V(self) -> Integers:
        """The dual of a departure whose service started when a server became free."""
        return self._duals[1]

    @property
    def B(self) -> Integers:
        """The dual of a departure that was blocked by the next station."""
        return self._duals[2]

    @cached_property
    def tree(self) -> EventTree:
        """The path as a tree. Its `events` are each job's "arrival", and by station "start", "finish", "departure"."""
        return trees.of_line(
            arrivals=self.arrival,
            services=self.service,
            order=self.order,
            waited=self._waited_for_server,
            blocked=self.B > 0,
            servers=self.servers,
            buffers=self.buffers,
            never_starved=self.never_starved,
        )

    def gradient(self, measure: str = "system_time", *, weights: ArrayLike | None = None) -> PathGradient:
        """Differentiate the mean of a measure with respect to every arrival time and service time.

        Parameters
        ----------
        measure
            "system_time" or "exit".
        weights
            One for each job, to differentiate `sum(weights * measure)` in place of the mean.

        Returns
        -------
        PathGradient
            Its `service` has a row for each job and a column for each station.
        """
        if not isinstance(measure, str) or measure not in ("system_time", "exit"):
            raise ValueError(f"measure must be 'system_time' or 'exit', got {measure!r}")
        n = len(self)
        own = np.full(n, 1 / max(n, 1)) if weights is None else checked_weights(weights, n)
        time_weights = np.zeros((n, len(self.servers) + 1))  # of the arrival, and of each departure
        time_weights[:, -1] = own
        if measure == "system_time":
            time_weights[:, 0] = -own
        derivatives, _ = self._backward_pass(time_weights)
        if not np.isfinite(derivatives).all():
            raise ValueError("weights are so large that their sums overflow; scale them down")
        zeros = np.broadcast_to(0.0, n)
        arrival = zeros if self.never_starved else frozen(derivatives[:, 0])
        return PathGradient(frozen(derivatives[:, 1:]), arrival, zeros, zeros)

    @cached_property
    def _times(self) -> Floats:
        """Each job's arrival time and then its departure times, in ticks."""
        return self._by_job(self._walk.departures, departing=True)

    @cached_property
    def _starts(self) -> Floats:
        """A start is the later of this step's departure upstream and the station's own previous departure."""
        departures = self._walk.departures
        upstream = np.roll(departures, 1, axis=1)
        previous = np.vstack([np.full((1, departures.shape[1]), -math.inf), departures[:-1]])[: len(departures)]
        return self._by_job(np.maximum(upstream, previous), departing=False)[:, 1:]

    @cached_property
    def _duals(self) -> list[Integers]:
        """U, V and B."""
        time_weights = np.ones((len(self), len(self.servers) + 1))
        time_weights[:, 0] = 0.0
        of_service, of_blocking = self._backward_pass(time_weights)
        u = np.where(self._waited_for_server, 0.0, of_service[:, 1:])
        v = np.where(self._waited_for_server, of_service[:, 1:], 0.0)
        return [frozen(dual.astype(np.int64)) for dual in (u, v, of_blocking[:, 1:])]

    @cached_property
    def _waited_for_server(self) -> Flags:
        waited = self._by_job(self._walk.codes & OWN, departing=False) > 0
        # The source of a line that is never starved is blocked until the first station has a free server.
        waited[:, 1] |= self._by_job(self._walk.codes & BLOCKED, departing=True)[:, 0] > 0
        return waited[:, 1:]

    def _backward_pass(self, time_weights: Floats) -> tuple[Floats, Floats]:
        """For `sum(time_weights * _times)`: the derivative in each service time, and the dual of each blocking."""
        walk = self._walk
        steps, columns = walk.codes.shape
        with_dummy = np.vstack([time_weights[self._arrival_order], np.zeros(columns)])
        weights = np.take_along_axis(with_dummy, walk.jobs, axis=0)  # the kernel turns these into the blocking duals
        state = np.zeros(columns), np.zeros(walk.layout.size)
        of_service = np.empty((columns, steps))
        duals.sweep(walk.layout.wiring, 0, walk.codes, walk.slots, 0.0, None, weights, state, of_service)
        return self._by_job(of_service.T, departing=False), self._by_job(weights, departing=True)

    def _without_dummies(self, by_step: NDArray[Any], *, departing: bool) -> NDArray[Any]:
        """Keep the steps of each column in which a real job starts or, if `departing`, in which one departs."""
        layout = self._walk.layout
        lags = [*layout.lags[1:], layout.wiring.lag] if departing else layout.lags
        return np.column_stack([column[lag : lag + len(self)] for column, lag in zip(by_step.T, lags, strict=True)])

    def _by_job(self, by_step: NDArray[Any], *, departing: bool) -> NDArray[Any]:
        """From a row for each step to a row for each job: the job that starts in that step, or the one that departs."""
        values = self._without_dummies(by_step, departing=departing)
        jobs = self.order if departing else np.column_stack([self.order[:, 0], self.order[:, :-1]])
        by_job = np.empty_like(values)
        np.put_along_axis(by_job, jobs, values, axis=0)
        return by_job


def solve_line(
    arrivals: TimesLike | None,
    services: ArrayLike | Sequence[Sequence[TimeLike]],
    *,
    buffers: ArrayLike | Sequence[float | None] | None = None,
    servers: ArrayLike = 1,
    ties: Ties = "join",
) -> LinePath:
    """Solve a production line with blocking after service on given inputs.

    Parameters
    ----------
    arrivals
        Arrival times, as in `solve`. With None the line is never starved, and takes its jobs in order from time 0.
    services
        Service times, with a row for each job and a column for each station.
    buffers
        The waiting places between each station and the next, or one number for all. They do not include the
        servers. None and `math.inf` are unlimited.
    servers
        The finite number of identical servers at each station, or one number for all.
    ties
        "join" or "split", as in `solve`.

    Returns
    -------
    LinePath
        Every job's times at every station, with the duals and gradients.

    Examples
    --------
    The second job finishes at the first station at time 2, and is blocked there until time 4.

    >>> import fastpa as fp
    >>> path = fp.solve_line([0, 1], [[1, 3], [1, 1]], buffers=0)
    >>> path.finish[1], path.departure[1]
    (array([2., 5.]), array([4., 5.]))
    """
    columns = _service_columns(services)
    _refuse_unlimited(servers)
    n = len(columns[0])
    stations = Layout.of(len(columns), servers, buffers)
    server_counts = tuple(map(int, stations.servers))
    trace = Trace.of(np.zeros(n) if arrivals is None else arrivals, None, columns[0].values)
    trace.arrivals.check(signed=True)
    times, *columns = decimals.recognized(trace.as_given().arrivals, columns, has_gaps=False)
    order = np.argsort(times.counts(), kind="stable")
    trace = Trace(times.take(order), max(columns, key=lambda column: column.unit.denominator), has_gaps=False)
    layout = _line_layout(server_counts, stations.buffers, n, fed=arrivals is not None)
    in_ticks = np.zeros((len(columns) + 1, n + 1))
    in_ticks[1:, 1:] = [Clock(trace.ticks).count(column)[order] for column in columns]
    walk, tie_count = _run(layout, trace.clock_times(), frozen(in_ticks), validation.tie_rule(ties))
    seconds = frozen(np.column_stack([column.seconds() for column in columns]))
    return LinePath(walk, trace.clock, order, seconds, server_counts, stations.buffers, arrivals is None, tie_count)


def _run(layout: LineLayout, arrivals: Floats, services: Floats, ties: Ties) -> tuple[_Walk, int]:
    """Run the recursion on sorted arrival times and on `_Walk.services`. The second result is the number of ties."""
    n, columns = len(arrivals), len(services)
    steps = n + layout.wiring.lag
    codes = np.empty((steps, columns), np.uint8)
    slots = layout.slots(steps)
    jobs = np.empty((steps, columns), np.int64)
    departures = np.empty((steps, columns))
    tie_count = np.zeros(1, np.int64)
    entries = np.append(arrivals, np.full(layout.wiring.lag, math.inf))  # the last steps only drain the pools
    recursion.advance(
        layout.wiring,
        0,
        (services.ravel(), 1 + (n + 1) * np.arange(columns)),
        tie_threshold(ties),
        np.full(layout.size, -math.inf),
        codes,
        slots,
        None,
        tie_count,
        (entries, np.full(layout.size, -1), jobs, departures),
    )
    if n and not math.isfinite(departures[-1, -1]):
        raise ValueError("arrivals and services are so large that their sums overflow; use a coarser unit")
    return _Walk(layout, services, codes, slots, jobs, departures), int(tie_count[0])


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


def _service_columns(services: Any) -> list[Column]:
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
