"""A solved sample path: times, duals and per-customer gradients."""

import functools
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpa._arguments import Ties
from fastpa._arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._columns import Column, finite_floats
from fastpa._kernels import duals
from fastpa._paths.inputs import Inputs
from fastpa._paths.segments import SHORTEST_SEGMENT
from fastpa._paths.trace import Trace
from fastpa._paths.workers import Workers

_Array = TypeVar("_Array", bound=NDArray[Any])
_MEASURES = ("wait", "system_time", "finish")


@dataclass(frozen=True, eq=False)
class PathGradient:
    """The derivatives of one number in each customer's service time and arrival time."""

    service: Floats
    arrival: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """The result of `solve`. Arrays hold one entry per customer, in input order, and are read-only.

    The finish times solve the linear program `min sum(F)` subject to `F[i] >= arrival[i] +
    service[i]` (dual `U[i]`) and `F[i] >= F[j] + service[i]` (dual `V[i]`), where j is the customer
    before i on the same server.

    Attributes
    ----------
    servers, ties
        As given to `solve`.
    tie_count
        How often a customer arrived just as their server freed, or waited for two servers that freed
        at once. Above 0, the program is degenerate and derivatives may be one-sided.
    """

    # The private arrays are in order of service.
    _inputs: Inputs
    servers: int | float
    ties: Ties
    _waits: Floats
    _bound_bits: Bytes
    _tied_bits: Bytes
    _chosen: Integers | None  # None for one server
    tie_count: int
    _threads: int

    def __len__(self) -> int:
        return len(self._waits)

    def __repr__(self) -> str:
        mean = f", mean_wait={self._waits.mean():.6g}" if len(self) else ""
        return f"Path(customers={len(self)}, servers={self.servers}{mean}, tie_count={self.tie_count})"

    @property
    def origin(self) -> np.datetime64 | None:
        """If arrivals are timestamps, the first: `arrival`, `start` and `finish` are seconds since."""
        return self._inputs.origin

    @cached_property
    def order(self) -> Integers:
        """The customers' indices in the order in which they were served."""
        return frozen(np.arange(len(self)) if self._inputs.order is None else self._inputs.order)

    @cached_property
    def arrival(self) -> Floats:
        return self._as_given(self._inputs.trace().times(self.origin))

    @cached_property
    def interarrival(self) -> Floats:
        """The time since the arrival before, free of the clock's rounding; for the first, since 0."""
        return self._as_given(np.concatenate([self.arrival[self.order[:1]], self._inputs.trace().gaps()]))

    @cached_property
    def service(self) -> Floats:
        return self._as_given(self._inputs.trace().services.seconds())

    @cached_property
    def wait(self) -> Floats:
        """The time from arrival to the start of service."""
        return self._as_given(self._waits)

    @cached_property
    def system_time(self) -> Floats:
        """The time from arrival to the end of service."""
        return frozen(self.wait + self.service)

    @cached_property
    def start(self) -> Floats:
        return frozen(self.arrival + self.wait)

    @cached_property
    def finish(self) -> Floats:
        return frozen(self.start + self.service)

    @cached_property
    def server(self) -> Integers:
        """The server of each customer, counted from 0."""
        return self._as_given(self._servers_used)

    @property
    def U(self) -> Integers:
        """The size of the local busy period for the customer who opens it, and 0 for the others."""
        return self._duals[0]

    @property
    def V(self) -> Integers:
        """The customers left in the local busy period, this one included; 0 for the one who opens it."""
        return self._duals[1]

    def gradient(self, measure: str = "wait", *, weights: Any = None) -> PathGradient:
        """Differentiate the mean of "wait", "system_time" or "finish" in every input at once.

        With `weights`, one per customer, it is `sum(weights * measure)` that is differentiated. The
        order of service is held fixed, which matters only where arrival times are equal.
        """
        if not isinstance(measure, str) or measure not in _MEASURES:
            raise ValueError(f"measure must be 'wait', 'system_time' or 'finish', got {measure!r}")
        n = len(self)
        own = np.ones(n) if weights is None else finite_floats("weights", weights)
        if len(own) != n:
            raise ValueError(f"weights has {len(own)} entries for {n} customers; give one per customer")
        if self._inputs.order is not None:
            own = own[self._inputs.order]
        service = np.empty(n)
        scratch = np.zeros(int(min(self.servers, n)))
        duals.weigh_followers(frozen(self._bound_bits), frozen(self._servers_used), frozen(own), scratch, service)
        opens = ~self._unpacked(self._bound_bits)
        # Whoever opens a local busy period moves all of it by arriving later. Nobody else moves anyone.
        arrival = np.where(opens, service + own, 0.0) if measure == "finish" else np.where(opens, service, -own)
        if measure != "wait":
            service += own
        if weights is None:
            service /= max(n, 1)
            arrival /= max(n, 1)
        elif not (np.isfinite(service).all() and np.isfinite(arrival).all()):
            raise ValueError("weights are so large that their sums overflow; scale them down")
        return PathGradient(self._as_given(service), self._as_given(arrival))

    def split(self) -> list["Path"]:
        """One single-server path for each server that was used, with the same times and duals.

        Path k holds the customers `numpy.flatnonzero(server == k)`, in input order.
        """
        if not len(self):
            return []
        by_server = np.argsort(self._servers_used, kind="stable")
        borders = np.cumsum(np.bincount(self._servers_used))[:-1]
        bound, tied = self._unpacked(self._bound_bits), self._unpacked(self._tied_bits)
        return [self._part(served, bound[served], tied[served]) for served in np.split(by_server, borders)]

    def _part(self, served: Integers, bound: Flags, tied: Flags) -> "Path":
        whole = self._inputs.trace()
        arrivals = Column("arrivals", self.arrival) if whole.has_gaps else whole.arrivals
        order = None if whole.order is None else np.argsort(np.argsort(whole.order[served]))
        inputs = Inputs(Trace(arrivals.take(served), whole.services.take(served), False, order))
        inputs.origin = self.origin
        bound_bits, tied_bits = np.packbits([bound, tied], axis=1, bitorder="little")
        return Path(
            inputs, 1, self.ties, self._waits[served], bound_bits, tied_bits, None, int(tied.sum()), self._threads
        )

    def _unpacked(self, bits: Bytes) -> Flags:
        return np.unpackbits(bits, count=len(self), bitorder="little").view(np.bool_)

    @property
    def _servers_used(self) -> Integers:
        return np.zeros(len(self), np.int64) if self._chosen is None else self._chosen

    @cached_property
    def _duals(self) -> tuple[Integers, Integers]:
        n, bound = len(self), frozen(self._bound_bits)
        u, v = np.empty(8 * bound.size, np.int64), np.empty(8 * bound.size, np.int64)
        if self._chosen is not None:
            duals.count_servers(bound, frozen(self._chosen), np.zeros(int(min(self.servers, n)), np.int64), u, v)
        else:
            threads = max(min(self._threads, n // SHORTEST_SEGMENT), 1)
            borders = itertools.pairwise(bound.size * k // threads for k in range(threads + 1))
            tasks = (functools.partial(duals.count_one_server, bound, *part, u, v) for part in borders)
            list(Workers(threads).results(tasks))
        return self._as_given(u[:n]), self._as_given(v[:n])

    def _as_given(self, served: _Array) -> _Array:
        """From the order of service to the order of the input."""
        if self._inputs.order is None:
            return frozen(served)
        given: _Array = np.empty_like(served)
        given[self._inputs.order] = served
        return frozen(given)
