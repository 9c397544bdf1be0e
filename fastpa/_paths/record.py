"""The solution behind a `Path`. Its arrays are in order of service, and its times in ticks of the trace's clock.

A customer's *index* is where they stand in the input, and their *position* is where they stand in the order of service.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpa._models.schedule import Schedule
from fastpa._paths.inputs import Inputs
from fastpa._paths.lazy import lazy
from fastpa._util.arrays import Bytes, Flags, Floats, Integers, frozen
from fastpa._util.clock import Clock
from fastpa._util.validation import Ties

_Array = TypeVar("_Array", bound=NDArray[Any])

Servers = int | float | Schedule

# `set_writable(array, False)` freezes an array in place, in a quarter of the time that `frozen` takes to make a view.
set_writable: Callable[..., None] = np.ndarray.setflags


class Added(NamedTuple):
    """The arrays that only a path with added constraints (a schedule or release times) has."""

    releases: Floats | None
    starts: Floats
    not_before: Floats
    causes: Bytes  # the constraint that binds each start, as in `_kernels.queue.scheduled`


@dataclass(eq=False)  # never changed, but a frozen one takes four times as long to create
class Record:
    """The waiting times and binding constraints of a path, from which all its other results follow."""

    inputs: Inputs
    servers: Servers
    ties: Ties
    waits: Floats
    bound_bits: Bytes  # a bit for each customer: whether they start when the one before them on their server finishes
    tied_bits: Bytes  # likewise: whether two constraints bind their start at once
    chosen: Integers | None  # each customer's server, or None if there is only one
    tie_count: int
    has_draws: bool  # whether two servers ever became free at once, so that their numbers decided between them
    threads: int
    added: Added | None = None

    def __len__(self) -> int:
        return len(self.waits)

    @property
    def clock(self) -> Clock:
        return self.inputs.clock

    @property
    def usable_servers(self) -> int:
        """The size of an array that has an entry for each server in use."""
        return usable_servers(self.servers, len(self.waits))

    @property
    def unlimited(self) -> bool:
        return is_unlimited(self.servers, len(self))

    @property
    def servers_used(self) -> Integers:
        return np.zeros(len(self), np.int64) if self.chosen is None else self.chosen

    @property
    def services(self) -> Floats:
        return self.inputs.trace().floats.services.values

    @property
    def starts(self) -> Floats:
        return self.inputs.trace().floats.clock_times() + self.waits if self.added is None else self.added.starts

    @lazy
    def mean_system_time(self) -> float:
        services = self.inputs.trace(keep=False).floats.services.values
        return float(self.waits.mean() + services.mean()) / self.clock.ticks

    def indices(self, positions: Any) -> Any:
        """The input indices of the customers at these positions: an array, or a single one."""
        return positions if self.inputs.order is None else self.inputs.order[positions]

    def positions(self, indices: Integers) -> Integers:
        return indices if self.inputs.order is None else self._positions[indices]

    @lazy
    def _positions(self) -> Integers:
        return self.in_input_order(np.arange(len(self)))

    def in_service_order(self, given: _Array) -> _Array:
        """From input order to the order of service, read-only."""
        served: Any = given if self.inputs.order is None else given[self.inputs.order]
        return frozen(served)  # type: ignore[no-any-return]

    def in_input_order(self, served: _Array) -> _Array:
        """From the order of service to input order, read-only. If the two agree, `served` itself is made so."""
        given, order = served, self.inputs.order
        if order is not None:
            given = np.empty_like(served)
            given[order] = served
        set_writable(given, False)
        return given

    def unpacked(self, bits: Bytes) -> Flags:
        """One flag for each customer."""
        return np.unpackbits(bits, count=len(self), bitorder="little").view(np.bool_)


def packed(flags: Flags) -> Bytes:
    return np.packbits(flags, bitorder="little")


def usable_servers(servers: Servers, customers: int) -> int:
    """The most servers that so many customers can use."""
    most = servers._most if isinstance(servers, Schedule) else servers
    return int(most) if most < customers else customers


def is_unlimited(servers: Servers, customers: int) -> bool:
    """Whether every customer finds a server that has not been used yet."""
    return not isinstance(servers, Schedule) and (servers == math.inf or servers >= max(customers, 2))
