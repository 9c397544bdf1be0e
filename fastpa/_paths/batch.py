"""`solve_batch`: many short paths in one call."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastpa._paths import links
from fastpa._paths.duals import PathGradient, checked_measure
from fastpa._util import validation
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.validation import Ties


@dataclass(frozen=True, eq=False, repr=False)
class PathBatch:
    """The result of `solve_batch`. Its arrays are as in `Path`, with a row for each path."""

    arrival: Floats
    service: Floats
    wait: Floats
    servers: int | float
    _bound: Bytes
    _chosen: Any

    def __len__(self) -> int:
        return len(self.wait)

    def __repr__(self) -> str:
        return f"PathBatch(paths={len(self)}, customers={self.wait.shape[1]}, servers={self.servers})"

    @cached_property
    def system_time(self) -> Floats:
        return frozen(self.wait + self.service)

    @cached_property
    def start(self) -> Floats:
        return frozen(self.arrival + self.wait)

    @cached_property
    def finish(self) -> Floats:
        return frozen(self.start + self.service)

    @cached_property
    def U(self) -> Integers:
        return frozen(self._counts * ~self._follows)

    @cached_property
    def V(self) -> Integers:
        return frozen(self._counts * self._follows)

    def gradient(self, measure: str = "wait", *, weights: Any = None) -> PathGradient:
        """Differentiate each path's mean "wait", "system_time" or "finish", or its `sum(weights * measure)`."""
        checked_measure(measure)
        given = np.float64(1 / max(self.wait.shape[1], 1)) if weights is None else _numbers("weights", weights)
        if not np.isfinite(given).all() or given.shape not in ((), self.wait.shape, self.wait.shape[1:]):
            raise ValueError(f"weights must be finite, with the shape {self.wait.shape} or that of one row")
        own = np.broadcast_to(given, self.wait.shape)
        arrival, service = links.pull(self.arrival, self._bound, self._chosen, own)
        if not np.isfinite(arrival).all():
            raise ValueError("weights are so large that their sums overflow; scale them down")
        service, arrival = (
            service if measure == "wait" else service + own,
            arrival + own if measure == "finish" else arrival,
        )
        zeros = np.broadcast_to(0.0, own.shape)
        return PathGradient(frozen(service), frozen(arrival), zeros, zeros)

    @cached_property
    def _counts(self) -> Integers:
        return self.gradient("finish", weights=1.0).service.astype(np.int64)

    @cached_property
    def _follows(self) -> Flags:
        follows, order = self._bound & 1 > 0, links.served_order(self.arrival, self._bound)
        if order is not None:
            np.put_along_axis(follows, order, follows.copy(), 1)
        return follows


def solve_batch(
    arrivals: Any = None,
    services: Any = None,
    *,
    interarrivals: Any = None,
    servers: int | float = 1,
    ties: Ties = "join",
) -> PathBatch:
    """Solve many paths of one length, several at a time in vector lanes.

    The inputs are those of `solve` as plain numbers, with a row for each path. One of them may be a single row that
    all paths share.
    """
    if (arrivals is None) == (interarrivals is None) or services is None:
        raise TypeError("give services, and either arrivals or interarrivals=")
    first, second = (
        _numbers(*(("interarrivals", interarrivals) if arrivals is None else ("arrivals", arrivals))),
        _numbers("services", services),
    )
    shape = links.common_shape(first.shape, second.shape)
    if len(shape) != 2:
        raise ValueError(
            f"the inputs must have a row for each path and a column for each customer, got the shape {shape}"
        )
    if arrivals is None:
        if (bad := ~(np.isfinite(first) & (first >= 0))).any():
            index = ", ".join(map(str, np.unravel_index(bad.argmax(), first.shape)))
            raise ValueError(f"interarrivals[{index}] is {first.flat[bad.argmax()]}, but must be finite and 0 or more")
        first = np.cumsum(first, axis=-1)
    first, second, count = (
        np.broadcast_to(first, shape),
        np.broadcast_to(second, shape),
        validation.server_count(servers),
    )
    waits, bound, chosen = links.solve(first, second, count, validation.tie_rule(ties))
    return PathBatch(first, second, frozen(waits), count, bound, chosen)


def _numbers(name: str, given: Any) -> Floats:
    """A copy, which the caller cannot change."""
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
