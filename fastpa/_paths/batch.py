"""`solve_batch`: many short paths in one call."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpa._paths import decimals, links
from fastpa._paths.duals import PathGradient, checked_measure
from fastpa._util import validation
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column
from fastpa._util.validation import Ties


@dataclass(frozen=True, eq=False, repr=False)
class PathBatch:
    """Many sample paths of one length, as `solve_batch` returns them.

    Its arrays are those of a `Path`, with a row for each path and a column for each customer.

    Attributes
    ----------
    arrival, service, wait
        The arrival times, the service times and the waiting times.
    servers
        The number of servers.
    """

    arrival: Floats
    service: Floats
    wait: Floats
    servers: int | float
    _bound: Bytes
    _chosen: NDArray[np.int32]
    # For decimal fractions: the ticks in one unit of time, and the arrival, service and waiting times in those ticks.
    _ticks: int = 1
    _counted: tuple[Floats, Floats, Floats] | None = None

    def __len__(self) -> int:
        return len(self.wait)

    def __repr__(self) -> str:
        return f"PathBatch(paths={len(self)}, customers={self.wait.shape[1]}, servers={self.servers})"

    @cached_property
    def system_time(self) -> Floats:
        """The sojourn times: waiting time plus service time."""
        if self._counted is None:
            return frozen(self.wait + self.service)
        _, service, wait = self._counted
        return frozen((wait + service) / self._ticks)

    @cached_property
    def start(self) -> Floats:
        """The times at which service starts."""
        if self._counted is None:
            return frozen(self.arrival + self.wait)
        arrival, _, wait = self._counted
        return frozen(np.where(wait > 0, np.maximum((arrival + wait) / self._ticks, self.arrival), self.arrival))

    @cached_property
    def finish(self) -> Floats:
        """The departure times."""
        if self._counted is None:
            return frozen(self.start + self.service)
        arrival, service, wait = self._counted
        return frozen(np.maximum((arrival + wait + service) / self._ticks, self.start))

    @cached_property
    def U(self) -> Integers:
        """The size of the local busy period for a customer who begins it, and 0 for the others."""
        return frozen(self._counts * ~self._follows)

    @cached_property
    def V(self) -> Integers:
        """The customers left in the local busy period, this one included; 0 for the one who begins it."""
        return frozen(self._counts * self._follows)

    def gradient(self, measure: str = "wait", *, weights: ArrayLike | None = None) -> PathGradient:
        """Differentiate each path's mean of a measure in every arrival time and service time.

        Parameters
        ----------
        measure
            "wait", "system_time" or "finish".
        weights
            If given, each path's `sum(weights * measure)` is differentiated in place of its mean. It is one number, one
            for each customer, or one for each path and customer.

        Returns
        -------
        PathGradient
            The derivatives, with a row for each path.

        Examples
        --------
        >>> import fastpa as fp
        >>> paths = fp.solve_batch([0, 1, 2.5], [[2, 2, 1], [2, 1, 1]])
        >>> paths.gradient("wait", weights=[0, 1, 0]).service
        array([[1., 0., 0.],
               [1., 0., 0.]])
        """
        checked_measure(measure)
        given = np.float64(1 / max(self.wait.shape[1], 1)) if weights is None else _float_copy("weights", weights)
        if not np.isfinite(given).all() or given.shape not in ((), self.wait.shape, self.wait.shape[1:]):
            raise ValueError(f"weights must be finite, with the shape {self.wait.shape} or that of one row")
        own = np.broadcast_to(given, self.wait.shape)
        arrival, service = links.pull(self._solved_arrival, self._bound, self._chosen, own)
        if not np.isfinite(arrival).all():
            raise ValueError("weights are so large that their sums overflow; scale them down")
        if measure != "wait":
            service = service + own
        if measure == "finish":
            arrival = arrival + own
        zeros = np.broadcast_to(0.0, own.shape)
        return PathGradient(frozen(service), frozen(arrival), zeros, zeros)

    @property
    def _solved_arrival(self) -> Floats:
        return self.arrival if self._counted is None else self._counted[0]

    @cached_property
    def _counts(self) -> Integers:
        """U + V: the customers from each one to the end of their local busy period."""
        return self.gradient("finish", weights=1.0).service.astype(np.int64)

    @cached_property
    def _follows(self) -> Flags:
        """Whether each customer continues a local busy period, in input order."""
        follows = self._bound & 1 > 0
        order = links.served_order(self._solved_arrival, self._bound)
        if order is not None:
            np.put_along_axis(follows, order, follows.copy(), 1)
        return follows


def solve_batch(
    arrivals: ArrayLike | None = None,
    services: ArrayLike | None = None,
    *,
    interarrivals: ArrayLike | None = None,
    servers: int | float = 1,
    ties: Ties = "join",
) -> PathBatch:
    """Solve many FCFS sample paths of one length, several at a time in SIMD lanes.

    Each input holds plain numbers, with a row for each path and a column for each customer. One of the two inputs may
    be a single row that all paths share.

    Parameters
    ----------
    arrivals
        The arrival times, in any order.
    services
        The service times.
    interarrivals
        The interarrival times, in place of `arrivals`. The first is counted from time 0.
    servers
        The number of identical servers, or `math.inf`.
    ties
        Whether a customer who arrives just as their server becomes free continues its busy period ("join") or begins a
        new one ("split"). This changes the derivatives, and not the waiting times.

    Returns
    -------
    PathBatch
        The paths, with their duals and gradients.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.solve_batch([0, 1, 2.5], [[2, 2, 1], [1, 1, 1]]).wait
    array([[0. , 1. , 1.5],
           [0. , 0. , 0. ]])
    """
    given = interarrivals if arrivals is None else arrivals
    if given is None or services is None or (arrivals is not None and interarrivals is not None):
        raise TypeError("give services, and either arrivals or interarrivals=")
    times = _float_copy("interarrivals" if arrivals is None else "arrivals", given)
    durations = _float_copy("services", services)
    shape = links.common_shape(times.shape, durations.shape)
    if len(shape) != 2:
        raise ValueError(
            f"the inputs must have a row for each path and a column for each customer, got the shape {shape}"
        )
    if arrivals is None and (bad := ~(np.isfinite(times) & (times >= 0))).any():
        index = ", ".join(map(str, np.unravel_index(bad.argmax(), times.shape)))
        raise ValueError(f"interarrivals[{index}] is {times.flat[bad.argmax()]}, but must be finite and 0 or more")
    servers, ties = validation.server_count(servers), validation.tie_rule(ties)
    ticks, counted_times, counted_durations = _in_ticks(times, durations, has_gaps=arrivals is None)
    is_decimal = counted_times is not times
    if arrivals is None:
        counted_times = np.cumsum(counted_times, axis=-1)
        times = Clock(ticks).durations(counted_times)
    times, durations = np.broadcast_to(times, shape), np.broadcast_to(durations, shape)
    if not is_decimal:
        waits, bound, chosen = links.solve(times, durations, servers, ties)
        return PathBatch(times, durations, frozen(waits), servers, bound, chosen)
    counted = np.broadcast_to(counted_times, shape), np.broadcast_to(counted_durations, shape)
    waits, bound, chosen = links.solve(*counted, servers, ties)
    return PathBatch(times, durations, frozen(waits / ticks), servers, bound, chosen, ticks, (*counted, waits))


def _in_ticks(times: Floats, durations: Floats, *, has_gaps: bool) -> tuple[int, Floats, Floats]:
    """The ticks that make decimal inputs whole, and the inputs in them. Other inputs, or bad ones, stay as given."""
    if not times.size or not durations.size or not decimals.may_be_decimal(times, durations):
        return 1, times, durations
    first, second = decimals.recognized(
        Column("arrivals", times.ravel()), [Column("services", durations.ravel())], has_gaps=has_gaps
    )
    ticks = max(first.scale, second.scale)
    if not ticks or not (np.isfinite(times).all() and 0 <= durations.min() <= durations.max() < np.inf):
        return 1, times, durations
    return ticks, Clock(ticks).count(first).reshape(times.shape), Clock(ticks).count(second).reshape(durations.shape)


def _float_copy(name: str, given: ArrayLike) -> Floats:
    """An input as floats, copied so that the caller cannot change it later."""
    if np.ma.is_masked(given):
        raise ValueError(f"{name} has a masked entry, a missing value; fill it in")
    try:
        values = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; solve each length in a call of its own") from None
    if values.dtype.kind not in "iuf" or (values.dtype.kind != "f" and np.abs(values).max(initial=0) > 2**53):
        raise TypeError(
            f"{name} must hold plain numbers that a float holds exactly, got {values.dtype}; solve takes others"
        )
    return values.astype(np.float64, order="C")
