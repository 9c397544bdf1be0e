"""What solving a path leaves behind. Arrays are in order of service, and times on the trace's clock."""

import math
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


class Added(NamedTuple):
    """What a schedule or release times add to a path."""

    releases: Floats | None
    starts: Floats
    not_before: Floats
    causes: Bytes  # as in `_kernels.queue.scheduled`


@dataclass(eq=False)  # never changed, but a frozen one takes four times as long to create
class Record:
    inputs: Inputs
    servers: Servers
    ties: Ties
    waits: Floats
    bound_bits: Bytes  # who follows the customer before them on their server
    tied_bits: Bytes
    chosen: Integers | None  # None for one server
    tie_count: int
    has_draws: bool  # whether the servers' numbers ever decided between two that had been used
    threads: int
    added: Added | None = None

    def __len__(self) -> int:
        return len(self.waits)

    @property
    def clock(self) -> Clock:
        return self.inputs.clock

    @property
    def width(self) -> int:
        """A number above every server's that was used."""
        return usable(self.servers, len(self.waits))

    @property
    def unlimited(self) -> bool:
        return is_unlimited(self.servers, len(self))

    @property
    def servers_used(self) -> Integers:
        return np.zeros(len(self), np.int64) if self.chosen is None else self.chosen

    @lazy
    def mean_system_time(self) -> float:
        services = self.inputs.trace(keep=False).floats.services.values
        return float(self.waits.mean() + services.mean()) / self.clock.ticks

    def customers(self, places: Any) -> Any:
        """From places in the order of service to indices in the input."""
        return places if self.inputs.order is None else self.inputs.order[places]

    def places(self, customers: Integers) -> Integers:
        return customers if self.inputs.order is None else self._places[customers]

    @lazy
    def _places(self) -> Integers:
        return self.as_given(np.arange(len(self)))

    def as_served(self, given: _Array) -> _Array:
        served: Any = given if self.inputs.order is None else given[self.inputs.order]
        return frozen(served)  # type: ignore[no-any-return]

    def as_given(self, served: _Array) -> _Array:
        """From the order of service to input order, read-only. If the two agree, `served` itself is made so."""
        given, order = served, self.inputs.order
        if order is not None:
            given = np.empty_like(served)
            given[order] = served
        given.setflags(False)
        return given

    def unpacked(self, bits: Bytes) -> Flags:
        return np.unpackbits(bits, count=len(self), bitorder="little").view(np.bool_)


def packed(flags: Flags) -> Bytes:
    return np.packbits(flags, bitorder="little")


def usable(servers: Servers, customers: int) -> int:
    most = servers._most if isinstance(servers, Schedule) else servers
    return int(most) if most < customers else customers


def is_unlimited(servers: Servers, customers: int) -> bool:
    """Whether everybody finds a fresh server."""
    return not isinstance(servers, Schedule) and (servers == math.inf or servers >= max(customers, 2))
